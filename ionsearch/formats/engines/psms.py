"""The one spelling that every engine's PSMs are brought to."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.masses import PROTON
from ionsearch.chemistry.proforma import SpellingError, parse_peptide, proforma_of
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.proteins.fasta import is_decoy_name
from ionsearch.formats.spectra.batching import scan_in

COLUMNS = {
    "run": pl.String,  # file name without extensions
    "scan": pl.Int64,
    "spectrum_id": pl.String,
    "charge": pl.Int64,
    "rt": pl.Float64,  # seconds
    "precursor_mz": pl.Float64,
    "rank": pl.Int64,
    "peptide": pl.String,
    "peptidoform": pl.String,
    "mass_shift": pl.Float64,  # observed mass less the mass that the engine expected
    "proteins": pl.String,
    "is_decoy": pl.Boolean,
    "score": pl.Float64,  # higher is better
}

_EXTENSIONS = re.compile(r"(\.(mzml|mzxml|mgf|ms2|raw|d|pep|pepxml|t|xml|pin|tsv|gz))+$", re.I)
_SMALLEST_EXPECT = 1e-99


class EngineResult(NamedTuple):
    """`psms` has COLUMNS, null where the engine is silent, the features, and `q_value` if there is one."""

    engine: str
    psms: pl.DataFrame
    features: list[str]


def run_name(path: str) -> str:
    """Of a path that may have been written on another system."""
    return _EXTENSIONS.sub("", re.split(r"[/\\]", path)[-1])


def runs_of(files: pl.Series) -> pl.Series:
    return files.replace({file: run_name(file) for file in files.drop_nulls().unique()})


def surprise(expect: pl.Expr) -> pl.Expr:
    """An expectation value as a score."""
    return -expect.clip(_SMALLEST_EXPECT).log10()


def mz_of(mass: pl.Expr, charge: pl.Expr) -> pl.Expr:
    return pl.when(charge > 0).then(mass / charge + PROTON)


def in_one_spelling(
    result: EngineResult, path: Path, unimod: Unimod, journal: Journal, decoy_prefix: str
) -> EngineResult:
    """Complete what a reader found. It may leave out all but run, peptidoform, proteins and score."""
    found = result.psms
    if found.is_empty():
        raise InputError("holds no PSMs", path)
    absent = [pl.lit(None).alias(name) for name in COLUMNS if name not in found.columns]
    found = found.with_columns(absent).cast(COLUMNS)  # type: ignore[arg-type]
    if found["peptide"].null_count() == found.height:
        found = _with_proforma(found, path, unimod, journal)
    found = _with_spectra(_with_decoys(found, decoy_prefix), path)
    if unscored := found.height - int(found["score"].is_finite().sum()):
        raise InputError(f"has {unscored:,} PSMs whose score is missing or not a number", path)
    others = [name for name in found.columns if name not in COLUMNS]
    psms = found.with_columns(pl.col("rank").fill_null(1)).select(*COLUMNS, *others)
    return result._replace(psms=psms)


def _with_proforma(found: pl.DataFrame, path: Path, unimod: Unimod, journal: Journal) -> pl.DataFrame:
    spellings, faults = [], Counter[str]()
    for text, count in found["peptidoform"].fill_null("").value_counts().sort("peptidoform").iter_rows():
        try:
            form = parse_peptide(text, unimod)
            spellings.append((text, form.peptide, proforma_of(form)))
        except SpellingError as fault:
            faults[f"PSMs with {fault}"] += count
    if not spellings:
        raise InputError(f"holds only {faults.most_common(1)[0][0]}", path)
    for reason, count in faults.items():
        journal.skip(path.name, reason, count)
    spelled = pl.DataFrame(spellings, ["written", "peptide", "peptidoform"], orient="row")
    written = found.drop("peptide").rename({"peptidoform": "written"})
    return written.join(spelled, on="written", maintain_order="left").drop("written")


def _with_decoys(found: pl.DataFrame, decoy_prefix: str) -> pl.DataFrame:
    """A peptide that any target protein holds is a target, and lists only those."""
    lists = found["proteins"].drop_nulls().unique().to_list()
    targets = [_targets_among(names.split(";"), decoy_prefix) for names in lists]
    held = pl.col("proteins").replace_strict(lists, targets, default=None, return_dtype=pl.String)
    return found.with_columns(
        # An engine that was not told the decoys' prefix calls them targets.
        is_decoy=pl.col("is_decoy").fill_null(False) | (held == "").fill_null(False),
        proteins=pl.when(held != "").then(held).otherwise("proteins"),
    )


def _targets_among(names: Sequence[str], decoy_prefix: str) -> str:
    return ";".join(dict.fromkeys(name for name in names if name and not is_decoy_name(name, decoy_prefix)))


def _with_spectra(found: pl.DataFrame, path: Path) -> pl.DataFrame:
    found = found.with_columns(pl.col("spectrum_id").str.strip_chars().replace("", None))
    ids = found.filter(pl.col("scan").is_null())["spectrum_id"].drop_nulls().unique().to_list()
    scan = pl.col("spectrum_id").replace_strict(
        ids, list(map(scan_in, ids)), default=-1, return_dtype=pl.Int64
    )
    found = found.with_columns(pl.col("scan").fill_null(pl.when(scan >= 0).then(scan)))
    if (found["run"].is_null() | (found["scan"].is_null() & found["spectrum_id"].is_null())).any():
        raise InputError("has PSMs that do not say which spectrum they are of", path)
    return found


def shift_label(mass: float) -> str:
    """Without trailing zeros, which would claim a precision that the engine's settings did not have."""
    return f"[{mass:+.4f}".rstrip("0") + "]"


def first_word(text: str) -> str:
    return (text.split(maxsplit=1) or [""])[0]
