"""The kernels that explain a mass shift, against slow, plain versions that list every case."""

from collections import Counter
from functools import cache
from itertools import combinations_with_replacement, product
from math import log, log1p
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal import PROTON, WATER, fragments, residue_masses
from learned_shifts import learned_chemistry

from ionsearch import SearchSettings
from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import offsets_of
from ionsearch.database import rows
from ionsearch.database.digest import Digest
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.matching.peptides.shifts import lattice, measuring, placing, proposals
from ionsearch.matching.peptides.shifts.proposals import Scope, proposed, seeds_of
from ionsearch.matching.peptides.shifts.records import EXPLANATION, UNEXPECTED_SLOTS, Context
from ionsearch.matching.peptides.shifts.table import LIKELY_PAIR_PRIOR, NO_ENTRY, NO_GROUP
from ionsearch.matching.peptides.shifts.weighing import weighed
from ionsearch.matching.peptides.shortlist import SHORTLIST, empty_shortlists, enter
from ionsearch.matching.peptides.space import limits_of
from ionsearch.matching.scoring import chances, evidence
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.known_shifts import LEAST_SHIFT, LIGHTEST_RESIDUE, Role
from ionsearch.predict.folds import FOLDS
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at
from ionsearch.spectra.precursors import Hypotheses

SETTINGS = SearchSettings(variable_mods=("Oxidation@M", "Acetyl@N-term", "Methyl@E"))
CHEMISTRY, LIMITS = learned_chemistry(SETTINGS), limits_of(SETTINGS)
SHIFTS, GROUPS = CHEMISTRY.shifts, CHEMISTRY.shifts.arrays.groups
PROTEIN = "SDNELAGVTKQSAYHDFMEGKAMPEMSNFTYGRLCVNECWSTKHEYDLSAPVQ"
PROTEOME = build_proteome(Proteins(["P"], [PROTEIN], [""]), CHEMISTRY.enzyme)
CONTEXT = Context(
    PROTEOME.text, PROTEOME.marks, CHEMISTRY.alphabet.table, SHIFTS.arrays, CHEMISTRY.end_priors, LIMITS
)
CASES = {  # the peptide in the protein, what was measured, and the error of the precursor
    "one": ("QSAYHDFMEGK", "QSAY[Phospho]HDFMEGK", 0),
    "unnamed": ("QSAYHDFMEGK", "QSAYH[+271.83]DFMEGK", 0),
    "a residue's mass": ("QSAYHDFMEGK", "QSAYH[+147.0684]DFMEGK", 0),
    "a large loss": ("QSAYHDFMEGK", "QSAY[-88.4]HDFMEGK", 0),
    "two": ("QSAYHDFMEGK", "Q[Gln->pyro-Glu]SAY[Phospho]HDFMEGK", 0),
    "twice": ("SDNELAGVTK", "S[Phospho]DNELAGVT[Phospho]K", 0),
    "both ends": ("HEYDLSAPVQ", "[Formyl]-HEYDLSAPVQ-[Amidated]", 0),
    "variable": ("AMPEMSNFTYGR", "[Acetyl]-AM[Oxidation]PEM[Oxidation]SN[Deamidated]FTYGR", 0),
    "two and variable": ("AMPEMSNFTYGR", "AMPEM[Oxidation]S[Phospho]N[Deamidated]FTYGR", 0),
    "labile": ("SDNELAGVTK", "SDN[Deamidated]ELAGVTK", 21.98194),
    "isotope": ("SDNELAGVTK", "SDNELAGVT[Phospho]K", 2 * ISOTOPE_STEP),
    "wrong precursor": ("SDNELAGVTK", "SDNELAGVT[Phospho]K", -2.4),
    "disulfide": ("LCVNECWSTK", "LC[Dehydro]VNEC[Dehydro]WSTK", 0),
    "truncated": ("QSAYHDFMEGK", "QSAY[Phospho]HDFME", 0),
    "extended": ("QSAYHDFMEGK", "TKQSAYHDFMEGK", 0),
    "a loss from an alkylated residue": ("LCVNECWSTK", "LCVNEC[-31.4]WSTK", 0),
}


def width(tolerance, mass):
    return width_at.py_func(tolerance, mass)


def plain_masses(peptide):
    return residue_masses(peptide.replace("C", "C[Carbamidomethyl]"))


def peptide_of(one):
    return PROTEIN[one["start"] :][: one["length"]]


def is_in_range(shift):
    return LIMITS.min_shift <= shift <= LIMITS.max_shift and abs(shift) > LEAST_SHIFT


@cache
def spectrum_of(case):
    """Its seed, and its ions: most fragments, some less water or a phosphate, and noise."""
    peptide, peptidoform, error = CASES[case]
    random, exact = np.random.default_rng(list(CASES).index(case)), np.concatenate(fragments(peptidoform))
    seen = [
        (exact - lost)[random.random(len(exact)) < p] for lost, p in [(0, 0.6), (WATER, 0.2), (97.9769, 0.2)]
    ]
    mass = np.concatenate([*seen, [216.042], random.uniform(100, 1500, 150)])  # with a diagnostic ion
    mass, weight = (
        np.sort(mass * random.normal(1, 4e-6, len(mass))),
        1 + 3 * random.random(len(mass), np.float32),
    )
    peak = np.arange(len(mass), dtype=np.int32)
    seed = np.zeros(1, EXPLANATION)
    seed["start"], seed["length"], seed["hypothesis_prior"] = PROTEIN.index(peptide), len(peptide), -0.5
    seed["observed_mass"] = (residue_masses(peptidoform).sum() + WATER + error) * (1 + 2e-6)
    return seed, Ions(mass, weight, weight, np.ones(len(mass), np.uint8), peak, offsets_of([len(mass)]))


@cache
def entries_of(group):
    return [(entry, SHIFTS.entry(entry)) for entry in range(GROUPS["first"][group], GROUPS["end"][group])]


def sites_of(known, start, length):
    first, last = 0, length - 1
    places = {
        Position.ANYWHERE: range(length),
        Position.N_TERM: [first],
        Position.C_TERM: [last],
        Position.PROTEIN_N_TERM: [first] * (start == 0),
        Position.PROTEIN_C_TERM: [last] * (start + length == len(PROTEIN)),
    }
    return [site for site in places[known.site.position] if known.site.residue in ("", PROTEIN[start + site])]


def variable_groups(combination):
    listed = SHIFTS.arrays.combinations[combination]
    return np.repeat(listed["group"], listed["count"]).tolist()


# Proposals


def plain_measured_shift(seed, ions):
    masses = plain_masses(peptide_of(seed))
    gap, prefix = seed["observed_mass"] - masses.sum() - WATER, np.cumsum(masses)[:-1]
    plain = np.r_[prefix, masses.sum() + WATER - prefix] + PROTON
    votes = [
        (mass - fragment, width(LIMITS.fragment, fragment + gap), weight)
        for fragment, (mass, weight) in product(plain, zip(ions.mass, ions.weight, strict=True))
        if abs(mass - fragment - gap) <= measuring.REACH and abs(mass - fragment) > ISOTOPE_STEP / 2
    ]
    camps = [np.array([v for v in votes if abs(v[0] - shift) <= max(v[1], own)]) for shift, own, _ in votes]
    camps = [camp.T for camp in camps if len(camp) >= measuring.FEWEST_IONS]
    if not camps:
        return np.nan
    shifts, widths, _ = max(camps, key=lambda camp: camp[-1].sum())
    return np.average(shifts, weights=widths**-2)


def test_the_measured_shift_is_the_one_that_most_ions_agree_on():
    measured = {}
    for case in CASES:
        seed, ions = spectrum_of(case)
        [measured[case]] = measuring.measured_shifts(seed, ions, CONTEXT)
        assert measured[case] == pytest.approx(plain_measured_shift(seed[0], ions), nan_ok=True), case
    assert measured["wrong precursor"] == pytest.approx(79.9663, abs=0.003)


def test_no_shift_is_measured_from_ions_that_carry_none():
    seed, ions = spectrum_of("wrong precursor")
    seed, mass = seed.copy(), np.sort(np.concatenate(fragments("SDNELAGVTK")))
    seed["observed_mass"] = plain_masses("SDNELAGVTK").sum() + WATER + 0.7
    ions = Ions(mass, *(field[: len(mass)] for field in ions[1:-1]), offsets_of([len(mass)]))
    assert np.isnan(measuring.measured_shifts(seed, ions, CONTEXT)).all()


@cache
def likely_pairs():
    """The prior of each."""
    abundance = {
        group: max(
            known.priors[0] - log(chances.TERMINAL_FACTORS.get(known.site.position, 1))
            for _, known in entries_of(group)
        )
        for group, one in enumerate(GROUPS)
        if one["is_common"][0] and not one["is_decoy"] and not one["is_labile"]
    }
    priors = {pair: sum(map(abundance.get, pair)) for pair in combinations_with_replacement(abundance, 2)}
    return {pair: prior for pair, prior in priors.items() if prior >= LIKELY_PAIR_PRIOR}


def test_the_likely_pairs_are_those_of_common_shifts_whose_joint_prior_is_high_enough():
    pairs = SHIFTS.arrays.pairs
    found = dict(zip(pairs[["group", "second_group"]].tolist(), pairs["prior"], strict=True))
    assert found == pytest.approx(likely_pairs(), abs=1e-4)
    assert pairs["mass"].tolist() == sorted(GROUPS["mass"][list(pair)].sum() for pair in found)
    seed, ions = spectrum_of("twice")
    assert (proposed(seed, Scope.LIKELY, ions, CONTEXT)["second_group"] != NO_GROUP).any()


class Listing:
    """(start, length, combination, unexpected groups, isotope or "wide") of every explanation of a seed."""

    def __init__(self, seed, ions, scope):
        self.seed, self.scope, self.is_thorough = seed, scope, scope >= Scope.EVERYTHING
        self.own = int(seed["start"]), int(seed["length"])
        self.width = width(LIMITS.precursor, seed["observed_mass"])
        self.measured = plain_measured_shift(seed, ions)
        self.isotopes = range(chances.FIRST_ISOTOPE, proposals.END_ISOTOPE)
        self.unexpected = np.flatnonzero(
            (GROUPS["role"] == Role.UNEXPECTED) & (~GROUPS["is_decoy"] | (scope == Scope.NAMES))
        )
        # All folds have learned the same.
        self.common, self.frequent = (GROUPS[name][:, 0] == 1 for name in ("is_common", "is_frequent"))

    def gap(self, start, length, combination):
        plain = plain_masses(PROTEIN[start : start + length]).sum() + WATER
        return self.seed["observed_mass"] - plain - GROUPS["mass"][variable_groups(combination)].sum()

    def near(self, mass, reach, stretch):
        close = self.unexpected[abs(GROUPS["mass"][self.unexpected] - mass) <= reach]
        return [group for group in close.tolist() if self.holds(group, stretch)]

    def holds(self, group, stretch):
        return any(sites_of(known, *stretch) for _, known in entries_of(group))

    def __iter__(self):
        for combination in range(len(SHIFTS.arrays.combinations)):
            variable, gap = variable_groups(combination), self.gap(*self.own, combination)
            if all(self.holds(group, self.own) for group in variable):
                for groups, isotope in self.beside(len(variable), gap):
                    yield *self.own, combination, tuple(sorted(groups)), isotope
        if Scope.LIKELY <= self.scope <= Scope.EVERYTHING:
            yield from self.other_ends()

    def beside(self, variable, gap):
        if self.scope != Scope.WIDE_ERRORS:
            yield from (((), n) for n in self.isotopes if abs(gap - n * ISOTOPE_STEP) <= self.width)
        if self.scope == Scope.ISOTOPES or variable > proposals.MOST_VARIABLE_WITH_SHIFT * self.is_thorough:
            return
        if abs(gap) <= chances.WIDE_ERROR:
            yield (), "wide"
        if self.scope >= Scope.LIKELY:
            yield from self.singles(gap)
        if self.scope == Scope.LIKELY:
            for pair in likely_pairs():
                fits = abs(GROUPS["mass"][list(pair)].sum() - gap) <= self.width
                if fits and all(self.holds(group, self.own) for group in pair):
                    yield pair, 0
        if self.is_thorough and variable <= 1:
            yield from self.pairs(gap)
            yield from self.wrong_precursors(gap, self.measured - (self.gap(*self.own, 0) - gap))

    def singles(self, gap):
        for isotope in self.isotopes if self.is_thorough else (0, 1):
            left = gap - isotope * ISOTOPE_STEP
            yield from (([group], isotope) for group in self.near(left, self.width, self.own))
            if is_in_range(left) and (self.is_thorough or not isotope):
                yield [SHIFTS.arrays.unnamed], isotope
        if is_in_range(gap):
            yield [SHIFTS.arrays.unnamed_labile], 0

    def pairs(self, gap):
        common = [
            group for group in self.unexpected[self.common[self.unexpected]] if self.holds(group, self.own)
        ]
        yield from {
            (tuple(sorted([one, other])), isotope)
            for one, isotope in product(common, (0, 1))
            for other in self.near(gap - GROUPS["mass"][one] - isotope * ISOTOPE_STEP, self.width, self.own)
            if self.common[other] or not isotope
        }
        for one in common:
            if self.frequent[one] and is_in_range(gap - GROUPS["mass"][one]):
                yield [one, SHIFTS.arrays.unnamed], 0
        halves = [SHIFTS.arrays.disulfide] * 2
        left = gap - GROUPS["mass"][halves].sum()
        yield from ((halves, n) for n in (0, 1) if abs(left - n * ISOTOPE_STEP) <= self.width)

    def wrong_precursors(self, gap, measured):
        exactness = width(LIMITS.fragment, proposals.MEASURED_MASS)
        for group in self.near(gap, measuring.REACH, self.own):
            is_measured = abs(GROUPS["mass"][group] - measured) <= exactness
            if (self.common[group] or is_measured) and not GROUPS["is_labile"][group]:
                yield [group], "wide"
        if is_in_range(measured) and abs(gap - measured) > exactness:
            yield [SHIFTS.arrays.unnamed], "wide"

    def other_ends(self):
        start, length = self.own
        for new in set(range(LIMITS.shortest, length + proposals.FLANK + 1)) - {length}:
            for stretch in (start, new), (start + length - new, new):
                if stretch[0] < 0 or sum(stretch) > len(PROTEIN):
                    continue
                gap = self.gap(*stretch, 0)
                yield from ((*stretch, 0, (), n) for n in (0, 1) if abs(gap - n * ISOTOPE_STEP) <= self.width)
                if self.is_thorough and new >= LIMITS.min_length:
                    groups = self.near(gap, self.width, stretch)
                    yield from ((*stretch, 0, (group,), 0) for group in groups if self.common[group])


def unexpected_groups(one):
    return tuple(sorted(int(one[name]) for name in ("group", "second_group") if one[name] != NO_GROUP))


def shift_mass(one, group):
    return one["free_mass"] if GROUPS["role"][group] == Role.FREE else GROUPS["mass"][group]


@pytest.mark.parametrize("case", CASES)
def test_the_proposals_are_those_of_a_plain_listing(case):
    seed, ions = spectrum_of(case)
    for scope in Scope:
        found = Counter(
            (
                *one[["start", "length", "combination"]].tolist(),
                unexpected_groups(one),
                "wide" if one["is_wide"] else one["isotope"],
            )
            for one in proposed(seed, scope, ions, CONTEXT)
        )
        assert found == Counter(Listing(seed[0], ions, scope)), scope.name
    assert found


@pytest.mark.parametrize("case", CASES)
def test_each_proposal_accounts_for_the_precursor_and_has_its_prior(case):
    seed, ions = spectrum_of(case)
    for one in proposed(seed, Scope.EVERYTHING, ions, CONTEXT):
        peptide, end = peptide_of(one), one["start"] + one["length"]
        variable = GROUPS["mass"][variable_groups(one["combination"])]
        assert one["expected_mass"] == pytest.approx(plain_masses(peptide).sum() + WATER + variable.sum())
        shifts = sum(shift_mass(one, group) for group in unexpected_groups(one))
        error = one["observed_mass"] - one["expected_mass"] - shifts - one["isotope"] * ISOTOPE_STEP
        if one["is_wide"]:
            prior = chances.INEXACT_PRIOR if abs(error) < chances.INEXACT_ERROR else chances.WIDE_PRIOR
        else:
            assert error == pytest.approx(np.nan_to_num(one["error"]), abs=1e-4)
            prior = chances.ISOTOPE_PRIORS[one["isotope"] - chances.FIRST_ISOTOPE]
        if not np.isnan(one["error"]):
            scale = width(LIMITS.precursor_spread, one["observed_mass"])
            prior += log(6 * 3**0.5 / (np.pi * (3 + (error / scale) ** 2) ** 2) / scale)  # Student's t
        is_truncated = f"K{PROTEIN}"[one["start"]] not in "KR" or (
            end < len(PROTEIN) and peptide[-1] not in "KR"
        )
        prior += is_truncated * chances.TRUNCATION_PRIOR + chances.LENGTH_WEIGHT * log(len(peptide) / 10)
        prior += sum(map(peptide[:-1].count, "KR")) * chances.MISSED_CLEAVAGE_PRIOR
        assert one["prior"] == pytest.approx(prior + seed["hypothesis_prior"][0], abs=0.01)
        assert (one["is_truncated"], one["variable_mods"]) == (is_truncated, len(variable))
        assert one["is_excluded"] == (len(peptide) < LIMITS.min_length)


@pytest.mark.parametrize("case", ["one", "twice", "variable", "truncated"])
def test_a_decoy_peptide_gets_the_explanations_that_it_would_get_as_a_target(case):
    seed, ions = spectrum_of(case)
    decoy_start, decoy_seed = PROTEOME.offsets[1], seed.copy()
    decoy_seed["start"] += decoy_start
    swapped = CONTEXT._replace(text=np.roll(PROTEOME.text, decoy_start))
    target, decoy = (
        weighed(proposed(one, Scope.EVERYTHING, ions, context), finder_of(ions), context)
        for one, context in [(seed, CONTEXT), (decoy_seed, swapped)]
    )
    assert decoy["is_decoy"].all() and not target["is_decoy"].any()
    for name in set(EXPLANATION.names) - {"start", "is_decoy"}:
        np.testing.assert_array_equal(target[name], decoy[name], name)


# Scores and placements


def finder_of(ions):
    return evidence.new_finder(ions, LIMITS.fragment)


class Weights:
    """What the ions of one spectrum say for a fragment."""

    def __init__(self, ions):
        self.ions, self.best = ions, cache(self.best)

    def best(self, mass):
        """The weight of its best ion less the cost of the error, the whole weight, and the error."""
        error = (self.ions.mass - mass) / width(LIMITS.fragment, mass)
        found = [
            (self.ions.weight[ion] - evidence.ERROR_COST * error[ion] ** 2, self.ions.weight[ion], error[ion])
            for ion in np.flatnonzero(abs(error) <= 1)
        ]
        return max([(0.0, 0.0, 0.0), *found])

    def quick(self, mass, loss, _):
        return max(self.best(mass)[0], self.best(mass - loss)[0] - evidence.LOSS_COST)

    def exact(self, mass, loss, own_loss):
        def weight(lost):
            _, whole, error = self.best(mass - lost)
            return whole - 2 * log1p((evidence.SPREADS * error) ** 2 / 3)

        satellite = max(weight(WATER), weight(own_loss)) - evidence.SATELLITE_COST
        return max(0, weight(0), weight(loss) - evidence.LOSS_COST, evidence.SATELLITE_SHARE * satellite)


class Placed(NamedTuple):
    group: int
    holder: int | str  # a residue or a terminus, which holds one shift at most
    site: int
    prior: float
    mass: float
    loss: float


def site_cost(known, mass, site, one):
    peptide = peptide_of(one)
    is_inside = 0 < site < len(peptide) - 1
    if known.role == Role.FREE and min(abs(RESIDUE_MASSES - mass)) < lattice.SAME_RESIDUE:
        return chances.INSERTION_PRIOR * is_inside
    if known.site.position != Position.ANYWHERE or known.role == Role.VARIABLE:
        return 0
    left = plain_masses(peptide)[site] + mass
    if known.role == Role.FREE and is_inside and left < LIGHTEST_RESIDUE:
        return -np.inf
    return chances.HINDERED_PRIOR * (site == len(peptide) - 1 and peptide[site] in "KR")


def choices_of(group, one, weights):
    """Each place for one shift, with the prior of its likeliest name there."""

    def prior_of(known):
        less_loss = (one["observed_mass"] + PROTON - known.loss) * (known.loss > 0)
        marker = max(weights.best(known.marker)[0], weights.best(less_loss)[0])
        # A decoy has its model's sites, but none of the support that the run gives it.
        prior = known.prior if GROUPS["is_decoy"][group] else known.priors[one["peptide_hash"] % FOLDS]
        return prior + lattice.MARKER_SHARE * marker

    stretch, mass, best = (int(one["start"]), int(one["length"])), shift_mass(one, group), {}
    possible = [known for _, known in entries_of(group) if sites_of(known, *stretch)]
    if GROUPS["is_labile"][group]:
        return [Placed(group, "precursor", NO_SITE, max(map(prior_of, possible)), 0.0, 0.0)]
    for known in possible:
        position, loss = known.site.position, max(possible, key=prior_of).loss
        on_residue = position == Position.ANYWHERE or (known.site.residue and known.role != Role.VARIABLE)
        for site in sites_of(known, *stretch):
            holder = site if on_residue else "N" if position.at_n_term else "C"
            choice = Placed(
                group, holder, site, prior_of(known) + site_cost(known, mass, site, one), mass, loss
            )
            best[holder] = max(best.get(holder, choice), choice)
    return [choice for choice in best.values() if choice.prior > -np.inf]


def isomers_of(one, weights):
    groups = [*unexpected_groups(one), *variable_groups(one["combination"])]
    isomers = {}
    for isomer in product(*(choices_of(group, one, weights) for group in groups)):
        holders = [shift.holder for shift in isomer if shift.site != NO_SITE]
        if len(set(holders)) == len(holders):
            isomers[frozenset(isomer)] = isomer
    return list(isomers.values())


def cleavages_of(isomer, masses, weigh):
    """(cleavage, weight of its b ion, of its y ion), but for those that a disulfide spans."""
    for cut in range(len(masses) - 1):
        in_b = [shift for shift in isomer if 0 <= shift.site <= cut]
        in_y = [shift for shift in isomer if shift.site > cut]
        if sum(shift.group == SHIFTS.arrays.disulfide for shift in in_b) != 1:
            b, y = sum(masses[: cut + 1]) + PROTON, sum(masses[cut + 1 :]) + WATER + PROTON
            yield cut, *(
                weigh(mass + sum(s.mass for s in held), max((s.loss for s in held), default=0), own_loss)
                for mass, held, own_loss in [(b, in_b, CARBON_MONOXIDE), (y, in_y, AMMONIA)]
            )  # fmt: skip


@cache
def explanations_of(case):
    """Weighed: the best of each shape, and others at random."""
    seed, ions = spectrum_of(case)
    every = np.concatenate(
        [proposed(seed, scope, ions, CONTEXT) for scope in (Scope.EVERYTHING, Scope.NAMES)], dtype=EXPLANATION
    )
    every = every[np.argsort(-weighed(every, finder_of(ions), CONTEXT)["score"], kind="stable")]
    shapes = np.c_[
        GROUPS["role"][every["group"]],
        every["second_group"] == NO_GROUP,
        every["group"] == every["second_group"],
        every["variable_mods"],
    ]
    firsts = np.unique(shapes, axis=0, return_index=True)[1]
    return every[np.union1d(firsts, np.random.default_rng(0).choice(len(every), 8))]


@pytest.mark.parametrize("case", CASES)
def test_the_score_is_that_of_the_best_of_all_isomers(case):
    weights = Weights(spectrum_of(case)[1])
    for one in explanations_of(case):
        masses = plain_masses(peptide_of(one)).tolist()
        scores = [
            sum(shift.prior for shift in isomer)
            + sum(
                evidence.cleavage_evidence.py_func(b, y, cut == 0)
                for cut, b, y in cleavages_of(isomer, masses, weights.quick)
            )
            for isomer in isomers_of(one, weights)
        ]
        assert one["score"] == pytest.approx(max(scores, default=-np.inf) + one["prior"], abs=0.02)


def plain_log_odds(isomer, masses, weigh, outlook):
    def said(weight, seen, missed):
        return max(weight + seen, missed) if weight > 0 else missed

    total = sum(shift.prior for shift in isomer)
    for cut, b, y in cleavages_of(isomer, masses, weigh):
        b = said(b, outlook.b_seen[cut], outlook.b_missed[cut])
        y = said(y, outlook.y_seen[cut], outlook.y_missed[cut])
        total += placing.TRUST * (max(b, y) + placing.SECOND_ION_SHARE * min(b, y))
    return total


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_sites_and_their_probabilities_are_those_that_summing_all_isomers_gives(case, is_exact):
    ions, explanations = spectrum_of(case)[1], explanations_of(case)
    weights, explanations = Weights(ions), explanations[np.isfinite(explanations["score"])]
    lengths, every = explanations["length"], np.arange(len(explanations))
    predicted = np.random.default_rng(0).random((lengths.sum(), 4), np.float32) ** 4
    outlook = placing.Outlook.usual(lengths).with_prediction(predicted, every % 2 == 0)
    forms = placing.placed(explanations, outlook, every, finder_of(ions), CONTEXT, is_exact)
    for form, first in zip(forms, outlook.offsets, strict=False):
        isomers, masses = isomers_of(form, weights), plain_masses(peptide_of(form)).tolist()
        own, weigh = (
            outlook._make(odds[first:] for odds in outlook),
            weights.exact if is_exact else weights.quick,
        )
        log_odds = np.array([plain_log_odds(isomer, masses, weigh, own) for isomer in isomers])
        total = np.logaddexp.reduce(log_odds)
        assert form["log_odds"] == pytest.approx(total + form["prior"], abs=0.02)

        slots = np.flatnonzero(form["entry"] != NO_ENTRY)
        groups = SHIFTS.arrays.entries["group"][form["entry"][slots]]
        assert ((GROUPS["role"][groups] == Role.VARIABLE) == (slots >= UNEXPECTED_SLOTS)).all()
        told = list(zip(groups.tolist(), form["site"][slots].tolist(), strict=True))
        listed = [sorted((shift.group, shift.site) for shift in isomer) for isomer in isomers]
        assert max(log_odds[[one == sorted(told) for one in listed]]) == pytest.approx(
            max(log_odds), abs=0.02
        )
        for slot, (group, site) in zip(slots, told, strict=True):
            expected = min(np.exp(log_odds - total) @ [one.count((group, site)) for one in listed], 1)
            assert form["site_probability"][slot] == pytest.approx(
                np.nan if site == NO_SITE else expected, abs=0.005, nan_ok=True
            )


def test_the_cases_hold_every_shape_of_explanation():
    every = np.concatenate([explanations_of(case) for case in CASES])
    assert np.isinf(every["score"]).any()
    every = every[np.isfinite(every["score"]) & (every["group"] != NO_GROUP)]
    groups, is_twice = GROUPS[every["group"]], every["group"] == every["second_group"]
    is_pair = (every["second_group"] != NO_GROUP) & ~is_twice
    for shape in ~is_pair & ~is_twice, is_pair, is_twice, groups["is_labile"], groups["is_decoy"]:
        assert {0, 1} <= set(every["variable_mods"][shape])
    assert set(groups["role"]) == {Role.UNEXPECTED, Role.FREE, Role.DISULFIDE}
    assert every["variable_mods"].max() == SETTINGS.max_variable_mods


# Seeds and shortlists


def test_a_seed_is_its_rows_plain_peptide_with_the_same_variable_modifications():
    digest = Digest(PROTEOME, CHEMISTRY.alphabet.table, CHEMISTRY.rules, 10**6, 0)
    peptides, random = digest.peptides, np.random.default_rng(0)
    found = random.choice(np.concatenate(list(digest)), (40, 6))
    found[np.arange(6) >= random.integers(7, size=(40, 1))] = rows.NO_ROW
    precursors = Precursors(np.arange(40) // 2, random.integers(2, 5, 40), random.uniform(800, 2000, 40))
    hypotheses = Hypotheses(precursors, -random.random(40), np.ones(40, bool))
    seeds = seeds_of(found, hypotheses, peptides, SHIFTS.arrays.combinations)

    queries = np.nonzero(found != rows.NO_ROW)[0]
    for name, expected in zip(("spectrum", "charge", "observed_mass"), precursors, strict=True):
        assert seeds[name].tolist() == expected[queries].tolist()
    assert seeds["hypothesis_prior"] == pytest.approx(hypotheses.prior[queries])
    for seed, row in zip(seeds, found[found != rows.NO_ROW].tolist(), strict=True):
        codes = peptides.text[rows.row_start.py_func(row) :][: rows.row_length.py_func(row)]
        letters = [CHEMISTRY.alphabet.letters[code] for code in codes]
        plain = PROTEOME.text[seed["start"] :][: seed["length"]]
        assert [RESIDUES[code] for code in plain] == [letter.residue for letter in letters]
        carried = [one.name for own in letters for one in (own.side_chain, own.terminal) if one]
        named = [entries_of(group)[0][1].name for group in variable_groups(seed["combination"])]
        assert sorted(named) == sorted(name for name in carried if name != "Carbamidomethyl")
    # The index holds no variable modification but oxidised methionine, and no peptide here has over two.
    assert {len(variable_groups(combination)) for combination in seeds["combination"]} == {0, 1, 2}


@given(
    st.lists(st.tuples(st.integers(0, 1), st.integers(1, 14), st.integers(-5, 30)), min_size=30, max_size=90)
)
def test_a_shortlist_holds_the_best_explanation_of_each_of_the_best_sequences(entered):
    explanations, shortlists = np.zeros(len(entered), EXPLANATION), empty_shortlists(2)
    explanations["spectrum"], explanations["peptide_hash"], explanations["score"] = np.transpose(entered)
    explanations["score"][explanations["score"] < 0] = -np.inf
    explanations["seed"] = np.arange(len(entered))
    for part in np.array_split(explanations, 2):
        enter(shortlists, part)
    for spectrum, shortlist in enumerate(shortlists):
        best = {}
        for place, (own, sequence, score) in sorted(enumerate(entered), key=lambda one: -one[1][-1]):
            if own == spectrum and score >= 0:
                best.setdefault(sequence, place)  # of equal scores, the earlier stands
        assert shortlist["seed"][np.isfinite(shortlist["score"])].tolist() == [*best.values()][:SHORTLIST]
