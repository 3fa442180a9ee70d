"""Percolator's input (PIN): one candidate a line, with its features, peptide and proteins."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.text import encoding_doubt, excerpt, read_blocks

# Columns that are no features, by their names in lower case.
_ROLES = {
    "specid": "spectrum_id", "psmid": "spectrum_id", "label": "label", "scannr": "scan",
    "expmass": "observed_mass", "calcmass": "calculated_mass", "filename": "file", "spectrafile": "file",
    "peptide": "spelling", "proteins": "proteins", "proteinids": "proteins", "protein": "proteins",
}  # fmt: skip
_REQUIRED = {"label": "Label", "scan": "ScanNr", "spelling": "Peptide", "proteins": "Proteins"}
_MISSING = ["", "na", "n/a", "#n/a", "null", "none"]
_PADDING = ' "\u00a0\ufeff'
_LINE = "\tline"  # no header can hold a tab


class Pin(NamedTuple):
    """`rows` has spectrum_id, is_decoy, scan, observed_mass, file, spelling and proteins."""

    rows: pl.DataFrame
    extras: pl.DataFrame  # every other column, in the same order: numbers are features, and text is not


class _Header(NamedTuple):
    text: str
    names: list[str]
    column_of: dict[str, str]  # by role

    @property
    def extras(self) -> list[str]:
        return [name for name in self.names if name not in self.column_of.values()]


def read_pin(path: Path, journal: Journal) -> Pin:
    blocks = _numbered_lines(path)
    if (first := next(blocks, None)) is None:
        raise InputError("is empty", path)
    header = _header(first["text"][0], path)
    parts: list[Pin] = []
    text_columns: list[str] = []
    for lines in chain([first], blocks):
        if (cells := _cells(lines, header, path)).height:
            text_columns = text_columns if parts else [n for n in header.extras if _is_text(cells[n])]
            parts.append(_parse(cells, header, text_columns, path))
    if not parts:
        raise InputError("has a header but no PSMs", path)
    if doubt := encoding_doubt(path):
        journal.notice(doubt)
    if text_columns:
        journal.notice(f"{path.name}: columns of text are not used as features: {', '.join(text_columns)}.")
    return Pin(pl.concat(part.rows for part in parts), pl.concat(part.extras for part in parts))


def _numbered_lines(path: Path) -> Iterator[pl.DataFrame]:
    """Without empty lines and comments."""
    first = 1
    for block in read_blocks(path):
        lines = pl.DataFrame({"text": block.split("\n")[:-1]}).with_row_index(_LINE, first)
        first += lines.height
        if (filled := lines.filter(~pl.col("text").str.contains(r"^(\s*$|#)"))).height:
            yield filled


def _header(text: str, path: Path) -> _Header:
    names = [name.strip(_PADDING) for name in text.rstrip().split("\t")]
    column_of = {_ROLES[name.lower()]: name for name in reversed(names) if name.lower() in _ROLES}
    if missing := [name for role, name in _REQUIRED.items() if role not in column_of]:
        raise InputError(
            f"is not a tab-separated PIN file: its first line, {excerpt(text)}, lacks {', '.join(missing)}",
            path,
        )
    if names[-1] != column_of["proteins"]:
        raise InputError(f"has {excerpt(names[-1])} after Proteins, which must be the last column", path)
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(
                f"has {'two columns named ' + excerpt(name) if name else 'a column with no name'}", path
            )
    if names[0] not in column_of.values():
        column_of.setdefault("spectrum_id", names[0])
    header = _Header(text, names, column_of)
    if not header.extras:
        raise InputError("has no feature columns between ScanNr and Peptide", path)
    return header


def _cells(lines: pl.DataFrame, header: _Header, path: Path) -> pl.DataFrame:
    """The last cell keeps its tabs, over which the proteins spill."""
    text = pl.col("text")
    psms = lines.filter(text != header.text, ~text.str.contains(r'(?i)^[ "]*DefaultDirection'))
    cells = (
        psms["text"].str.splitn("\t", len(header.names)).struct.rename_fields(header.names).struct.unnest()
    )
    if (short := psms.filter(cells[header.names[-1]].is_null())).height:
        found = short["text"][0].count("\t") + 1
        cause = f"has {found} columns where the header has {len(header.names)}; is the file cut short?"
        raise InputError(cause, path, short[_LINE][0])
    return cells.select(pl.all().str.strip_chars(_PADDING), psms[_LINE])


def _is_text(cells: pl.Series) -> bool:
    known = cells.filter(~cells.str.to_lowercase().is_in(_MISSING))
    return (
        not known.is_empty()
        and not known.str.contains(r"(?i)^[-+\u2212]?([\d.,' ]+(e[-+]?\d+)?%?|inf|infinity|nan)$").any()
    )


def _parse(cells: pl.DataFrame, header: _Header, text_columns: list[str], path: Path) -> Pin:
    def refuse(name: str, is_bad: pl.Series, expected: str) -> None:
        if is_bad.any():
            cell, line = cells.filter(is_bad).select(name, _LINE).row(0)
            cure = "; export it with decimal points" if re.fullmatch(r"[-+\d.]+,[-+\deE]+", cell) else ""
            raise InputError(f"{name} is {excerpt(cell)}, not {expected}{cure}", path, line)

    def numbers(name: str) -> pl.Series:
        values = cells[name].cast(pl.Float64, strict=False)
        if values.has_nulls():
            refuse(name, values.is_null() & ~cells[name].str.to_lowercase().is_in(_MISSING), "a number")
        return values

    column_of = header.column_of
    label, scan, spelling = (
        numbers(column_of["label"]),
        numbers(column_of["scan"]),
        cells[column_of["spelling"]],
    )
    refuse(
        label.name, ~label.is_in([1.0, 0.0, -1.0]).fill_null(False), "1 for a target, or -1 or 0 for a decoy"
    )
    refuse(scan.name, ~((scan == scan.round()) & (scan.abs() < 2.0**53)).fill_null(False), "a whole number")
    refuse(spelling.name, ~spelling.str.contains("[A-Z].*[A-Z]"), "a peptide")
    rows = pl.DataFrame(
        {
            "spectrum_id": cells[column_of.get("spectrum_id", scan.name)],
            "is_decoy": label < 1,
            "scan": scan.cast(pl.Int64),
            "spelling": spelling,
            "proteins": cells[column_of["proteins"]]
            .str.strip_chars('\t "')
            .str.replace_all(r'[ "]*\t[\t "]*', ";"),
        }
    ).with_columns(
        observed_mass=numbers(column_of["observed_mass"])
        if "observed_mass" in column_of
        else pl.lit(None, pl.Float64),
        file=cells[column_of["file"]] if "file" in column_of else pl.lit(""),
    )
    return Pin(rows, pl.DataFrame([cells[n] if n in text_columns else numbers(n) for n in header.extras]))
