"""The one spelling that every engine's PSMs are brought to."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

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

_EXTENSIONS = re.compile(r"(\.(mzml|mzxml|mgf|ms2|msalign|raw|d|pep|pepxml|t|xml|pin|tsv|gz))+$", re.I)
_SMALLEST_EXPECT = 1e-99
_ENCODED = re.compile(r"(?:[!-$&-~]|%[0-9A-Fa-f]{2})+")
_STATED = {
    "charge": "a charge",
    "rt": "a retention time",
    "precursor_mz": "a precursor",
    "proteins": "a protein",
    "rank": "a rank, taken as first",
}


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


def decoded_runs(runs: pl.Series, path: Path, journal: Journal) -> pl.Series:
    """From version 0.15, Sage writes the run "yeast 1" as yeast%201."""
    names = {run: _decoded(run) for run in runs.drop_nulls().unique(maintain_order=True)}
    changed = [run for run, name in names.items() if name != run]
    if not changed or len(set(names.values())) < len(names):
        return runs
    journal.guess(path.name, "percent-encoded names of runs, decoded", len(changed), changed[0])
    return runs.replace(names)


def _decoded(run: str) -> str:
    try:
        return unquote(run, errors="strict") if _ENCODED.fullmatch(run) else run
    except UnicodeDecodeError:  # such as 10%ACN
        return run


def undecoded(known: Collection[str]) -> dict[str, str]:
    """Runs whose own names only look percent-encoded, by what `decoded_runs` makes of them."""
    return {_decoded(run): run for run in known if _decoded(run) not in known}


def scans_in(spectrum_ids: pl.Series) -> pl.Series:
    """Null where an id holds no scan number."""
    ids = spectrum_ids.drop_nulls().unique().to_list()
    scans = spectrum_ids.replace_strict(ids, list(map(scan_in, ids)), default=-1, return_dtype=pl.Int64)
    return (
        scans.cast(pl.Int64).replace(-1, None)
        if ids
        else pl.Series([None] * len(spectrum_ids), dtype=pl.Int64)
    )


def first_place(psms: pl.DataFrame) -> str:
    """The spectrum of the first PSM, for a notice."""
    if psms.is_empty():
        return ""
    run, scan, spectrum_id = psms.select("run", "scan", "spectrum_id").row(0)
    return f"{spectrum_id or f'scan {scan}'} of {run}"


def count_gaps(psms: pl.DataFrame, extras: pl.DataFrame, fate: str, path: Path, journal: Journal) -> None:
    """Count the PSMs for which a column of numbers in `extras` has no finite value."""
    gaps = extras.select(~pl.col(pl.Float64).cast(pl.Float32).is_finite().fill_null(False))
    if gapped := [column.name for column in gaps if column.any()]:
        lacking = psms.filter(gaps.select(pl.any_horizontal(pl.all())).to_series())
        remark = f"PSMs with missing or infinite values in {', '.join(gapped)}, {fate}"
        journal.guess(path.name, remark, lacking.height, first_place(lacking))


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
    labelled, found = found["is_decoy"], _with_spectra(_with_decoys(found, decoy_prefix), path)
    doubts = {"targets with only decoy proteins, taken as decoys": found["is_decoy"] & ~labelled}
    doubts |= {
        f"PSMs without {what}": found[name].is_null() for name, what in _STATED.items() if found[name].count()
    }
    for remark, is_meant in doubts.items():
        meant = found.filter(is_meant)
        journal.guess(path.name, remark, meant.height, first_place(meant))
    if unscored := found.height - int(found["score"].is_finite().sum()):
        raise InputError(f"has {unscored:,} PSMs whose score is missing or not a number", path)
    others = [name for name in found.columns if name not in COLUMNS]
    psms = found.with_columns(pl.col("rank").fill_null(1)).select(*COLUMNS, *others)
    return result._replace(psms=psms)


def _with_proforma(found: pl.DataFrame, path: Path, unimod: Unimod, journal: Journal) -> pl.DataFrame:
    spellings, faults, first = [], Counter[str](), dict[str, str]()
    for text, count in (
        found.group_by(pl.col("peptidoform").fill_null(""), maintain_order=True).len().iter_rows()
    ):
        try:
            form = parse_peptide(text, unimod)
            spellings.append((text, form.peptide, proforma_of(form)))
        except SpellingError as fault:
            faults[f"PSMs with {fault}"] += count
            first.setdefault(f"PSMs with {fault}", text)
    if not spellings:
        raise InputError(f"holds only {faults.most_common(1)[0][0]}", path)
    for reason, count in faults.items():
        faulty = found.filter(pl.col("peptidoform").fill_null("") == first[reason])
        journal.skip(path.name, reason, count, first_place(faulty))
    spelled = pl.DataFrame(spellings, ["written", "peptide", "peptidoform"], orient="row")
    written = found.drop("peptide").rename({"peptidoform": "written"})
    return written.join(spelled, on="written", maintain_order="left").drop("written")


def _with_decoys(found: pl.DataFrame, decoy_prefix: str) -> pl.DataFrame:
    """A peptide that any target protein holds is a target, and lists only those."""
    lists = found["proteins"].drop_nulls().unique().to_list()
    targets = [targets_among(names.split(";"), decoy_prefix) for names in lists]
    held = pl.col("proteins").replace_strict(lists, targets, default=None, return_dtype=pl.String)
    return found.with_columns(
        # An engine that was not told the decoys' prefix calls them targets.
        is_decoy=pl.col("is_decoy").fill_null(False) | (held == "").fill_null(False),
        proteins=pl.when(held != "").then(held).otherwise("proteins"),
    )


def targets_among(names: Sequence[str], decoy_prefix: str) -> str:
    return ";".join(dict.fromkeys(name for name in names if name and not is_decoy_name(name, decoy_prefix)))


def _with_spectra(found: pl.DataFrame, path: Path) -> pl.DataFrame:
    found = found.with_columns(pl.col("spectrum_id").str.strip_chars().replace("", None))
    unnumbered = found["spectrum_id"].set(found["scan"].is_not_null(), None)
    found = found.with_columns(pl.col("scan").fill_null(scans_in(unnumbered)))
    if (found["run"].is_null() | (found["scan"].is_null() & found["spectrum_id"].is_null())).any():
        raise InputError("has PSMs that do not say which spectrum they are of", path)
    return found


def shift_label(mass: float) -> str:
    """Without trailing zeros, which would claim a precision that the engine's settings did not have."""
    return f"[{mass:+.4f}".rstrip("0") + "]"


def first_word(text: str) -> str:
    return (text.split(maxsplit=1) or [""])[0]
