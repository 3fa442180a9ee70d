"""The isotope impurities of a lot of isobaric labels, as its certificate lists them."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.errors import InputError
from ionsearch.formats.quant.design import channel_of
from ionsearch.formats.spreadsheet import amount_in, read_rows
from ionsearch.formats.text import excerpt
from ionsearch.quant.reporters import Impurities

_NITROGEN_STEP = 0.997035

# Both are guesses.
_WIDEST_CHANNEL = 0.1  # m/z; an impurity further from every channel is seen in none
_LEAST_OWN_SHARE = 0.5  # a label with no more in its own channel means a misread table

_STEP = r"([+-])(?:([12])?X?(13C|15N)|([1-4]))"
_OWN = ("0", "MONOISOTOPIC")


def read_impurities(path: Path, reporters: Mapping[str, float], used: list[str]) -> Impurities:
    """Of the labels that it lists, which must include those `used`."""
    headings, rows = read_rows(path)
    if len(headings) < 2:
        raise InputError("needs a column of channels, and columns of percentages such as -1 and +1", path)
    channels, mz = list(reporters), np.array(list(reporters.values()))
    width = min(np.diff(np.sort(mz)).min() / 2, _WIDEST_CHANNEL)
    shares = np.full((len(mz), len(mz)), np.nan)
    for line, (name, *cells) in rows:
        percent = np.array([amount_in(cell, path, line) for cell in cells])
        try:
            label = channels.index(channel_of(name, channels) or "")
            seen_at = np.array([_position(heading, mz[label], reporters) for heading in headings[1:]])
        except InputError as error:
            raise InputError(str(error), path, line) from None
        if not np.isnan(shares[label, 0]):
            raise InputError(f"lists the channel {channels[label]} twice", path, line)
        if mz[label] not in seen_at:
            seen_at, percent = np.r_[seen_at, mz[label]], np.r_[percent, 100 - percent.sum()]
        shares[label] = percent @ (np.abs(seen_at[:, None] - mz) < width) / (percent.sum() or 1)
        if shares[label, label] <= _LEAST_OWN_SHARE:
            raise InputError("leaves the label half of its signal or less; give percentages", path, line)
    places = np.flatnonzero(~np.isnan(shares[:, 0]))
    listed = [channels[place] for place in places]
    if absent := [channel for channel in used if channel not in listed]:
        raise InputError(
            f"has no row for {', '.join(absent)}; add them, or give --design your channels", path
        )
    return Impurities(listed, shares[np.ix_(places, places)])


def _position(heading: str, own: float, reporters: Mapping[str, float]) -> float:
    """The m/z that a column stands for. A bare step, such as +1, is one of carbon-13."""
    text = re.sub(r"[\s%]", "", heading.upper().replace("\u2212", "-"))
    text = f"+{text}" if re.fullmatch("[1-4]", text) else text  # a spreadsheet drops the plus
    if text in _OWN:
        return own
    if re.fullmatch(f"(?:{_STEP})+", text):
        return own + sum(
            int(sign + (count or bare or "1")) * (_NITROGEN_STEP if atom == "15N" else ISOTOPE_STEP)
            for sign, count, atom, bare in re.findall(_STEP, text)
        )
    try:
        return reporters[channel_of(heading, list(reporters)) or ""]
    except InputError:
        raise InputError(
            f"the heading {excerpt(heading)} is no channel, nor a step such as -1 or +15N"
        ) from None
