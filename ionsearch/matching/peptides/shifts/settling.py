"""The second step: weigh each PSM's rival explanations again, with what the whole study shows.

The priors come from the other peptides that were accepted. So a reagent that no other peptide carries stays
as unlikely as Unimod's class says, and one that many carry is as likely as any common modification.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.confidence.qvalues import best_of_each
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records
from ionsearch.matching.peptides.shifts.records import FORM, UNEXPECTED_SLOTS, unpacked
from ionsearch.matching.peptides.shifts.spelling import shift_masses
from ionsearch.matching.peptides.shifts.table import (
    ANY_RESIDUE,
    COMMON_PRIOR,
    NO_ENTRY,
    ShiftArrays,
)
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.matching.scoring.shift_masses import SAME_FORMULA, formula_numbers
from ionsearch.predict.folds import fold_of

# Guesses.
ROUNDS = 4
FEWEST_OPPORTUNITIES = 100  # so that two peptides of a tiny study do not make a modification certain
DISCOUNT = 0.5  # of a peptide; what is left of one doubtful sighting is no support
UNNAMED_DISCOUNT = 1.5  # a PSM tries many unnamed shifts, so one other peptide shares a bin by chance
OTHER_SITE_SHARE = 0.05  # of a formula's sightings, credited to each of its other sites
FAR_FETCHED_PRIOR = -3.0  # a rare name that also needs a second shift or a wrong precursor; some always fit
SHIFT_BIN = 0.025  # daltons; unnamed shifts in one bin support each other
SAME_SHIFT = 0.012  # daltons, within which an unnamed shift agrees with another

_KINDS = (("formula", "bin", "site"), ("formula", "bin"))  # of sighting: on the same kind of site, and on any
# All of a form that the rounds need: a ninth of its size, so that a whole study's fit in memory.
_BRIEF = np.dtype(
    [
        ("entry", np.int32, UNEXPECTED_SLOTS),
        *((name, FORM[name]) for name in ("free_mass", "peptide_hash", "log_odds", "is_wide", "isotope")),
    ]
)


class RivalBatch(NamedTuple):
    """The explanations of some PSMs, in order of PSM."""

    forms: Records
    counts: Int64s  # for each PSM

    @classmethod
    def of(cls, rivals: pl.Series) -> "RivalBatch":
        return cls(unpacked(rivals), (rivals.bin.size() // FORM.itemsize).to_numpy())

    def brief(self) -> "RivalBatch":
        forms = np.empty(len(self.forms), _BRIEF)
        for name in _BRIEF.names or ():
            forms[name] = self.forms[name][:, :UNEXPECTED_SLOTS] if name == "entry" else self.forms[name]
        return self._replace(forms=forms)

    def psm(self) -> Int64s:
        return np.repeat(np.arange(len(self.counts)), self.counts)


class Sightings(NamedTuple):
    """What the whole study shows."""

    opportunities: Doubles  # for each entry
    others: Sequence[pl.DataFrame]  # for each of _KINDS: by peptide, how many other peptides carry it


class Rivals(NamedTuple):
    """Explanations in order of PSM. The arrays with two axes are [rival, slot of an unexpected shift]."""

    forms: Records
    psm: Int64s
    posterior: Doubles  # among those of its PSM
    is_decoy: Bools
    prior: Doubles  # 0 in a slot that is not used
    support: Doubles  # how many other peptides carry it
    mass: Doubles
    is_unnamed: Bools

    def likeliest(self, with_decoys: bool) -> Int64s:
        """One for each PSM."""
        posterior = np.where(self.is_decoy & (not with_decoys), -1, self.posterior)
        return best_of_each(self.psm, posterior, -np.arange(len(self.psm)))

    def posterior_against(self, chosen: Int64s, named_only: bool = False) -> Doubles:
        """For each PSM, that of the rivals which give another answer than the chosen one."""
        is_against = ~self._agree_with(chosen) & ~(self.is_unnamed.any(axis=1) & named_only)
        return np.bincount(self.psm, self.posterior * is_against, len(chosen)).astype(float)

    def _agree_with(self, chosen: Int64s) -> Bools:
        """Any name of its mass agrees with an unnamed shift."""
        is_unnamed, mass = self.is_unnamed[chosen][self.psm, :, None], self.mass[chosen][self.psm, :, None]
        told = np.where(self.is_unnamed[:, None, :] & ~is_unnamed, np.inf, self.mass[:, None, :])
        fits = np.abs(told - mass) <= np.where(is_unnamed, SAME_SHIFT, SAME_FORMULA)  # [rival, theirs, own]
        return (fits[:, 0, 0] & fits[:, 1, 1]) | (fits[:, 0, 1] & fits[:, 1, 0])


def count_sightings(
    batches: Sequence[tuple[RivalBatch, Doubles]], peptides: pl.Series, shifts: ShiftArrays
) -> Sightings:
    """Each batch comes with how much its PSMs count as sightings. `peptides` are all that were accepted."""
    sightings = Sightings(_opportunities(peptides, shifts.entries, shifts.groups), [])
    for _ in range(ROUNDS):
        tallies = []
        for batch, say in batches:
            psm = batch.psm()
            seen = _seen(batch.forms, psm, shifts)
            if sightings.others:
                posterior = _weighed(batch.forms, psm, seen, sightings, shifts).posterior
            else:
                posterior = _normalised(batch.forms["log_odds"], psm)
            seen = seen.with_columns(weight=(posterior * say[psm])[seen["rival"].to_numpy()])
            tallies.append([_by_peptide(seen, kind) for kind in _KINDS])
        sightings = sightings._replace(others=list(map(_of_others, zip(*tallies, strict=True), _KINDS)))
    return sightings


def weigh_rivals(batch: RivalBatch, sightings: Sightings, shifts: ShiftArrays) -> Rivals:
    psm = batch.psm()
    return _weighed(batch.forms, psm, _seen(batch.forms, psm, shifts), sightings, shifts)


def _weighed(
    forms: Records, psm: Int64s, seen: pl.DataFrame, sightings: Sightings, shifts: ShiftArrays
) -> Rivals:
    entry, entries = forms["entry"][:, :UNEXPECTED_SLOTS], shifts.entries
    is_used, group = entry != NO_ENTRY, entries["group"][entry]
    searched = is_used * entries["prior"][entry, fold_of(forms["peptide_hash"])[:, None]]
    is_free = shifts.groups["role"][group] == Role.FREE
    is_compound = is_used[:, 1] | forms["is_wide"] | (forms["isotope"] != 0)

    support = _support(seen, sightings, len(forms))
    counted = support - np.where(is_free, UNNAMED_DISCOUNT, DISCOUNT)
    learned = np.log(np.clip(counted / sightings.opportunities[entry], np.finfo(float).tiny, 1))
    learned -= is_free * np.log(SHIFT_BIN)  # an unnamed shift's prior is a density
    prior = is_used * np.logaddexp(np.where(is_free, searched, entries["base_prior"][entry]), learned)
    is_far_fetched = is_compound & (~is_free & (prior < COMMON_PRIOR)).any(axis=1)
    log_odds = forms["log_odds"] + (prior - searched).sum(axis=1) + is_far_fetched * FAR_FETCHED_PRIOR
    return Rivals(
        forms=forms,
        psm=psm,
        posterior=_normalised(log_odds, psm),
        is_decoy=(shifts.groups["is_decoy"][group] & is_used).any(axis=1),
        prior=prior,
        support=support,
        mass=shift_masses(forms, shifts)[:, :UNEXPECTED_SLOTS],
        is_unnamed=is_used & (is_free | entries["is_cluster"][entry]),
    )


def _normalised(log_odds: Doubles, psm: Int64s) -> Doubles:
    first = np.flatnonzero(np.diff(psm, prepend=-1))
    odds = np.exp(log_odds - np.maximum.reduceat(log_odds, first)[psm])
    return odds / np.add.reduceat(odds, first)[psm]


def _opportunities(peptides: pl.Series, entries: Records, groups: Records) -> Doubles:
    """For each entry, how often it could have been seen."""
    counts = np.array([peptides.str.count_matches(residue, literal=True).sum() for residue in RESIDUES])
    of_residue = np.where(entries["residue"] == ANY_RESIDUE, counts.sum(), counts[entries["residue"]])
    is_side_chain = (entries["position"] == Position.ANYWHERE) & ~groups["is_labile"][entries["group"]]
    return np.maximum(of_residue * is_side_chain, max(len(peptides), FEWEST_OPPORTUNITIES))


def _seen(rivals: Records, psm: Int64s, shifts: ShiftArrays) -> pl.DataFrame:
    """A row for each unexpected shift of each rival."""
    rival, slot = np.nonzero(rivals["entry"][:, :UNEXPECTED_SLOTS] != NO_ENTRY)
    entries = shifts.entries[rivals["entry"][rival, slot]]
    is_unnamed = (shifts.groups["role"][entries["group"]] == Role.FREE) | entries["is_cluster"]
    return pl.DataFrame(
        {
            "rival": rival,
            "slot": slot,
            "psm": psm[rival],
            "peptide": rivals["peptide_hash"][rival],
            "formula": np.where(is_unnamed, -1, formula_numbers(shifts.groups["mass"])[entries["group"]]),
            "bin": is_unnamed * np.rint(shift_masses(rivals, shifts)[rival, slot] / SHIFT_BIN).astype(int),
            "site": entries["residue"].astype(int) * len(Position) + entries["position"],
        }
    )


def _by_peptide(seen: pl.DataFrame, kind: Sequence[str]) -> pl.DataFrame:
    """A peptide counts as much as its surest PSM."""
    return (
        seen.group_by(*kind, "peptide", "psm", maintain_order=True)
        .agg(pl.col("weight").sum().clip(0, 1))
        .group_by(*kind, "peptide", maintain_order=True)
        .agg(own=pl.col("weight").max())
    )


def _of_others(tallies: Sequence[pl.DataFrame], kind: Sequence[str]) -> pl.DataFrame:
    own = pl.col("own")
    merged = pl.concat(tallies).group_by(*kind, "peptide", maintain_order=True).agg(own.max())
    return merged.rechunk().select(*kind, "peptide", others=own.sum().over(kind) - own)


def _support(seen: pl.DataFrame, sightings: Sightings, rivals: int) -> Doubles:
    """[rival, slot]: how many other peptides carry that formula on that kind of site."""
    on_site, anywhere = (
        seen.select(*kind, "peptide")
        .join(others, on=[*kind, "peptide"], maintain_order="left")["others"]
        .to_numpy()
        for kind, others in zip(_KINDS, sightings.others, strict=True)
    )
    support = np.zeros((rivals, UNEXPECTED_SLOTS))
    support[seen["rival"].to_numpy(), seen["slot"].to_numpy()] = on_site + OTHER_SITE_SHARE * anywhere
    return support
