"""A PIN file as one engine's result. PIN names neither the engine nor its main score."""

from pathlib import Path

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.pin import read_pin
from ionsearch.formats.engines.psms import COLUMNS, EngineResult, run_name, runs_of

# The column that gives an engine away, which is also its main score, and the sign that makes higher better.
_MAIN_SCORES = {
    "lnExpect": ("Comet", -1),
    "log10_evalue": ("MSFragger", -1),
    "ln(hyperscore)": ("Sage", 1),
    "lnEValue": ("MS-GF+", 1),
}


def looks_like(start: str) -> bool:
    header = start.lstrip().partition("\n")[0].lower().split("\t")
    return {"label", "scannr", "peptide"} <= {name.strip(' "') for name in header}


def read(path: Path, journal: Journal) -> EngineResult:
    rows, extras = read_pin(path, journal)
    numbers = extras.select(pl.col(pl.Float64))
    if not numbers.width:
        raise InputError("has no column of numbers to take as a score", path)
    column = next((name for name in _MAIN_SCORES if name in numbers.columns), None)
    if column:
        engine, sign = _MAIN_SCORES[column]
    else:
        engine, (column, sign) = "PIN", _most_telling(numbers, rows["is_decoy"])
        journal.notice(f"{path.name}: the column {column} serves as its main score.")
    # One run in SpecId says more than the file's name, if the engine is known to write it there.
    is_named = (
        engine != "PIN" and rows["named_run"].n_unique() == 1 and (rows["run"] == run_name(path.name)).all()
    )
    found = rows.select(
        "scan",
        "charge",
        "is_decoy",
        "proteins",
        spectrum_id="native_id",
        run=runs_of(rows["named_run"]).fill_null(rows["run"]) if is_named else "run",
        peptidoform="spelling",
        score=sign * numbers[column],
    ).with_columns(rank=pl.col("score").rank("min", descending=True).over("run", "scan", "spectrum_id"))
    features = [
        name for name in numbers.columns if name not in (column, *COLUMNS, "q_value", "posterior_error")
    ]
    return EngineResult(engine, found.hstack(numbers.select(features)), features)


def _most_telling(numbers: pl.DataFrame, is_decoy: pl.Series) -> tuple[str, int]:
    """The column in whose ranks targets and decoys lie furthest apart, and on which side the targets lie."""
    ranks = numbers.select(pl.all().fill_nan(None).rank())
    means = [ranks.filter(side).mean().fill_null(0) for side in (~is_decoy, is_decoy)]
    gaps = (means[0] - means[1]).row(0, named=True)
    best = max(gaps, key=lambda name: abs(gaps[name]))
    return best, 1 if gaps[best] >= 0 else -1
