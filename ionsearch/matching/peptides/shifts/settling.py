"""The second step: weigh each PSM's rival explanations again, with what the whole study shows.

The priors come from the other peptides that were accepted. So a reagent that no other peptide carries stays
as unlikely as Unimod's class says, and one that many carry is as likely as any common modification.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.confidence.qvalues import best_of_each
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records
from ionsearch.matching.peptides.shifts.known import Role
from ionsearch.matching.peptides.shifts.records import FORM, UNEXPECTED_SLOTS, unpacked
from ionsearch.matching.peptides.shifts.spelling import shift_masses
from ionsearch.matching.peptides.shifts.table import (
    ANY_RESIDUE,
    COMMON_PRIOR,
    NO_ENTRY,
    SAME_FORMULA,
    ShiftArrays,
    formula_numbers,
)
from ionsearch.predict.folds import fold_of

# Guesses.
ROUNDS = 4
FEWEST_OPPORTUNITIES = 100  # so that two peptides of a tiny study do not make a modification certain
DISCOUNT = 0.5  # of a peptide; what is left of one doubtful sighting is no support
OTHER_SITE_SHARE = 0.05  # of a formula's sightings, credited to each of its other sites
FAR_FETCHED_PRIOR = -3.0  # a rare name that also needs a second shift or a wrong precursor; some always fit
SHIFT_BIN = 0.025  # daltons; unnamed shifts in one bin support each other
SAME_SHIFT = 0.012  # daltons, within which an unnamed shift agrees with another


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


def weigh_rivals(rivals: pl.Series, say: Doubles, peptides: pl.Series, shifts: ShiftArrays) -> Rivals:
    """`say` is how much each PSM counts as a sighting, and `peptides` are all that were accepted."""
    forms = unpacked(rivals)
    psm = np.repeat(np.arange(len(rivals)), (rivals.bin.size() // FORM.itemsize).to_numpy())
    entry = forms["entry"][:, :UNEXPECTED_SLOTS]
    is_used, entries = entry != NO_ENTRY, shifts.entries[entry]
    groups, opportunities = (
        shifts.groups[entries["group"]],
        _opportunities(peptides, shifts.entries, shifts.groups)[entry],
    )
    searched = is_used * shifts.entries["prior"][entry, fold_of(forms["peptide_hash"])[:, None]]
    is_free = groups["role"] == Role.FREE
    is_compound = is_used[:, 1] | forms["is_wide"] | (forms["isotope"] != 0)

    posterior = _normalised(forms["log_odds"], psm)
    for _ in range(ROUNDS):
        support = _support(forms, posterior * say[psm], psm, shifts)
        learned = np.log(np.clip((support - DISCOUNT) / opportunities, np.finfo(float).tiny, 1))
        learned -= is_free * np.log(SHIFT_BIN)  # an unnamed shift's prior is a density
        prior = is_used * np.logaddexp(entries["base_prior"], learned)
        is_far_fetched = is_compound & (~is_free & (prior < COMMON_PRIOR)).any(axis=1)
        log_odds = forms["log_odds"] + (prior - searched).sum(axis=1) + is_far_fetched * FAR_FETCHED_PRIOR
        posterior = _normalised(log_odds, psm)
    return Rivals(
        forms=forms,
        psm=psm,
        posterior=posterior,
        is_decoy=(groups["is_decoy"] & is_used).any(axis=1),
        prior=prior,
        support=support,
        mass=shift_masses(forms, shifts)[:, :UNEXPECTED_SLOTS],
        is_unnamed=is_used & (is_free | (entries["is_cluster"])),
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


def _support(rivals: Records, weight: Doubles, psm: Int64s, shifts: ShiftArrays) -> Doubles:
    """[rival, slot]: how many other peptides carry that formula on that kind of site."""
    rival, slot = np.nonzero(rivals["entry"][:, :UNEXPECTED_SLOTS] != NO_ENTRY)
    entries = shifts.entries[rivals["entry"][rival, slot]]
    is_unnamed = (shifts.groups["role"][entries["group"]] == Role.FREE) | entries["is_cluster"]
    seen = pl.DataFrame(
        {
            "psm": psm[rival],
            "peptide": rivals["peptide_hash"][rival],
            "formula": np.where(is_unnamed, -1, formula_numbers(shifts.groups["mass"])[entries["group"]]),
            "bin": is_unnamed * np.rint(shift_masses(rivals, shifts)[rival, slot] / SHIFT_BIN).astype(int),
            "site": entries["residue"].astype(int) * len(Position) + entries["position"],
            "weight": weight[rival],
        }
    )

    def of_others(*kind: str) -> Doubles:
        by_peptide = (
            seen.group_by(*kind, "peptide", "psm", maintain_order=True)
            .agg(pl.col("weight").sum().clip(0, 1))
            .group_by(*kind, "peptide", maintain_order=True)
            .agg(own=pl.col("weight").max())
            .with_columns(others=pl.col("own").sum().over(kind) - pl.col("own"))
        )
        return seen.join(by_peptide, on=[*kind, "peptide"], maintain_order="left")["others"].to_numpy()

    support = np.zeros((len(rivals), UNEXPECTED_SLOTS))
    support[rival, slot] = of_others("formula", "bin", "site") + OTHER_SITE_SHARE * of_others(
        "formula", "bin"
    )
    return support
