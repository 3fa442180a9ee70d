"""Which sample each run or channel holds: a table from a spreadsheet, or SDRF-Proteomics."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ionsearch.chemistry.labels import reporter_names
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import run_name
from ionsearch.formats.quant.design_rows import (
    LEFT_OUT,
    MISSING,
    Row,
    design_rows,
    is_stated,
    notice_rows,
    plain_name,
)
from ionsearch.formats.quant.replicates import with_replicates
from ionsearch.formats.text import excerpt

COLUMNS = ("run", "channel", "condition", "replicate", "fraction")
OPTIONAL_COLUMNS = ("technical_replicate", "subject", "batch")

_NO_CHANNEL = ("", "label free sample", "label free", "label-free", "1")  # OpenMS writes 1
_ISOTOPE_CHANNELS = {"L": "light", "M": "medium", "H": "heavy"}
_DEFAULTS = {
    "fraction": ("1", "it is taken as fraction 1"),
    "technical_replicate": (None, "it is told by the other columns"),
    "subject": (None, "the sample is paired with no other"),
    "batch": (None, "all such rows are taken as one batch"),
}


def read_design(path: Path, runs: Sequence[str], channels: Sequence[str], journal: Journal) -> pl.DataFrame:
    """COLUMNS, and the OPTIONAL_COLUMNS that are filled in. A sample left out has no condition.

    Runs and channels are spelled as they are given here.
    """
    rows = _placed(design_rows(path, journal), runs, channels, path, journal)
    for word in (*LEFT_OUT, MISSING):
        lines = [row.line for row in rows if word in (row.condition, row.condition.lower())]
        journal.skip(path.name, f'samples whose condition is "{word}"', len(lines))
        if word != "empty":
            what = f'the condition is "{word}", so the sample is left out; to use it, name its condition'
            notice_rows(journal, path, lines, what)
    if not (used := [row for row in rows if is_stated(row.condition)]):
        raise InputError("leaves every sample out", path)
    for column in ("condition", "subject", "batch"):
        used = _spelled_alike(used, column, path, journal)
    for column, (default, meaning) in _DEFAULTS.items():
        blank = {row.line for row in used if not is_stated(getattr(row, column))}
        if getattr(used[0], column) is not None:
            notice_rows(journal, path, list(blank), f"no {column.replace('_', ' ')} is stated, so {meaning}")
        used = [row._replace(**{column: default}) if row.line in blank else row for row in used]  # type: ignore[arg-type]
    samples = {row.line: row._asdict() for row in with_replicates(used, path, journal)}
    design = pl.DataFrame(
        [samples.get(row.line, {"run": row.run, "channel": row.channel}) for row in rows],
        dict.fromkeys((*COLUMNS, *OPTIONAL_COLUMNS), pl.String),
    )
    return design.drop(column for column in OPTIONAL_COLUMNS if not design[column].count())


def blank_design(runs: Sequence[str], channels: Sequence[str | None]) -> pl.DataFrame:
    """Every run and channel, with no condition."""
    rows = [(run, channel, None, None, None) for run in runs for channel in channels or [None]]
    return pl.DataFrame(rows, dict.fromkeys(COLUMNS, pl.String), orient="row")


def _placed(
    rows: Sequence[Row], runs: Sequence[str], channels: Sequence[str], path: Path, journal: Journal
) -> list[Row]:
    """One row for each run and channel that the design names."""
    placed: dict[tuple[str | None, str | None], Row] = {}
    repeated = []
    for written in rows:
        try:
            row = written._replace(
                run=run_of(written.run, runs), channel=channel_of(written.channel or "", channels)
            )
            earlier = placed.setdefault((row.run, row.channel), row)
            if earlier._replace(line=row.line, source=row.source) != row or (
                earlier.source != row.source and row.replicate is None
            ):
                raise InputError(
                    f"names the same {'channel' if row.channel else 'run'} as line {earlier.line}"
                )
            if not row.condition:
                raise InputError('has no condition; write "empty" to leave the sample out')
        except InputError as error:
            raise InputError(str(error), path, written.line) from None
        if earlier is not row:
            repeated.append(row.line)
    notice_rows(
        journal, path, repeated, "an earlier row says the same of this sample, so this one is skipped"
    )
    named = {run for run, _ in placed}
    if absent := [run for run in runs if run not in named]:
        more = f" or {len(absent) - 1} more" if len(absent) > 1 else ""
        cure = 'add one, with the condition "empty" to leave it out'
        raise InputError(f"has no row for the run {excerpt(absent[0])}{more}; {cure}", path)
    return list(placed.values())


def _spelled_alike(rows: list[Row], column: str, path: Path, journal: Journal) -> list[Row]:
    spellings: dict[str, str] = {}
    alike = [
        row._replace(**{column: name and spellings.setdefault(name.casefold(), name)})  # type: ignore[arg-type]
        for row in rows
        for name in [getattr(row, column)]
    ]
    changed = [row.line for row, written in zip(alike, rows, strict=True) if row != written]
    notice_rows(
        journal, path, changed, f"the {column} differs from an earlier one only in case, and is taken as it"
    )
    return alike


def run_of(written: str | None, runs: Sequence[str]) -> str:
    if written is None:
        if len(runs) > 1:
            raise InputError(f"does not say which of the {len(runs)} runs it is in; add the column run")
        return runs[0]
    name = re.sub(r"(?i)\.wiff2?$", "", run_name(written.strip("\u200b\u2060\ufeff")))
    plain = plain_name(written).casefold(), plain_name(name).casefold()
    for fits in (
        [run for run in runs if run == written],
        [run for run in runs if run == name],
        [run for run in runs if run.casefold() == name.casefold()],
        [run for run in runs if plain_name(run).casefold() in plain],
        [run for run in runs if name.isdecimal() and run.lstrip("0") == name],  # spreadsheets drop the zeros
    ):
        if len(fits) == 1:
            return fits[0]
    nearest = difflib.get_close_matches(name, runs, n=1, cutoff=0)[0]
    raise InputError(f"the results have no run {excerpt(written)}; the nearest is {excerpt(nearest)}")


def channel_of(written: str, channels: Sequence[str]) -> str | None:
    if not channels:
        if is_stated(written) and written.lower() not in _NO_CHANNEL:
            raise InputError(
                f"names the channel {excerpt(written)}, but the runs have no label; give --label"
            )
        return None
    # As heavy, H, SDRF's "SILAC heavy", or heavy_127N under both kinds of label.
    isotope = re.match(r"(?i)(?:SILAC[ _-]?)?(light|medium|heavy|[LMH])(?![a-z])[ _+-]*", written)
    prefix = _ISOTOPE_CHANNELS[isotope[1][0].upper()] if isotope else ""
    reporter = written[isotope.end() :] if isotope else written
    if not reporter and prefix in channels:
        return prefix
    for name in reporter_names(reporter):
        if (whole := f"{prefix}_{name}".lstrip("_")) in channels:
            return whole
    cause = f"the label has no channel {excerpt(written)}" if written else "names no channel"
    raise InputError(f"{cause}; choose from {', '.join(channels)}")
