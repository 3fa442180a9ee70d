"""Percolator's input (PIN): one candidate a line, with its features, peptide and proteins."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.joined_proteins import split_proteins
from ionsearch.formats.engines.pin_spectra import are_runs, parts_of_ids, repeats_scans, stated_charges
from ionsearch.formats.engines.psms import decoded_runs, run_name, scans_in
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
_NUMBER = r"(?i)^[-+\u2212]?([\d.,' ]+(e[-+]?\d+)?%?|inf|infinity|nan)$"
_DIRECTIONS = r'(?i)^[ "]*DefaultDirection'


class Pin(NamedTuple):
    """`rows` has run, spectrum_id, is_decoy, scan, charge, observed_mass, spelling and proteins.

    It also has `native_id`, which is a ScanNr that is text, `named_run`, the run in SpecId, and
    `calculated_mass`.
    """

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
    """What is guessed is counted under the file's name, for the caller to tell."""
    blocks = _numbered_lines(path, journal)
    if (first := next(blocks, None)) is None:
        raise InputError("is empty", path)
    header = _header(first["text"][0], path)
    parts: list[Pin] = []
    text_columns: list[str] = []
    header_lines = []
    for lines in chain([first], blocks):
        header_lines.append(lines.filter(text=header.text)[_LINE])
        directions = lines.filter(pl.col("text").str.contains(_DIRECTIONS))
        _count(directions, "DefaultDirection rows, not used", path, journal)
        if (cells := _cells(lines, header, path)).height:
            text_columns = text_columns if parts else [n for n in header.extras if _is_text(cells[n])]
            parts.append(_parse(cells, header, text_columns, path))
    if not parts:
        raise InputError("has a header but no PSMs", path)
    if doubt := encoding_doubt(path):
        journal.notice(doubt)
    journal.guess(
        path.name, f"columns of text ({', '.join(text_columns)}), not used as features", len(text_columns)
    )
    rows, extras = pl.concat(part.rows for part in parts), pl.concat(part.extras for part in parts)
    named = parts_of_ids(rows)
    rows = rows.with_columns(named_run=named["run"], charge=stated_charges(extras).fill_null(named["charge"]))
    rows = _with_runs(rows, pl.concat(header_lines).search_sorted(rows[_LINE]), path, journal)
    rows = _with_proteins(rows, path, journal)
    if rows["observed_mass"].count():
        _count(rows.filter(pl.col("observed_mass").is_null()), "PSMs without an ExpMass", path, journal)
    return Pin(rows.drop(_LINE, "file"), extras)


def _count(rows: pl.DataFrame, remark: str, path: Path, journal: Journal) -> None:
    if rows.height:
        journal.guess(path.name, remark, rows.height, f"line {rows[_LINE][0]}")


def _with_runs(rows: pl.DataFrame, headers_before: pl.Series, path: Path, journal: Journal) -> pl.DataFrame:
    """Scan numbers repeat between runs. FileName tells those apart, or SpecId, or a repeated header."""
    own, files, named = run_name(path.name) or path.name, rows["file"], rows["named_run"]
    if (files != "").any():
        _count(rows.filter(files == ""), f'PSMs without a FileName, put in the run "{own}"', path, journal)
        return rows.with_columns(run=decoded_runs(_short_names(files, own), path, journal))
    runs = pl.repeat(own, rows.height, eager=True)
    if named.n_unique() > 1 and are_runs(named, rows["is_decoy"]):
        # Crux gives only the number of the file.
        runs = _short_names(named, own) if named.str.contains(r"\D").any() else own + "_" + named
        _count(rows, f"PSMs of {runs.n_unique()} runs, told apart by SpecId", path, journal)
    elif repeats_scans(headers_before, rows) and are_runs(headers_before, rows["is_decoy"]):
        runs = own + "_" + headers_before.cast(pl.String)
        _count(rows, f"PSMs of {runs.n_unique()} runs, told apart by the repeated header", path, journal)
    elif named.n_unique() > 1 or (named.has_nulls() and not rows["observed_mass"].count()):
        repeats = rows.filter(~pl.struct("scan", "native_id", "observed_mass").is_first_distinct())
        _count(repeats, "PSMs that repeat a ScanNr and have no FileName, taken as one run's", path, journal)
    return rows.with_columns(run=runs)


def _short_names(files: pl.Series, otherwise: str) -> pl.Series:
    runs = {file: run_name(file) or otherwise for file in files.unique().to_list()}
    if len(set(runs.values())) < len(runs):  # the same name in two folders
        runs = {file: file or otherwise for file in runs}
    return files.replace_strict(runs)


def _with_proteins(rows: pl.DataFrame, path: Path, journal: Journal) -> pl.DataFrame:
    proteins, delimiter = split_proteins(rows["proteins"])
    if delimiter:
        joined = rows.filter(proteins.str.contains(";"))
        _count(joined, f'lists of proteins, split at "{delimiter}"', path, journal)
    _count(rows.filter(proteins.str.contains(",")), "protein names with a comma, kept whole", path, journal)
    _count(rows.filter(proteins == ""), "PSMs without a protein", path, journal)
    return rows.with_columns(proteins=proteins)


def _numbered_lines(path: Path, journal: Journal) -> Iterator[pl.DataFrame]:
    """Without empty lines and comments."""
    first = 1
    for block in read_blocks(path):
        lines = pl.DataFrame({"text": block.split("\n")[:-1]}).with_row_index(_LINE, first)
        first += lines.height
        like_rows = lines.filter(pl.col("text").str.contains(r"^#.*\t\S"))
        _count(like_rows, "rows that start with #, left out as comments", path, journal)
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
    psms = lines.filter(text != header.text, ~text.str.contains(_DIRECTIONS))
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
    return not known.is_empty() and not known.str.contains(_NUMBER).any()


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
    label, written, spelling = (
        numbers(column_of["label"]),
        cells[column_of["scan"]],
        cells[column_of["spelling"]],
    )
    # Sage writes the whole id of a spectrum whose id has no scan number.
    is_id = ~written.str.contains(_NUMBER) & ~written.str.to_lowercase().is_in(_MISSING)
    scan = written.cast(pl.Float64, strict=False)
    refuse(
        label.name, ~label.is_in([1.0, 0.0, -1.0]).fill_null(False), "1 for a target, or -1 or 0 for a decoy"
    )
    is_whole = ((scan == scan.round()) & (scan.abs() < 2.0**53)).fill_null(False)
    refuse(scan.name, ~is_id & ~is_whole, "a whole number or a spectrum's id")
    native_id = written.set(~is_id, None)
    refuse(spelling.name, ~spelling.str.contains("[A-Z].*[A-Z]"), "a peptide")
    rows = pl.DataFrame(
        {
            "spectrum_id": cells[column_of.get("spectrum_id", scan.name)],
            "is_decoy": label < 1,
            "scan": scan.cast(pl.Int64).fill_null(scans_in(native_id)),
            "native_id": native_id,
            # Some engines put the charge after the last residue.
            "spelling": spelling.str.replace(r"^[A-Z*_-]\.(.+)\.[A-Z*_-]$", "${1}").str.replace(
                r"([A-Z\]])\d$", "${1}"
            ),
            "proteins": cells[column_of["proteins"]],
            _LINE: cells[_LINE],
        }
    ).with_columns(
        observed_mass=numbers(column_of["observed_mass"])
        if "observed_mass" in column_of
        else pl.lit(None, pl.Float64),
        calculated_mass=cells[column_of["calculated_mass"]].cast(pl.Float64, strict=False)
        if "calculated_mass" in column_of
        else pl.lit(None, pl.Float64),
        file=cells[column_of["file"]] if "file" in column_of else pl.lit(""),
    )
    return Pin(rows, pl.DataFrame([cells[n] if n in text_columns else numbers(n) for n in header.extras]))
