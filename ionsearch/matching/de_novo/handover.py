"""Put each spectrum's reading beside its PSMs, and let it cast doubt on the name of a modification.

A reading cannot spell an unexpected modification, so other letters at its place prove nothing. Only other
cleavages do. Between the nearest cleavages that the two share, each must have one that the other lacks:

    PSM      | N[Deamidated] |    | K[Acetyl] |    | G | A[Methyl] |    | S[Methyl] | A |
    reading  | D             |    | A   | V   |    | one residue   |    | A |     T     |
               no conflict          no conflict      no conflict          a conflict

A reading may also be sure only for want of the right letter. So the peaks must show more of its own
cleavages there than of the PSM's.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, RESIDUES, WATER, Tolerance
from ionsearch.chemistry.proforma import ModifiedPeptide, parse_own
from ionsearch.chemistry.ranges import SITE_SOURCES, at_likeliest_sites
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.arrays import Doubles
from ionsearch.core.frames import with_looked_up
from ionsearch.matching.schema import CONFIDENT_READING, Details, PeaksOf, Source
from ionsearch.spectra.batch import PeakLists

SAME_CLEAVAGE = 0.05  # daltons; K for Q is no other cleavage, as a stand-in need not be exact
SUREST = 0.99  # the reading and the PSM rest on the same peaks, so neither may overrule the other; a guess
UNCALIBRATED = 1.5  # times the fragment tolerance, since the peaks are as they were read; a guess
_KEYS = ["run", "spectrum_id"]


class Conflict(NamedTuple):
    """The cleavages that only one side has, each as the mass of the residues before it."""

    of_match: Doubles
    of_reading: Doubles
    total: float
    chance: float  # of the reading's least sure residue there

    def is_borne_out(self, peaks: PeakLists, tolerance: Tolerance) -> bool:
        def shown(cleavages: Doubles) -> int:
            masses = np.r_[cleavages, self.total - cleavages + WATER]  # of the b and the y ions
            mz = np.r_[masses, masses / 2] + PROTON
            heights = peaks.height_near(mz, UNCALIBRATED * (tolerance.da + 1e-6 * tolerance.ppm * mz))
            return int(heights.reshape(-1, len(cleavages)).any(axis=0).sum())

        return shown(self.of_reading) > shown(self.of_match)


def with_readings(source: Source, readings: pl.DataFrame, unimod: Unimod) -> Source:
    """`readings` are rows of denovo.tsv. They enter after the scores and q-values of PSMs are final."""
    tolerances = {name: Tolerance.parse(run.facts["fragment_tol"]) for name, run in source.runs.items()}

    def settle(psms: pl.DataFrame, details: Details) -> pl.DataFrame:
        assert source.settle and source.peaks
        psms = source.settle(psms, details)
        psms = with_looked_up(psms, readings.select(*_KEYS, de_novo="peptidoform"), _KEYS)
        return with_doubted_names(psms, readings, source.peaks, tolerances, unimod)

    return source._replace(settle=settle)


def with_doubted_names(
    psms: pl.DataFrame,
    readings: pl.DataFrame,
    peaks_of: PeaksOf,
    tolerances: Mapping[str, Tolerance],
    unimod: Unimod,
) -> pl.DataFrame:
    """Multiply the odds that a name is wrong by the odds of a confident reading that conflicts with it."""
    # A reading is of the spectrum's main peptide, and says nothing of a co-eluting one.
    is_judged = pl.col("modification_pep").is_not_null() & (pl.col("rank") == 1)
    judged = (
        psms.select(*_KEYS, *SITE_SOURCES, is_judged=is_judged)
        .with_row_index("row")
        .filter("is_judged")
        .join(readings.select(*_KEYS, "residue_probabilities", reading="peptidoform").drop_nulls(), on=_KEYS)
    )
    conflicts = {row["row"]: own for row in judged.iter_rows(named=True) if (own := _conflicts(row, unimod))}
    if not conflicts:
        return psms
    disputed, against = psms.select(_KEYS)[list(conflicts)], np.zeros(psms.height)
    peaks = peaks_of(disputed)
    for place, (row, run) in enumerate(zip(conflicts, disputed["run"], strict=True)):
        for conflict in conflicts[row]:
            if conflict.is_borne_out(peaks.take(np.array([place])), tolerances[run]):
                against[row] = max(against[row], min(conflict.chance, SUREST))
    pep, chance = pl.col("modification_pep"), pl.lit(pl.Series(against))
    raised = pep * chance / (pep * chance + (1 - pep) * (1 - chance))
    return psms.with_columns(modification_pep=pl.when(chance > 0).then(raised).otherwise(pep))


def _conflicts(row: Mapping[str, Any], unimod: Unimod) -> list[Conflict]:
    """The confident ones, around each unexpected modification."""
    chances = [float(text) for text in row["residue_probabilities"].split(";")]
    if max(chances) < CONFIDENT_READING:
        return []
    match = parse_own(at_likeliest_sites(row), unimod)
    own, other = _cleavages(match), _cleavages(parse_own(row["reading"], unimod))
    if not match.is_placed or abs(own[-1] - other[-1]) > SAME_CLEAVAGE:
        return []  # a labile modification is on no fragment, and another mass is another precursor
    shared = np.argwhere(np.abs(own[:, None] - other) <= SAME_CLEAVAGE)
    second, found = (row["second_modification"] or "").partition("@")[2], []
    for site in (int(site) for site in (row["modification_site"], second) if site not in (None, "")):
        after = int(np.searchsorted(shared[:, 0], np.clip(site, 1, len(match.peptide))))
        (own_first, first), (own_end, end) = shared[after - 1 : after + 1]
        if min(own_end - own_first, end - first) > 1:
            inner = own[own_first + 1 : own_end], other[first + 1 : end]
            found.append(Conflict(*inner, own[-1], min(chances[first:end])))
    return [conflict for conflict in found if conflict.chance >= CONFIDENT_READING]


def _cleavages(form: ModifiedPeptide) -> Doubles:
    """The mass before each residue, and that of them all."""
    masses = RESIDUE_MASSES[[RESIDUES.index(residue) for residue in form.peptide]] + form.shifts
    return np.r_[0.0, masses.cumsum()]
