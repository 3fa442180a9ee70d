"""Put each spectrum's reading beside its PSMs, and let it cast doubt on the name of a modification.

A reading cannot spell an unexpected modification, so other letters at its place prove nothing. Only other
cleavages do. Between the nearest cleavages that the two share, each must have one that the other lacks:

    PSM      | N[Deamidated] |    | K[Acetyl] |    | G | A[Methyl] |    | S[Methyl] | A |
    reading  | D             |    | A   | V   |    | one residue   |    | A |     T     |
               no conflict          no conflict      no conflict          a conflict
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.proforma import ModifiedPeptide, parse_own
from ionsearch.chemistry.ranges import SITE_SOURCES, at_likeliest_sites
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.arrays import Doubles
from ionsearch.core.frames import with_looked_up
from ionsearch.matching.schema import CONFIDENT_READING, Details, Source

SAME_CLEAVAGE = 0.05  # daltons; K for Q is no other cleavage, as a stand-in need not be exact
SUREST = 0.99  # the reading and the PSM rest on the same peaks, so neither may overrule the other; a guess
_KEYS = ["run", "spectrum_id"]


def with_readings(source: Source, readings: pl.DataFrame, unimod: Unimod) -> Source:
    """`readings` are rows of denovo.tsv. They enter after the scores and q-values of PSMs are final."""

    def settle(psms: pl.DataFrame, details: Details) -> pl.DataFrame:
        psms = source.settle(psms, details) if source.settle else psms
        psms = with_looked_up(psms, readings.select(*_KEYS, de_novo="peptidoform"), _KEYS)
        return with_doubted_names(psms, readings, unimod)

    return source._replace(settle=settle)


def with_doubted_names(psms: pl.DataFrame, readings: pl.DataFrame, unimod: Unimod) -> pl.DataFrame:
    """Multiply the odds that a name is wrong by the odds of a confident reading that conflicts with it."""
    # A reading is of the spectrum's main peptide, and says nothing of a co-eluting one.
    is_judged = pl.col("modification_pep").is_not_null() & (pl.col("rank") == 1)
    judged = (
        psms.select(*_KEYS, *SITE_SOURCES, is_judged=is_judged)
        .with_row_index("row")
        .filter("is_judged")
        .join(readings.select(*_KEYS, "residue_probabilities", reading="peptidoform").drop_nulls(), on=_KEYS)
    )
    against = np.zeros(psms.height)
    against[judged["row"].to_numpy()] = [_against(row, unimod) for row in judged.iter_rows(named=True)]
    pep, chance = pl.col("modification_pep"), pl.lit(pl.Series(against.clip(0, SUREST)))
    raised = pep * chance / (pep * chance + (1 - pep) * (1 - chance))
    return psms.with_columns(
        modification_pep=pl.when(chance >= CONFIDENT_READING).then(raised).otherwise(pep)
    )


def _against(row: Mapping[str, Any], unimod: Unimod) -> float:
    chances = [float(text) for text in row["residue_probabilities"].split(";")]
    if max(chances) < CONFIDENT_READING:
        return 0.0
    match, reading = parse_own(at_likeliest_sites(row), unimod), parse_own(row["reading"], unimod)
    second = (row["second_modification"] or "").partition("@")[2]
    sites = [site for site in (row["modification_site"], int(second) if second else None) if site is not None]
    return max((conflict(match, site, reading, chances) for site in sites), default=0.0)


def conflict(match: ModifiedPeptide, site: int, reading: ModifiedPeptide, chances: Sequence[float]) -> float:
    """The probability of the reading where it conflicts with the match around `site`, from 1; or else 0.

    `chances` are those of the reading's residues.
    """
    own, other = _cleavages(match), _cleavages(reading)
    if not match.is_placed or abs(own[-1] - other[-1]) > SAME_CLEAVAGE:
        return 0.0  # a labile modification is on no fragment, and another mass is another precursor
    shared_own, shared_other = np.nonzero(np.abs(own[:, None] - other) <= SAME_CLEAVAGE)
    after = int(np.searchsorted(shared_own, min(max(site, 1), len(match.peptide))))
    first, end = shared_other[after - 1 : after + 1]
    if min(shared_own[after] - shared_own[after - 1], end - first) < 2:
        return 0.0
    return min(chances[first:end])


def _cleavages(form: ModifiedPeptide) -> Doubles:
    """The mass before each residue, and that of them all."""
    masses = RESIDUE_MASSES[[RESIDUES.index(residue) for residue in form.peptide]] + form.shifts
    return np.r_[0.0, masses.cumsum()]
