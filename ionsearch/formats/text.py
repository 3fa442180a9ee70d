"""The one place that opens text, however it was packed, encoded or ended."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from ionsearch.core.errors import InputError

# These sizes are guesses.
BLOCK_SIZE = 1 << 20  # characters
MAX_LINE = 1 << 26
_SAMPLE_SIZE = 1024
_JUDGED_BYTES = 1 << 18
_QUICK_TO_UNPACK = 1 << 25  # bytes
_GZIP = b"\x1f\x8b"
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7z",
    b"(\xb5/\xfd": "zstd",
}


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Latin-1, or the Windows code page that extends it."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ionsearch.latin1", _as_latin1)


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A stream whose lines end in \\n. Any failure to read it, now or later, is an InputError."""
    if path.is_dir():
        raise InputError("is a folder; name a file", path)
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(path.open("rb"))
            if stream.peek(len(_GZIP)).startswith(_GZIP):
                stream = io.BufferedReader(stack.enter_context(gzip.GzipFile(fileobj=stream)))  # type: ignore
            encoding = _encoding_of(stream.peek(_SAMPLE_SIZE)[:_SAMPLE_SIZE], path)
            errors = "ionsearch.latin1" if encoding == "utf-8-sig" else "strict"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeDecodeError):
        raise InputError("is cut short or damaged; copy it again", path) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error})", path) from None


def read_text(path: Path, size: int = -1) -> str:
    """The whole text, or its first `size` characters."""
    with open_text(path) as stream:
        text = stream.read(size)
    if not text or text.isspace():
        raise InputError("is empty", path)
    return text


def read_blocks(path: Path) -> Iterator[str]:
    """The text in pieces of whole lines, each ending in a newline."""
    with open_text(path) as stream:
        while block := stream.read(BLOCK_SIZE):
            rest = stream.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise InputError(f"has a line of over {MAX_LINE:,} characters; is it the right file?", path)
            yield block + (rest if rest.endswith("\n") else rest + "\n")


def read_tail(path: Path, size: int = 4096) -> str | None:
    """About the last `size` characters, or None for a gzip file too large to unpack just for that."""
    with open_text(path) as text, path.open("rb") as stream:
        stored = path.stat().st_size
        if stream.read(len(_GZIP)) != _GZIP:
            stream.seek(max(0, stored - size))
            return stream.read().replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
        if stored > _QUICK_TO_UNPACK:
            return None
        tail = ""
        while block := text.read(BLOCK_SIZE):
            tail = (tail + block)[-size:]
        return tail


def encoding_doubt(path: Path) -> str | None:
    """A notice, if the start of the file has whole words that are neither UTF-8 nor likely to be Latin-1."""
    with open_text(path) as stream:
        start = stream.buffer.read(_JUDGED_BYTES) if stream.encoding == "utf-8-sig" else b""
    words = re.findall(rb"[\x80-\xff]{3,}", start.rpartition(b"\n")[0])
    if not any("\ufffd" in word.decode(errors="replace") for word in words):
        return None
    return (
        f"{path.name} is not UTF-8 and was read as Latin-1, which garbles other alphabets; save it as UTF-8."
    )


def excerpt(text: str) -> str:
    """A piece of the user's file, short and safe enough to quote in a message."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:47] + "...")


def _encoding_of(start: bytes, path: Path) -> str:
    if not start.removeprefix(codecs.BOM_UTF8):
        raise InputError("is empty", path)
    for magic, archive in _ARCHIVES.items():
        if start.startswith(magic):
            raise InputError(f"is packed with {archive}; unpack it, or use gzip", path)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 not in start:
        return "utf-8-sig"
    for encoding, low, high in ("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2]):
        if 0 not in low and high.count(0) > len(high) / 2:
            return encoding
    raise InputError("is a binary file, not text", path)
