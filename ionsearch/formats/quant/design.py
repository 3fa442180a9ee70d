"""Which sample each run or channel holds: a table from a spreadsheet, or SDRF-Proteomics."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import run_name
from ionsearch.formats.spreadsheet import read_rows
from ionsearch.formats.text import encoding_doubt, excerpt

COLUMNS = ("run", "channel", "condition", "replicate", "fraction")

# Headings without case, spaces or punctuation; the first that a table has is used.
_HEADINGS = {
    "run": ("run", "commentdatafile", "runname", "rawfile", "file", "filename"),
    "channel": ("channel", "commentlabel", "label"),
    "condition": ("condition", "group"),
    # SDRF's biological replicate is often 1 for every patient, but its source name tells samples apart.
    "replicate": ("replicate", "bioreplicate", "biologicalreplicate", "biorep", "rep", "sourcename"),
    "fraction": ("fraction", "frac", "commentfractionidentifier"),
}
_FACTOR = "factorvalue"
_LEFT_OUT = ("empty", "not available")
_UNSTATED = (*_LEFT_OUT, "not applicable")
_NO_CHANNEL = ("", "label free sample", "label free", "label-free")
_ISOTOPE_CHANNELS = {"L": "light", "M": "medium", "H": "heavy"}


class _Row(NamedTuple):
    line: int
    run: str | None  # None if the table has no such column
    channel: str
    condition: str
    replicate: str | None
    fraction: str | None


def read_design(path: Path, runs: Sequence[str], channels: Sequence[str], journal: Journal) -> pl.DataFrame:
    """COLUMNS, with runs and channels spelled as they are given here. A sample left out has no condition."""
    samples, rows = [], list(_rows(path, journal))
    lines: dict[tuple[str, str | None], int] = {}
    spellings: dict[str, str] = {}
    numbers = Counter[str | None]()
    has_fractions = len({row.fraction for row in rows}) > 1
    for row in rows:
        is_left_out = row.condition.lower() in _LEFT_OUT
        try:
            run, channel = run_of(row.run, runs), channel_of(row.channel, channels)
            if (earlier := lines.setdefault((run, channel), row.line)) != row.line:
                raise InputError(f"names the same {'channel' if channel else 'run'} as line {earlier}")
            if not row.condition:
                raise InputError('has no condition; write "empty" to leave the sample out')
            if not (row.replicate or is_left_out) and (row.replicate == "" or has_fractions):
                raise InputError("has no replicate")
        except InputError as error:
            raise InputError(str(error), path, row.line) from None
        condition = None if is_left_out else spellings.setdefault(row.condition.casefold(), row.condition)
        journal.skip(path.name, f'samples whose condition is "{row.condition.lower()}"', is_left_out)
        numbers[condition] += 1
        samples.append(
            (run, channel, condition, row.replicate or str(numbers[condition]), row.fraction or "1")
        )
    named = {run for run, _ in lines}
    if absent := [run for run in runs if run not in named]:
        more = f" or {len(absent) - 1} more" if len(absent) > 1 else ""
        cure = 'add one, with the condition "empty" to leave it out'
        raise InputError(f"has no row for the run {excerpt(absent[0])}{more}; {cure}", path)
    if not spellings:
        raise InputError("leaves every sample out", path)
    return pl.DataFrame(samples, dict.fromkeys(COLUMNS, pl.String), orient="row")


def blank_design(runs: Sequence[str], channels: Sequence[str | None]) -> pl.DataFrame:
    """Every run and channel, with no condition."""
    rows = [(run, channel, None, None, None) for run in runs for channel in channels or [None]]
    return pl.DataFrame(rows, dict.fromkeys(COLUMNS, pl.String), orient="row")


def _rows(path: Path, journal: Journal) -> Iterator[_Row]:
    names, records = read_rows(path)
    headings = [re.sub(r"[^a-z]", "", name.lower()) for name in names]
    places = {
        column: next((headings.index(name) for name in wanted if name in headings), None)
        for column, wanted in _HEADINGS.items()
    }
    factors = [place for place, heading in enumerate(headings) if heading.startswith(_FACTOR)]
    if places["condition"] is not None:
        factors = [places["condition"]]
    if not factors or (places["run"] is None and places["channel"] is None):
        wanted = "run, condition and replicate, or SDRF's comment[data file] and factor value[...]"
        raise InputError(f"needs the columns {wanted}, but starts {excerpt(', '.join(names))}", path)
    unused = [name for place, name in enumerate(names) if place not in (*places.values(), *factors)]
    if unused and places["replicate"] is None:
        journal.notice(
            f"{path.name} has no column replicate, so each row is one. Not used: {', '.join(unused)}."
        )
    if doubt := encoding_doubt(path):
        journal.notice(doubt)
    for line, cells in records:
        run, channel, _, replicate, fraction = (None if at is None else cells[at] for at in places.values())
        levels = [_term(cells[at]) for at in factors]
        stated = [level for level in levels if level.lower() not in _UNSTATED] or levels[:1]
        yield _Row(line, run, _term(channel or ""), ", ".join(filter(None, stated)), replicate, fraction)


def _term(cell: str) -> str:
    """SDRF may write a value as NT=name;AC=accession."""
    named = re.search(r"(?:^|;)\s*NT=([^;]*)", cell)
    return named[1].strip() if named else cell


def run_of(written: str | None, runs: Sequence[str]) -> str:
    if written is None:
        if len(runs) > 1:
            raise InputError(f"does not say which of the {len(runs)} runs it is in; add the column run")
        return runs[0]
    name = re.sub(r"(?i)\.wiff2?$", "", run_name(written))
    for fits in (
        [run for run in runs if run == written],
        [run for run in runs if run == name],
        [run for run in runs if run.casefold() == name.casefold()],
        [run for run in runs if name.isdecimal() and run.lstrip("0") == name],  # spreadsheets drop the zeros
    ):
        if len(fits) == 1:
            return fits[0]
    nearest = difflib.get_close_matches(name, runs, n=1, cutoff=0)[0]
    raise InputError(f"the results have no run {excerpt(written)}; the nearest is {excerpt(nearest)}")


def channel_of(written: str, channels: Sequence[str]) -> str | None:
    if not channels:
        if written.lower() not in _NO_CHANNEL:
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
    # Kits without pairs leave out the letter: TMT6plex's 127 is 127N, and its 128 is 128C.
    if found := re.fullmatch(r"(?:(?:TMT|ITRAQ).*?)?(1\d\d)(?:\.0)?[ _-]?([NC]?)", reporter.upper()):
        is_odd_or_last = int(found[1]) % 2 or found[1] == "134"
        for name in found[1] + found[2], found[1] + (found[2] or ("N" if is_odd_or_last else "C")):
            if (whole := f"{prefix}_{name}".lstrip("_")) in channels:
                return whole
    cause = f"the label has no channel {excerpt(written)}" if written else "names no channel"
    raise InputError(f"{cause}; choose from {', '.join(channels)}")
