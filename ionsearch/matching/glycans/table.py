"""All that a precursor may hold beside its peptide: glycans, an adduct and heavy isotopes."""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ionsearch.chemistry.glycans import SUGAR_MASSES, Glycan, GlycanLists, Linkage
from ionsearch.chemistry.masses import AMMONIA, ELEMENTS, ISOTOPE_STEP, WATER, formula_mass
from ionsearch.core.arrays import Doubles, Int64s, Records

_SODIUM, _IRON = 22.98976928, 55.9349375


class Adduct(NamedTuple):
    name: str  # Unimod's
    mass: float
    chance: float


# The chances and costs are guesses, from general knowledge. A run's sample then corrects them.
ADDUCTS = (
    Adduct("", 0.0, 0.96),
    Adduct("Ammonium", AMMONIA, 0.02),
    Adduct("Cation:Na", _SODIUM - ELEMENTS["H"], 0.01),
    Adduct("Cation:Fe[III]", _IRON - 3 * ELEMENTS["H"], 0.01),
)
ISOTOPE_CHANCES = {-1: 0.01, 0: 0.72, 1: 0.19, 2: 0.06, 3: 0.02}
SUGAR_COSTS = Glycan(0.2, 0.1, 1.0, 0.2, 0.8, 1.5, 1.5, 2.0, 1.5, 2.0)  # type: ignore[arg-type]
# What a glycopeptide may carry beside a listed glycan. None is reported, but each casts doubt on the glycans
# that it mimics: an acetyl passes for a HexNAc in place of a Hex, with an isotope error.
UNLISTED_GROUPS = {
    "acetyl": formula_mass("C2H2O"), "methyl": formula_mass("CH2"), "sulfate": formula_mass("O3S"),
    "oxygen": ELEMENTS["O"], "carbamidomethyl": formula_mass("C2H3NO"), "formyl": formula_mass("CO"),
    "water lost": -WATER, "ammonia lost": -AMMONIA,
}  # fmt: skip
UNLISTED_SHARES = np.array([0.005] * len(UNLISTED_GROUPS) + [0.04])  # the last is for any other group
FURTHER_SITE_PRIOR = log(0.2)  # for each O-glycan after the first
MOST_O_GLYCANS = 4  # on a peptide
MOST_O_TOTALS = 1000  # the likeliest sums of them are kept
DECOY_SHIFTS = (3.0, 30.0)  # daltons between a decoy glycan and its model, up or down

LOAD = np.dtype(
    [
        ("mass", np.float64),
        ("prior", np.float64),
        ("total", np.int32),  # place in GlycanTable.totals
        ("fewest_sites", np.int8),
        ("linkage", np.int8),
        ("isotope", np.int8),
        ("adduct", np.int8),
        ("is_decoy", np.bool_),
    ],
    align=True,
)


class Total(NamedTuple):
    """All the glycans of a peptide, taken together."""

    glycan: Glycan
    linkage: Linkage
    prior: float
    fewest_sites: int = 1


class GlycanTable(NamedTuple):
    totals: list[Total]
    counts: Int64s  # [total, sugar]
    o_priors: dict[Glycan, float]  # of the glycans of single sites
    loads: Records  # by mass, with decoys
    unlisted_shares: Doubles = UNLISTED_SHARES

    @property
    def target_loads(self) -> Records:
        return self.loads[~self.loads["is_decoy"]]


def tabulate_glycans(lists: GlycanLists) -> GlycanTable:
    o_priors = _priors(lists.o)
    totals = [Total(glycan, Linkage.N, prior) for glycan, prior in _priors(lists.n).items()]
    totals += _sums(o_priors)
    counts = np.array([total.glycan for total in totals], np.int64)
    return GlycanTable(totals, counts, o_priors, _loads(totals, counts @ SUGAR_MASSES))


def _priors(glycans: Sequence[Glycan]) -> dict[Glycan, float]:
    """Small glycans of the usual sugars are the likelier."""
    distinct = sorted(set(glycans))
    costs = np.array([np.dot(glycan, SUGAR_COSTS) for glycan in distinct])
    return dict(zip(distinct, (-costs - logsumexp(-costs)).tolist(), strict=True)) if distinct else {}


def _sums(priors: dict[Glycan, float]) -> list[Total]:
    """Each sum has the prior of the likeliest way to make it."""
    totals = {glycan: Total(glycan, Linkage.O, prior) for glycan, prior in priors.items()}
    for count in range(2, MOST_O_GLYCANS + 1):
        more = dict(totals)
        for total in totals.values():
            for glycan, own in priors.items() if total.fewest_sites == count - 1 else ():
                both, prior = total.glycan.plus(glycan), total.prior + own + FURTHER_SITE_PRIOR
                known = more.setdefault(both, Total(both, Linkage.O, prior, count))
                more[both] = known._replace(prior=max(known.prior, prior))
        likeliest = sorted(more.values(), key=lambda total: (total.fewest_sites > 1, -total.prior))
        totals = {total.glycan: total for total in likeliest[: max(MOST_O_TOTALS, len(priors))]}
    return list(totals.values())


def _loads(totals: list[Total], masses: Doubles) -> Records:
    shape = len(totals), len(ADDUCTS), len(ISOTOPE_CHANCES), 2
    total, adduct, step, is_decoy = np.indices(shape).reshape(len(shape), -1)
    loads = np.zeros(len(total), LOAD)
    loads["total"], loads["adduct"], loads["is_decoy"] = total, adduct, is_decoy
    loads["isotope"] = np.array(list(ISOTOPE_CHANCES))[step]
    loads["linkage"] = np.array([one.linkage for one in totals])[total]
    loads["fewest_sites"] = np.array([one.fewest_sites for one in totals])[total]
    loads["mass"] = np.where(is_decoy, _decoy_masses(masses)[total], masses[total])
    loads["mass"] += np.array([one.mass for one in ADDUCTS])[adduct] + loads["isotope"] * ISOTOPE_STEP
    loads["prior"] = np.array([one.prior for one in totals])[total]
    loads["prior"] += np.log([one.chance for one in ADDUCTS])[adduct]
    loads["prior"] += np.log(list(ISOTOPE_CHANCES.values()))[step]
    return loads[np.argsort(loads["mass"], kind="stable")]


def _decoy_masses(masses: Doubles) -> Doubles:
    """Whole daltons away, with the mass defect of sugars, so that they fit a precursor as often by chance."""
    generator, (least, most) = np.random.default_rng(0), DECOY_SHIFTS
    steps = generator.uniform(least, most, len(masses)).round() * generator.choice([-1, 1], len(masses))
    return masses + steps * SUGAR_MASSES[0] / round(SUGAR_MASSES[0]) + generator.normal(0, 0.02, len(masses))
