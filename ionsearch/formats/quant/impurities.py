"""The isotope impurities of a lot of isobaric labels, as its certificate lists them."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.labels import DEUTERIUM_STEP, NITROGEN_STEP, reporter_names, unpaired_name
from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spreadsheet import amount_in, read_rows
from ionsearch.formats.text import excerpt
from ionsearch.quant.reporters import Impurities, Spill

_LEAST_OWN_SHARE = 0.5  # a label with no more in its own channel means a misread table; a guess
_SAME_MZ = 0.001  # a third of the distance between the closest channels

_ATOMS = {"13C": ISOTOPE_STEP, "15N": NITROGEN_STEP, "2H": DEUTERIUM_STEP, "D": DEUTERIUM_STEP}
_STEP = r"([+-])(?:([12])X?)?(13C|15N|2H|D)"
_OWN = ("0", "+0", "M", "M+", "M0", "M+0", "MONOISOTOPIC", "MONO")
_DESCRIPTION = re.compile("REPORTER|MASS|M/Z|LOT|LABEL|TMTLIKE|PRODUCT|CATALOG|REMARK|NOTE|COMMENT")
_NAMING_CELL = re.compile(r"(.*?)\s*\(([^()]*)\)")  # as 9.09% (127C)


class _Column(NamedTuple):
    """Where a column's share is seen: at a step from the label, or in one channel."""

    step: float = 0.0  # m/z
    is_bare: bool = False  # the step names no isotope, as +1
    channel: str | None = None


def read_impurities(
    path: Path, reporters: Mapping[str, float], used: Collection[str], journal: Journal
) -> Impurities:
    """Of the labels that it lists, which must include those `used`."""
    headings, rows = read_rows(path)
    columns = _columns(headings, reporters, path, journal)
    if not columns or not rows:
        raise InputError("needs a column of channels, and columns of percentages such as -1 and +1", path)
    listed: dict[str, tuple[int, list[str]]] = {}
    for line, cells in rows:
        if not (name := _channel(cells[0], reporters)):
            cause = f"the label has no channel {excerpt(cells[0])}; choose from {', '.join(reporters)}"
            raise InputError(cause, path, line)
        if listed.setdefault(name, (line, cells))[0] != line:
            raise InputError(f"lists the channel {name} twice", path, line)
    if absent := [channel for channel in used if channel not in listed]:
        raise InputError(f"has no row for {', '.join(absent)}; add them, or leave them out of --design", path)
    if not used and len(listed) < len(reporters):
        journal.notice(f"{path.name} lists only {', '.join(listed)}. Any other label is taken to be pure.")
    is_unpaired = all(name == unpaired_name(int(name[:3])) for name in listed)
    kit = {name: reporters[name] for name in listed}
    lot = {}
    for name, (line, cells) in listed.items():
        own, seen_at, percent = reporters[name], [], []
        for place, column in columns.items():
            naming = _NAMING_CELL.fullmatch(cells[place])
            percent.append(amount_in(naming[1] if naming else cells[place], path, line))
            mz = reporters[column.channel] if column.channel else own + column.step
            named = _channel(naming[2], reporters) if naming else None
            if named and round(reporters[named]) == round(mz):
                mz = reporters[named]
            elif column.is_bare and (is_unpaired or not _is_channel(mz, reporters)):
                mz = _in_kit(mz, kit)
            if named and percent[-1] and mz != reporters[named]:
                remark = "cells that name a channel of another mass than their heading, read by the heading"
                journal.guess(path.name, remark, first=f"line {line}")
            seen_at.append(mz)
        if own not in seen_at:
            seen_at, percent = [*seen_at, own], [*percent, 100 - sum(percent)]
        lot[name] = spill = Spill(np.array(seen_at), np.array(percent) / (sum(percent) or 1))
        if spill.share[spill.mz == own].sum() <= _LEAST_OWN_SHARE:
            raise InputError("leaves the label half of its signal or less; give percentages", path, line)
    journal.tell(path.name)
    return lot


def _columns(
    headings: list[str], reporters: Mapping[str, float], path: Path, journal: Journal
) -> dict[int, _Column]:
    """Those of percentages, by their place."""
    columns: dict[int, _Column] = {}
    for place, heading in enumerate(headings[1:], 1):
        text = re.sub("[\u2010-\u2015\u2212]", "-", _plain(heading).upper().replace("\u00d7", "X"))
        text = re.sub(r"CORRECTION ?FACTOR|% ?OF|DA\b|[\s%()\[\]]", "", text)
        if text in _OWN:
            column = _Column()
        elif bare := re.fullmatch(r"M?([+-]?[1-4])(?:\.0)?", text):  # a spreadsheet drops the plus
            column = _Column(int(bare[1]) * ISOTOPE_STEP, is_bare=True)
        elif re.fullmatch(f"M?(?:{_STEP})+", text):
            steps = re.findall(_STEP, text)
            column = _Column(sum(int(sign + (count or "1")) * _ATOMS[atom] for sign, count, atom in steps))
        elif channel := _channel(heading, reporters):
            column = _Column(channel=channel)
        elif _DESCRIPTION.search(text):
            journal.guess(path.name, "columns without impurities, not used", first=excerpt(heading))
            continue
        else:
            cause = f"the heading {excerpt(heading)} is no channel, nor a step such as -1 or +15N"
            raise InputError(cause, path)
        if column in columns.values():
            raise InputError(f"has two columns for {excerpt(heading)}; is a sign missing?", path)
        columns[place] = column
    return columns


def _plain(text: str) -> str:
    """Certificates print mass numbers as superscripts."""
    return unicodedata.normalize("NFKC", text).strip()


def _channel(written: str, reporters: Collection[str]) -> str | None:
    return next((name for name in reporter_names(_plain(written)) if name in reporters), None)


def _is_channel(mz: float, reporters: Mapping[str, float]) -> bool:
    return any(abs(mz - at) < _SAME_MZ for at in reporters.values())


def _in_kit(mz: float, kit: Mapping[str, float]) -> float:
    """That of the kit's nearest channel, if it has one of this nominal mass."""
    nearest = min(kit.values(), key=lambda at: abs(at - mz))
    return nearest if round(nearest) == round(mz) else mz
