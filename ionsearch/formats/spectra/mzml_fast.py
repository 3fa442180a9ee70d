"""mzML as converters write it: thousands of spectra in a few layouts, each of which is parsed only once.

Whatever is unusual raises ValueError, and that part of the file then goes to the general reader.
"""

import math
from collections.abc import Callable
from typing import NamedTuple
from xml.etree import ElementTree

import deflate
import numpy as np

from ionsearch.formats.spectra.batching import RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.binary import MAX_BYTES
from ionsearch.formats.spectra.mzml_layout import SLOT_MARK, ArrayLayout, Layout, layout_of
from ionsearch.formats.spectra.mzml_parts import Part
from ionsearch.formats.spectra.mzml_slots import Slots, find_slots
from ionsearch.formats.spectra.scans import as_negative, is_ion_trap, precursor_guesses

_MOST_LAYOUTS = 4096  # bounds memory where every spectrum has its own


class _Known(NamedTuple):
    layout: Layout
    in_ion_trap: bool


class FastReader:
    """For the parts of one file. `in_ion_trap` tells the analyser from a spectrum's XML and the header."""

    def __init__(self, in_ion_trap: Callable[[str, str], bool]) -> None:
        self._in_ion_trap = in_ion_trap
        self._known: dict[int, _Known] = {}

    def read_part(self, part: Part) -> list[Spectrum] | None:
        """None if it is not sure."""
        if len(self._known) > _MOST_LAYOUTS:
            self._known.clear()
        try:
            return self._read(part.spectra.encode(), part.header)
        except (ValueError, ElementTree.ParseError, deflate.DeflateError):
            return None

    def _read(self, text: bytes, header: str) -> list[Spectrum]:
        slots = find_slots(text)
        if text[slots.ends[-1] :].strip():
            raise ValueError("something follows the last spectrum")
        values, spectra = _Values(text, slots), []
        firsts = slots.offsets.tolist()
        for place, key in enumerate(slots.layout.tolist()):
            if key not in self._known:
                xml = _with_marks(text, slots, place)
                self._known[key] = _Known(layout_of(xml, header), self._in_ion_trap(xml, header))
            values.first = firsts[place]
            spectra.append(_spectrum_of(values, *self._known[key]))
        return spectra


def _with_marks(text: bytes, slots: Slots, spectrum: int) -> str:
    """The XML of a spectrum, with the number of each slot in place of its content."""
    pieces, done = [], slots.ends[spectrum]
    for number, slot in enumerate(range(*slots.offsets[spectrum : spectrum + 2])):
        pieces += [text[done : slots.start[slot]].decode(), f"{SLOT_MARK}{number}"]
        done = slots.end[slot]
    return "".join(pieces) + text[done : slots.ends[spectrum + 1]].decode()


class _Values:
    """What is in the slots of one spectrum: the one whose first slot is `first`."""

    def __init__(self, text: bytes, slots: Slots) -> None:
        self.first, self._text, self._decoded = 0, text, slots.decoded.data
        self._start, self._end, self._decoded_end = slots.start.data, slots.end.data, slots.decoded_end.data

    def text(self, slot: int | str) -> str:
        if isinstance(slot, str):
            return slot
        text = self._text[self._start[self.first + slot] : self._end[self.first + slot]].decode()
        if "&" in text or not text.isprintable():
            raise ValueError("XML would change this text")
        return text

    def number(self, slot: int | str | None, otherwise: float = 0.0) -> float:
        if slot is None:
            return otherwise
        text = self.text(slot)
        if "_" in text or not 0 <= (number := float(text)) < math.inf:
            raise ValueError("parsers differ on this number")
        return number

    def whole(self, slot: int | str) -> int:
        if not ((text := self.text(slot)).isdigit() and text.isascii() and len(text) < 10):
            raise ValueError("parsers differ on this number")
        return int(text)

    def array(self, array: ArrayLayout, length: int) -> np.ndarray:
        slot, size = self.first + array.slot, length * array.kind.itemsize
        data = self._decoded[self._start[slot] : self._decoded_end[slot]]
        if size > MAX_BYTES:
            raise ValueError("an array is too large")
        # One byte of room more, since a size of 0 would mean that it is unknown.
        whole = deflate.zlib_decompress(data, size + 1) if array.is_compressed and data else bytearray(data)
        if len(whole) != size:
            raise ValueError("an array is not as long as its spectrum says")
        return np.frombuffer(whole, array.kind)


def _spectrum_of(values: _Values, layout: Layout, in_ion_trap: bool) -> Spectrum:
    spectrum_id, filter_line = values.text(layout.spectrum_id), values.text(layout.filter_line)
    level, length = values.whole(layout.level), values.whole(layout.length)
    if not 0 < level < 100:
        raise ValueError("the level is unusual")
    selected = values.number(layout.selected_mz)
    target = values.number(layout.target)
    below, above = values.number(layout.below), values.number(layout.above)
    if (has_window := below + above > 0) and not target:
        raise ValueError("the isolation window has no centre")
    charges = [z for slot in layout.charges if (z := values.whole(slot))]
    mz = values.array(layout.mz, length)
    if mz.itemsize < 8:
        with np.errstate(invalid="ignore"):
            mz = mz.astype(np.float64)
    intensity = values.array(layout.intensity, length)
    if intensity.itemsize > 4:
        with np.errstate(invalid="ignore", over="ignore"):
            intensity = intensity.astype(np.float32)  # as pyopenms keeps them
    return Spectrum(
        spectrum_id=spectrum_id,
        scan=scan_in(spectrum_id),
        rt=values.number(layout.start_time, math.nan) * layout.seconds_per_unit,
        precursor_mz=selected or target,
        charges=as_negative(charges) if layout.is_negative else charges,
        peaks=RawPeaks(mz, intensity),
        isolation_low=target - below if has_window else math.nan,
        isolation_high=target + above if has_window else math.nan,
        low_resolution=is_ion_trap(filter_line, in_ion_trap),
        activation=layout.activation,
        level=level,
        is_profile=layout.is_profile,
        parents=tuple(filter(None, map(values.text, layout.parents))),
        filter_line=filter_line,
        faims_voltage=float(values.text(layout.faims_voltage[0])) if layout.faims_voltage else math.nan,
        scan_ranges=tuple((values.number(low), values.number(high)) for low, high in layout.scan_ranges)
        if level == 1
        else (),
        is_calibration=layout.is_calibration,
        guesses=precursor_guesses(len(layout.parents), not selected and target > 0),
    )
