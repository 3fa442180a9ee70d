"""Learn from a study's confident PSMs which modifications it holds, and where it was cut.

Every prior is learned once for each fold of peptides, from the other folds.
"""

from collections import Counter
from collections.abc import Iterator
from math import exp, log

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position, Site
from ionsearch.core.arrays import Floats
from ionsearch.matching.peptides.shifts.records import UNEXPECTED_SLOTS, unpacked
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftTable, tabulate_shifts
from ionsearch.matching.scoring.chances import UNNAMED_PRIOR
from ionsearch.matching.scoring.known_shifts import KnownShift, MatchType, Role
from ionsearch.predict.folds import FOLDS

# All of these are guesses.
DISCOUNT = 0.8  # of the first sighting, which may be a false match
OTHER_SITE_SHARE = 0.05  # of a modification's sightings, credited to each of its other sites
CLUSTER_GAP = 0.01  # daltons between unnamed shifts that are told apart
CLUSTER_COUNT = 3
END_DOUBT = 30  # peptides with no preference that are taken as seen


def learn_priors(shifts: ShiftTable, confident: pl.DataFrame, span: float) -> ShiftTable:
    """A prior only ever rises: the sample is too small to show that something is absent.

    `span` is the width, in daltons, of the range of unnamed shifts.
    """
    seen, peptides = _sightings(shifts, confident), confident.unique("peptide_hash")
    others = [pl.col("peptide_hash") % FOLDS != own for own in range(FOLDS)]
    tallies = [_Tally(seen.filter(other), peptides.filter(other)["peptide"], shifts) for other in others]
    sighted = {name for tally in tallies for name in tally.by_name}
    known = [
        _with_sightings(one, place, tallies) if one.name in sighted and one.role == Role.UNEXPECTED else one
        for place, one in enumerate(shifts.known)
    ]
    known = [
        _with_density(one, tallies, span) if one.role == Role.FREE and not one.is_labile else one
        for one in known
    ]
    clusters = [one for own in range(FOLDS) for one in _clusters(seen.filter(others[own]), tallies[own], own)]
    return tabulate_shifts(known + clusters, shifts.max_variable_mods)


def _sightings(shifts: ShiftTable, confident: pl.DataFrame) -> pl.DataFrame:
    """A row for each unexpected shift of each PSM."""
    forms = unpacked(confident["form"])
    psm, slot = np.nonzero(forms["entry"][:, :UNEXPECTED_SLOTS] != NO_ENTRY)
    entry, site = forms["entry"][psm, slot], forms["site"][psm, slot]
    return confident[psm].select(
        "peptide_hash",
        known=shifts.source[entry],
        is_free=shifts.arrays.entries["group"][entry] == shifts.arrays.unnamed,
        shift=forms["free_mass"][psm],
        residue=pl.col("peptide").str.slice(pl.Series(site), 1),
    )


def learn_end_priors(confident: pl.DataFrame, decoys: pl.DataFrame) -> Floats:
    """For a sample with no named enzyme: the log odds of each residue before a peptide, and at its end."""

    def counts(matches: pl.DataFrame) -> np.ndarray:
        peptides = matches.unique("peptide_hash", keep="first")
        last = [RESIDUES.index(peptide[-1]) for peptide in peptides["peptide"]]
        ends = peptides["preceding"].to_numpy(), np.array(last, int)
        return np.array([np.bincount(residues, minlength=len(RESIDUES) + 1) for residues in ends])

    priors = []
    for fold in range(FOLDS):
        seen, by_chance = (
            counts(some.filter(pl.col("peptide_hash") % FOLDS != fold)) for some in (confident, decoys)
        )
        chance = (by_chance + 5) / (by_chance + 5).sum(axis=1, keepdims=True)
        priors.append(np.log((seen / chance + END_DOUBT) / (seen.sum(axis=1, keepdims=True) + END_DOUBT)))
    return np.array(priors, np.float32)


class _Tally:
    """Counts of distinct peptides."""

    def __init__(self, seen: pl.DataFrame, peptides: pl.Series, shifts: ShiftTable) -> None:
        self.peptides, self.residues = len(peptides), Counter("".join(peptides))
        named = seen.filter(~pl.col("is_free")).unique(["peptide_hash", "known"])["known"]
        self.unnamed = seen.filter("is_free")["peptide_hash"].n_unique()
        self.by_entry = Counter(named)
        self.by_name = Counter(shifts.known[place].name for place in named)

    def log_chance(self, sightings: float, site: Site) -> float:
        chances = self.residues[site.residue] if site.residue and site.position == Position.ANYWHERE else 0
        return log(min(max(sightings, 1e-9) / max(chances, self.peptides, 1), 1.0))


def _with_sightings(entry: KnownShift, place: int, tallies: list[_Tally]) -> KnownShift:
    priors = []
    for tally, prior in zip(tallies, entry.priors, strict=True):
        shared = OTHER_SITE_SHARE * (tally.by_name[entry.name] - DISCOUNT)
        priors.append(max(prior, tally.log_chance(max(tally.by_entry[place] - DISCOUNT, shared), entry.site)))
    return entry._replace(learned=tuple(priors))


def _with_density(free: KnownShift, tallies: list[_Tally], span: float) -> KnownShift:
    """How often a residue carries a shift that has no name, a dalton."""
    rates = ((tally.unnamed - DISCOUNT) / max(tally.residues.total(), 1) / max(span, 1) for tally in tallies)
    return free._replace(learned=tuple(log(max(rate, exp(free.prior))) for rate in rates))


def _clusters(seen: pl.DataFrame, tally: _Tally, fold: int) -> Iterator[KnownShift]:
    """Unnamed shifts that several peptides share, on each residue that they were seen on."""
    clustered = (
        seen.filter("is_free")
        .sort("shift", "peptide_hash")
        .with_columns(cluster=(pl.col("shift").diff().fill_null(0) > CLUSTER_GAP).cum_sum())
    )
    for members in clustered.unique(
        ["cluster", "peptide_hash"], keep="first", maintain_order=True
    ).partition_by("cluster"):
        if members.height >= CLUSTER_COUNT:
            sightings = {"": OTHER_SITE_SHARE * members.height / 5} | Counter(members["residue"])
            for residue, count in sightings.items():
                prior = tally.log_chance(count - DISCOUNT * bool(residue), Site(residue))
                priors = tuple(prior if other == fold else -np.inf for other in range(FOLDS))
                mass = float(np.median(members["shift"].to_numpy()))
                yield KnownShift(
                    Site(residue),
                    MatchType.UNNAMED,
                    UNNAMED_PRIOR + log(CLUSTER_GAP),
                    unnamed_mass=mass,
                    learned=priors,
                )
