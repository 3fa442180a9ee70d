"""Another engine's PSMs as candidates to rescore, from a PIN file or any result that we can read."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.masses import PROTON
from ionsearch.chemistry.proforma import SpellingError, parse_peptide, proforma_of
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.pin import read_pin
from ionsearch.formats.engines.psms import first_place, targets_among
from ionsearch.formats.text import read_text

_START_SIZE = 4096
_WEIGHED_PEPTIDES = 500  # enough to meet a cysteine
_LEAST_FIXED_MASS = 3.5  # daltons; CalcMass may include a proton, or be an average mass
_BRACKETS = r"[nc]?(\[([^\[\]]|\[[^\]]*\])*\]|\(([^()]|\([^)]*\))*\))|\{[^}]*\}"


class Candidates(NamedTuple):
    """`rows` has run, spectrum_key, spectrum_id, scan, charge, peptide, spelling, proteins and is_decoy."""

    rows: pl.DataFrame
    extras: pl.DataFrame  # the engine's own columns, in the same order; the numbers are features


def read_candidates(path: Path, unimod: Unimod, journal: Journal, decoy_prefix: str) -> Candidates:
    is_xml = read_text(path, _START_SIZE).lstrip().startswith("<")
    found = (_from_xml if is_xml else _from_pin)(path, unimod, journal, decoy_prefix)
    if not found.rows["is_decoy"].any():
        cure = (
            "Label is never -1; " * (not is_xml)
            + "search with decoys, or name their mark with --decoy-prefix"
        )
        raise InputError(f"holds no decoys, so no error rate can be estimated: {cure}", path)
    if found.rows["is_decoy"].all():
        raise InputError("holds only decoys; targets and decoys must be in one file", path)
    return found


def with_hashes(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `peptide_hash`, with I as L. Saved models depend on it, so it is not a library's passing hash."""
    sequence = rows["peptide"].str.replace_all("I", "L", literal=True)
    distinct = sequence.unique()
    digests = (hashlib.blake2b(text.encode(), digest_size=8).digest() for text in distinct.to_list())
    hashes = pl.Series([int.from_bytes(digest, signed=True) for digest in digests], dtype=pl.Int64)
    return rows.with_columns(peptide_hash=sequence.replace_strict(distinct, hashes))


def with_peptidoforms(rows: pl.DataFrame, unimod: Unimod) -> pl.DataFrame:
    """`spelling` as ProForma; one that cannot be read stays as the engine wrote it."""

    def respell(text: str) -> str:
        try:
            return proforma_of(parse_peptide(text, unimod))
        except SpellingError:
            return text

    modified = rows.filter(pl.col("spelling") != pl.col("peptide"))["spelling"].unique().to_list()
    return rows.with_columns(
        peptidoform=pl.col("spelling").replace({text: respell(text) for text in modified})
    )


def _with_named_decoys(rows: pl.DataFrame, decoy_prefix: str, path: Path, journal: Journal) -> pl.DataFrame:
    """An engine or a converter that was not told the decoys' mark labels them as targets."""
    lists = rows.filter(~pl.col("is_decoy"))["proteins"].unique().to_list()
    named = [names for names in lists if names and not targets_among(names.split(";"), decoy_prefix)]
    is_named = pl.col("proteins").is_in(named)
    missed = rows.filter(is_named, ~pl.col("is_decoy"))
    journal.guess(
        path.name, "targets with only decoy proteins, taken as decoys", missed.height, first_place(missed)
    )
    return rows.with_columns(is_decoy=pl.col("is_decoy") | is_named)


def _doubt_spellings(rows: pl.DataFrame, unimod: Unimod, path: Path, journal: Journal) -> None:
    """Comet and Crux do not spell fixed modifications, which then show only in CalcMass."""
    weighed = rows.select("spelling", "calculated_mass").filter(pl.col("calculated_mass").is_finite())
    for spelling, mass in weighed.gather_every(weighed.height // _WEIGHED_PEPTIDES + 1).iter_rows():
        with suppress(SpellingError):
            if (lack := mass - parse_peptide(spelling, unimod).mass) > _LEAST_FIXED_MASS:
                journal.notice(
                    f"{path.name} seems not to spell its fixed modifications: {spelling} is {lack:.0f} Da "
                    "lighter than its CalcMass. The peptidoforms lack them too; pepXML has them."
                )
                return


def _from_pin(path: Path, unimod: Unimod, journal: Journal, decoy_prefix: str) -> Candidates:
    rows, extras = read_pin(path, journal)
    rows = _with_named_decoys(rows, decoy_prefix, path, journal)
    _doubt_spellings(rows, unimod, path, journal)
    distinct = rows["spelling"].unique()
    bare = distinct.str.replace_all(_BRACKETS, "").str.to_uppercase().str.replace_all("[^A-Z]", "")
    rows = rows.with_columns(
        peptide=pl.col("spelling").replace_strict(distinct, bare),
        spectrum_key=pl.struct("scan", "native_id", "observed_mass").rank("dense"),
    )
    if rows["spectrum_id"].str.contains(r"^\d+$").all():  # Sage's SpecId only counts the rows
        rows = rows.with_columns(spectrum_id=pl.coalesce("native_id", "spectrum_id"))
    return Candidates(rows.drop("native_id", "named_run", "calculated_mass"), extras)


def _from_xml(path: Path, unimod: Unimod, journal: Journal, decoy_prefix: str) -> Candidates:
    _, psms, features = read_engine_result(path, unimod, journal, decoy_prefix)
    score, shift = pl.col("score"), pl.col("mass_shift")
    rows = psms.select(
        *("run", "scan", "charge", "rt", "precursor_mz", "mass_shift", "peptide", "proteins", "is_decoy"),
        spelling="peptidoform",
        spectrum_id=pl.coalesce("spectrum_id", pl.format("scan={}", "scan")),
        observed_mass=(pl.col("precursor_mz") - PROTON) * pl.col("charge"),
        spectrum_key=pl.struct("scan", "spectrum_id").rank("dense"),
    )
    extras = psms.select(
        *features,
        engine_score=score,
        absolute_shift=(shift.abs() + 1e-4).log(),
        shift_from_whole=((shift - shift.round()).abs() + 1e-4).log(),
        peptide_length=pl.col("peptide").str.len_chars(),
        **{f"charge_{charge}": pl.col("charge").clip(1, 4) == charge for charge in (1, 3, 4)},
    )
    return Candidates(rows, extras.cast(pl.Float64))
