"""Arrays of numbers as XML holds them."""

import base64
import string
import zlib

import numpy as np

from ionsearch.core.arrays import Doubles

MAX_BYTES = 1 << 28
_ALPHABET = f"{string.ascii_letters}{string.digits}+/".encode()


def is_base64(text: str) -> bool:
    digits = text.strip().encode()
    return (
        len(digits) % 4 == 0 and digits.translate(None, _ALPHABET) == digits[len(digits.rstrip(b"=")) :][:2]
    )


def unpacked(text: str, is_compressed: bool) -> bytes:
    """Raises ValueError if the text is damaged."""
    data = base64.b64decode("".join(text.split()), validate=True)
    if not (is_compressed and data):
        return data
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(data, MAX_BYTES)
    except zlib.error as error:
        raise ValueError("an array cannot be unpacked") from error
    if not stream.eof:
        raise ValueError(f"an array is cut short, or unpacks to over {MAX_BYTES:,} bytes")
    return data


def as_numbers(data: bytes, kind: str) -> Doubles:
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, kind).astype(np.float64)
