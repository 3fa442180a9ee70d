"""Cut mzML into what its spectra share, and the slots in which they differ.

    <cvParam accession="MS:1000041" value="2"/> ... <binary>eJwN...</binary> ... </spectrum>
    ---------------------------------------^----------------^^^^^^^-------------------------
    - the layout, of which only a hash is kept        ^ a slot

Nothing here knows XML. A real parser checks each layout once, in mzml_fast.
"""

from typing import Any, NamedTuple

import numpy as np

from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.core.kernels import device, kernel

# The last eight bytes that were read are kept as one number. These begin a slot, or end a spectrum.
_ATTRIBUTES = tuple(
    int.from_bytes(f'{name}="'.encode()[-8:])
    for name in (" value", " index", "Length", "spectrumRef", "dataProcessingRef", "spotID", "SpectrumID")
)
_ID, _BINARY, _END = map(int.from_bytes, (b' id="', b"<binary>", b"pectrum>"))
_FIVE_BYTES = (1 << 40) - 1
_QUOTE, _OPEN, _CLOSE, _PADDING = b'"<>='
_FNV_PRIME = 0x100000001B3
_ALPHABET = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_DIGITS = np.array([_ALPHABET.find(byte) for byte in range(256)], np.int64)  # -1 if it is none
_SHORTEST_SLOT, _SHORTEST_SPECTRUM = 24, 128  # bytes on average; denser text is left to the general reader


class Slots(NamedTuple):
    """Spectrum i is text[ends[i]:ends[i + 1]], and owns slots offsets[i]:offsets[i + 1]."""

    layout: Int64s
    ends: Int64s
    offsets: Int64s
    start: Int64s  # of each slot in the text
    end: Int64s
    decoded: Bytes  # the bytes of an array begin at its slot's start, and there are 3 for 4 digits
    decoded_end: Int64s  # set for arrays only


def find_slots(text: bytes) -> Slots:
    """Raises ValueError if an array is not plain base64, or if a value is not closed."""
    spectra, slots = len(text) // _SHORTEST_SPECTRUM + 2, len(text) // _SHORTEST_SLOT + 1
    layout, ends, offsets = np.zeros((3, spectra), np.int64)
    start, end, decoded_end = np.empty((3, slots), np.int64)
    found = Slots(layout, ends, offsets, start, end, np.empty(len(text), np.uint8), decoded_end)
    if (count := _find_slots(np.frombuffer(text, np.uint8), _DIGITS, found)) < 0:
        raise ValueError("the text cannot be cut into slots")
    return found._replace(layout=layout[:count], ends=ends[: count + 1], offsets=offsets[: count + 1])


@kernel
def _find_slots(text: Bytes, digits: Int64s, slots: Slots) -> int:
    """The number of spectra, or -1."""
    place = count = slot = recent = layout = 0
    while place < len(text):
        byte: Any = np.int64(text[np.uint64(place)])
        place, recent, layout = place + 1, recent << 8 | byte, (layout ^ byte) * _FNV_PRIME
        if byte != _QUOTE and byte != _CLOSE:
            continue
        if count + 1 == len(slots.ends) or slot == len(slots.start):
            return -1
        if recent == _END:
            slots.layout[count], layout, count = layout, 0, count + 1
            slots.ends[count], slots.offsets[count] = place, slot
            continue
        slots.start[slot], closer = place, _QUOTE
        if recent == _BINARY:
            place, slots.decoded_end[slot] = _decode(text, place, digits, slots.decoded)
            closer = _OPEN
        elif recent in _ATTRIBUTES or recent & _FIVE_BYTES == _ID:
            while place < len(text) and text[place] != _QUOTE and text[place] != _OPEN:
                place += 1
        else:
            continue
        if place == len(text) or text[place] != closer:
            return -1
        slots.end[slot], slot, recent = place, slot + 1, 0
    return count


@device
def _decode(text: Bytes, place: int, digits: Int64s, decoded: Bytes) -> tuple[int, int]:
    """Where the base64 stops, and where its bytes end. Unsigned places spare the test for negative ones."""
    filled = place
    while place + 4 <= len(text):
        high = digits[text[np.uint64(place)]] << 18 | digits[text[np.uint64(place + 1)]] << 12
        third, fourth = text[np.uint64(place + 2)], text[np.uint64(place + 3)]
        word, size = high | digits[third] << 6 | digits[fourth], 3
        if word < 0 and fourth == _PADDING:
            word, size = (high, 1) if third == _PADDING else (high | digits[third] << 6, 2)
        if word < 0:
            break
        for byte in range(3):
            decoded[np.uint64(filled + byte)] = word >> (16 - 8 * byte)
        place, filled = place + 4, filled + size
        if size < 3:
            break
    return place, filled
