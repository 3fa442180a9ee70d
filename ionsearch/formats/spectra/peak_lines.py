"""Lines of "m/z intensity", which are nearly all of a text file of spectra, at compiled speed."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bytes, Doubles, Records
from ionsearch.core.errors import InputError
from ionsearch.core.kernels import device, kernel
from ionsearch.formats.spectra.batching import RawPeaks
from ionsearch.formats.text import excerpt, read_blocks

NO_VALUE = {"", "NA", "N/A", "NAN", "NONE", "NULL"}

_WINDOWS_NAN = re.compile(r"-?(nan\(\w+\)|1\.#[A-Z]+0*)")
_NEWLINE, _TAB, _SPACE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _UPPER_E, _LOWER_E = b"\n\t +,-.09Ee"
_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])
_MAX_MANTISSA = 10**17  # more digits overflow an integer, and a double cannot hold them anyway
_OTHER_LINE = np.dtype([(field, np.int64) for field in ("number", "start", "end", "peaks_before")])


class Block(NamedTuple):
    """A stretch of a file: its peaks, and the lines that are neither peaks nor blank."""

    mz: Doubles
    intensity: Doubles
    other_lines: list[tuple[int, str, int]]  # line number, text, and how many of the peaks precede it


def lines_and_peaks(path: Path) -> Iterator[tuple[int, str] | RawPeaks]:
    """In file order, each stretch of peaks and each other line with its number."""
    for block in _read_blocks(path):
        given = 0
        for number, line, peaks_before in block.other_lines:
            if peaks_before > given:
                yield RawPeaks(block.mz[given:peaks_before], block.intensity[given:peaks_before])
                given = peaks_before
            yield number, line.strip("\ufeff\x1a").strip()  # marks that joined and DOS files leave
        if given < len(block.mz):
            yield RawPeaks(block.mz[given:], block.intensity[given:])


def joined_peaks(pieces: list[RawPeaks]) -> RawPeaks:
    if len(pieces) == 1:
        return pieces[0]
    return RawPeaks(*map(np.concatenate, zip(RawPeaks(np.empty(0), np.empty(0)), *pieces, strict=True)))


def odd_peak(line: str, path: Path, number: int) -> RawPeaks:
    """What the kernel leaves, such as NaN, infinity or unusual spaces."""
    try:
        mz, intensity = (
            math.nan if word.upper() in NO_VALUE or _WINDOWS_NAN.fullmatch(word) else float(word)
            for word in line.split()[:2]
        )
    except ValueError:
        cause = f"{excerpt(line)} is not an m/z and an intensity; export the file again"
        raise InputError(cause, path, number) from None
    return RawPeaks(np.array([mz]), np.array([intensity]))


def _read_blocks(path: Path) -> Iterator[Block]:
    """Columns after the intensity are ignored. Decimal commas are read if no peak has a decimal point."""
    lines_before = 0
    first_with_mark = np.zeros(256, np.int64)  # by decimal mark, the first line that uses it
    for text in read_blocks(path):
        data = text.encode()
        codes = np.frombuffer(data, np.uint8)
        lines = np.count_nonzero(codes == _NEWLINE)
        mz, intensity, others = np.empty(lines), np.empty(lines), np.empty(lines, _OTHER_LINE)
        peak_count, other_count = _split_lines(codes, lines_before, mz, intensity, others, first_with_mark)
        comma, point = first_with_mark[[_COMMA, _POINT]]
        if comma and point:
            cause = f"peaks have a decimal comma on line {comma} and a decimal point on line {point}"
            raise InputError(f"{cause}; export the file again", path, max(comma, point))
        other_lines = [
            (number, data[start:end].decode(), peaks_before)
            for number, start, end, peaks_before in others[:other_count].tolist()
        ]
        yield Block(mz[:peak_count], intensity[:peak_count], other_lines)
        lines_before += int(lines)


@kernel
def _split_lines(
    text: Bytes, line: int, mz: Doubles, intensity: Doubles, others: Records, first_with_mark: np.ndarray
) -> tuple[int, int]:
    """Fill the arrays and count the peaks and the other lines. The last newline stops every inner loop."""
    at = peak_count = other_count = 0
    while at < len(text):
        line += 1
        start = _skip_blanks(text, at)
        mz[peak_count], at, mz_mark = _read_number(text, start)
        intensity[peak_count], at, intensity_mark = _read_number(text, _skip_blanks(text, at))
        while text[np.uint64(at)] != _NEWLINE:
            at += 1
        if not (np.isnan(mz[peak_count]) or np.isnan(intensity[peak_count])):
            peak_count += 1
            for mark in (mz_mark, intensity_mark):
                if first_with_mark[mark] == 0:
                    first_with_mark[mark] = line
        elif at > start:
            other = others[other_count]
            other["number"], other["start"], other["end"], other["peaks_before"] = line, start, at, peak_count
            other_count += 1
        at += 1
    return peak_count, other_count


@device
def _skip_blanks(text: Bytes, at: int) -> int:
    while text[np.uint64(at)] == _SPACE or text[np.uint64(at)] == _TAB:
        at += 1
    return at


@device
def _read_number(text: Bytes, at: int) -> tuple[float, int, int]:
    """The word at `at` as a number (NaN if it is none), where reading stopped, and its decimal mark or 0."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    mantissa = power = digits = mark = 0
    while True:
        code = text[np.uint64(at)]  # an unsigned index spares the test for a negative one
        if _ZERO <= code <= _NINE:
            digits += 1
            if mantissa < _MAX_MANTISSA:
                mantissa = 10 * mantissa + (code - _ZERO)
            else:
                power += 1
            power -= mark != 0
        elif mark == 0 and (code == _POINT or code == _COMMA):  # noqa: SIM109
            mark = code
        else:
            break
        at += 1
    if text[at] == _UPPER_E or text[at] == _LOWER_E:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        if not _ZERO <= text[at] <= _NINE:
            return np.nan, at, mark
        exponent = 0
        while _ZERO <= text[at] <= _NINE and exponent < len(_POWERS_OF_TEN):
            exponent = 10 * exponent + (text[at] - _ZERO)
            at += 1
        power += direction * exponent
    if digits == 0 or text[at] > _SPACE or abs(power) >= len(_POWERS_OF_TEN):
        return np.nan, at, mark
    scale = _POWERS_OF_TEN[abs(power)]
    return sign * (mantissa / scale if power < 0 else mantissa * scale), at, mark
