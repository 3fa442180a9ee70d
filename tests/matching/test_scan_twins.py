"""The scans of the index, against slow, plain versions that look at every peptide."""

from collections import Counter
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pytest
from learned_shifts import learned_chemistry

from ionsearch import SearchSettings
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUES, Tolerance
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import offsets_of
from ionsearch.database.digest import Digest
from ionsearch.database.index import (
    FAR_LENGTH,
    INNER_LENGTH,
    NO_TAG_LETTER,
    PREFIX_LENGTH,
    SUFFIX_LENGTH,
    index_slices,
)
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.database.rows import BIN_SHIFT, LENGTH_BITS, MASS_SHIFT, NO_ROW, UNITS_PER_DALTON
from ionsearch.matching.peptides.scans import prefilter as first_step
from ionsearch.matching.peptides.scans.near import scan_near_precursor
from ionsearch.matching.peptides.scans.prefilter import Effort, Reach, no_survivors, prefilter
from ionsearch.matching.peptides.scans.survivors import (
    NAMED_BONUS,
    TRUNCATION_POINTS,
    UNLIKELY,
    scan_survivors,
    shift_points,
)
from ionsearch.matching.peptides.scans.variable import scan_offsets, tabulate_offsets
from ionsearch.matching.peptides.scans.window import PREFIX_TAGS, SUFFIX_TAGS, scan_window
from ionsearch.matching.peptides.space import limits_of, tag_digits
from ionsearch.matching.scoring.canvas import MISSED_POINTS, NO_SCORE, POINTS, TIE_BITS, no_leaders
from ionsearch.matching.scoring.chances import FIRST_ISOTOPE, ISOTOPE_PRIORS, WIDE_ERROR
from ionsearch.predict.tags.ranking import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import LIGHTEST_MEASURED, Ions

SETTINGS = SearchSettings(fixed_mods=("Dimethyl@N-term",), variable_mods=("Oxidation@M",), max_length=16)
CHEMISTRY = learned_chemistry(SETTINGS)
LIMITS = limits_of(SETTINGS).with_tolerances(Tolerance(da=0.2), Tolerance(ppm=30.0))
TAGS, KINDS = 40, 8
PHOSPHATE, OXYGEN = 79.96633, 15.99491


class Peptide(NamedTuple):
    row: int
    mass: float
    b: list[int]  # the neutral mass of each fragment, in units, from the shortest to the whole
    y: list[int]
    tags: tuple[int, int]  # its prefix and its suffix; -1 if no tag spells it
    has_far_tag: tuple[bool, bool]


def read_row(row, peptides, digits):
    start, length = divmod(row % 2**MASS_SHIFT, 2**LENGTH_BITS)
    letters = peptides.text[start : start + length]
    units, ends = peptides.units[letters], (digits[letters], digits[letters[::-1]])
    return Peptide(
        row,
        (row >> MASS_SHIFT) / UNITS_PER_DALTON,
        (peptides.n_term_units + np.cumsum(units)).tolist(),
        (peptides.c_term_units + np.cumsum(units[::-1])).tolist(),
        tuple(
            -1 if NO_TAG_LETTER in tag else int(np.polyval(tag.astype(int), 20))
            for tag in (ends[0][:PREFIX_LENGTH], ends[1][:SUFFIX_LENGTH])
        ),
        tuple(NO_TAG_LETTER not in end[:FAR_LENGTH] for end in ends[::-1]),
    )


class Case:
    """An index in slices, with few letters so that tags are shared, and spectra of some of its peptides."""

    def __init__(self):
        self.random = random = np.random.default_rng(0)
        protein = "".join(
            random.choice(list("GAVLDMKU"), 5000, p=[0.2, 0.2, 0.1, 0.2, 0.13, 0.03, 0.12, 0.02])
        )
        proteome = build_proteome(Proteins(["P"], [protein], [""]), CHEMISTRY.enzyme)
        digest, digits = (
            Digest(proteome, CHEMISTRY.alphabet.table, CHEMISTRY.rules, 1, 800),
            tag_digits(CHEMISTRY.alphabet),
        )
        self.peptides, self.slices = digest.peptides, list(index_slices(digest, digits, threads=1))
        self.listed = [
            read_row(row, self.peptides, digits) for one in self.slices for row in one.rows.tolist()
        ]

        tagged = [one for one in self.listed if min(one.tags) >= 0 and len(one.b) > 10]
        self.true = [tagged[place] for place in random.choice(len(tagged), KINDS)]
        spectra, masses = zip(*map(self.spectrum_of, self.true, range(KINDS)), strict=True)
        offsets = offsets_of([len(one[0]) for one in spectra])
        self.ions = Ions(*map(np.concatenate, zip(*spectra, strict=True)), offsets)
        self.precursors = Precursors(np.arange(KINDS), np.full(KINDS, 2), np.array(masses))
        self.tags = RankedTags(*self.ranked(0), *self.ranked(1))

    def spectrum_of(self, peptide, kind):
        """Plain, an isotope, a wrong precursor, a known shift, an odd one, each truncation, or a pair."""
        random, b = self.random, np.array(peptide.b[:-1]) / UNITS_PER_DALTON
        truncation = (self.peptides.n_term_units - peptide.b[1]) / UNITS_PER_DALTON
        shortening = (self.peptides.c_term_units - peptide.y[1]) / UNITS_PER_DALTON
        shift = [0, ISOTOPE_STEP, -1.7, PHOSPHATE, 211.37, truncation, shortening, PHOSPHATE][kind]
        b[[len(b), len(b), len(b), 5, 2, 1, len(b), 2][kind] :] += shift
        if kind == 7:
            b[8:] += OXYGEN
            shift += OXYGEN
        b = b[:-2] if kind == 6 else b
        y = peptide.mass + shift * (kind > 2) - b
        mass = np.r_[b, y][random.random(2 * len(b)) < 0.9] * random.normal(1, 3e-6) + PROTON
        mass = np.sort(np.r_[mass, random.uniform(100, 1500, 150)])
        weight, peak = 0.3 + 5 * random.random(len(mass), np.float32), np.arange(len(mass), dtype=np.int32)
        return (mass, weight, weight, np.ones(len(mass), np.uint8), peak), peptide.mass + shift

    def ranked(self, end):
        """The true tag, then common ones in any order. The third precursor has five only."""
        common = [tag for tag, _ in Counter(one.tags[end] for one in self.listed).most_common(TAGS + 2)]
        others = (self.random.permutation(sorted(set(common) - {-1, one.tags[end]})) for one in self.true)
        tags = np.array(
            [[one.tags[end], *rest[: TAGS - 1]] for one, rest in zip(self.true, others, strict=True)],
            np.int32,
        )
        scores = -np.cumsum(0.8 * self.random.random(tags.shape, np.float32), axis=1)
        tags[2, 5:], scores[2, 5:] = -1, -np.inf
        return tags, scores

    def canvas(self, query, is_mirrored=False):
        """A function from a neutral mass in units to the points of the best ion that reaches its bin."""
        points, own = Counter(), slice(*self.ions.offsets[query:][:2])
        for mz, weight in zip(self.ions.mass[own], self.ions.weight[own], strict=True):
            width = 0.8 * LIMITS.fragment.ppm * 1e-6 * max(mz, LIGHTEST_MEASURED)
            mate = self.precursors.mass[query] - (mz - PROTON)
            for mass in [mz - PROTON, mate] if is_mirrored and mate > 0 else [mz - PROTON]:
                for place in range(
                    units_of(mass - width) >> BIN_SHIFT, (units_of(mass + width) >> BIN_SHIFT) + 1
                ):
                    points[place] = max(points[place], int(weight * POINTS) + MISSED_POINTS)
        return lambda units: points[units >> BIN_SHIFT]


def units_of(daltons):
    return round(daltons * UNITS_PER_DALTON)


@pytest.fixture(scope="module")
def case():
    return Case()


def plain_points(canvas, peptide, shift=0, site=0, cuts=slice(None), second=0, second_site=0):
    """With the shift on the residue `site`, and any second one on its own."""
    total = 0
    for cut in range(len(peptide.b) - 1)[cuts]:
        b, y = peptide.b[cut] + shift * (site <= cut), peptide.y[-2 - cut] + shift * (site > cut)
        b, y = b + second * (second_site <= cut), y + second * (second_site > cut)
        weaker, stronger = sorted([canvas(b), canvas(y)])
        total += stronger + weaker // 4 - MISSED_POINTS
    return total


def assert_are_the_best(leaders, query, points_by_row):
    """Ties may fall either way."""
    rows, points = leaders.rows[query], leaders.keys[query] >> TIE_BITS
    rows, points = rows[rows != NO_ROW].tolist(), points[rows != NO_ROW].tolist()
    assert len(set(rows)) == len(rows)
    assert points == [points_by_row[row] for row in rows]
    assert points == sorted(points_by_row.values(), reverse=True)[: leaders.rows.shape[1]]


def key_points(canvas, one):
    """Of y2 to y7 and of b2 and b3, as far as they are light enough to be listed."""
    return sum(
        canvas(units) for units in [*one.y[:-1][1:7], *one.b[:-1][1:3]] if units < 1024 * UNITS_PER_DALTON
    )


@pytest.mark.parametrize(("count", "key_share"), [(3, 0.0), (200, 0.0), (200, 0.8)])
def test_the_scan_near_the_precursor_keeps_the_best_of_all_rows_of_its_mass(case, count, key_share):
    leaders, isotopes = no_leaders(KINDS, count), np.array([0, 1, -1, 2])
    for index in case.slices:
        scan_near_precursor(
            leaders, case.ions, case.precursors, isotopes, case.peptides, index, key_share, LIMITS
        )
    for query, mass in enumerate(case.precursors.mass):
        canvas, own = case.canvas(query), slice(*case.ions.offsets[query:][:2])
        most = int(case.ions.weight[own].max() * POINTS) + MISSED_POINTS
        expected = {
            one.row: plain_points(canvas, one) + int(POINTS * ISOTOPE_PRIORS[isotope - FIRST_ISOTOPE])
            for isotope in isotopes
            for one in case.listed
            if abs(one.mass + isotope * ISOTOPE_STEP - mass) < LIMITS.precursor.da
            and key_points(canvas, one) >= int(key_share * most)
        }
        assert_are_the_best(leaders, query, expected)
    assert leaders.rows[:2, 0].tolist() == [one.row for one in case.true[:2]]


def test_the_scan_of_an_offset_passes_rows_by_their_plain_or_shifted_key_ions(case):
    anywhere = CHEMISTRY.shifts.arrays.groups[:1].copy()
    anywhere["mass"], anywhere["residues"] = PHOSPHATE, 0
    anywhere["residues"][0, Position.ANYWHERE] = 2 ** len(RESIDUES) - 1
    offsets, shift, query = tabulate_offsets([(anywhere, np.ones(1, int), 0.0)]), units_of(PHOSPHATE), 3
    canvas, own = case.canvas(query), slice(*case.ions.offsets[query:][:2])
    most = int(case.ions.weight[own].max() * POINTS) + MISSED_POINTS

    def either(units):
        middle = (units >> BIN_SHIFT << BIN_SHIFT) + 2**BIN_SHIFT // 2
        return max(canvas(units), canvas(middle + shift))

    passed = []
    for key_share in 0.0, 2.0:
        leaders = no_leaders(KINDS, 200)
        for index in case.slices:
            scan_offsets(
                leaders, case.ions, case.precursors, 0, offsets, case.peptides, index, key_share, LIMITS
            )
        passed.append(set(leaders.rows[query].tolist()) - {NO_ROW})
        assert leaders.rows[query, 0] == case.true[query].row
    good = {one.row for one in case.listed if key_points(either, one) >= 2 * most}
    assert passed[1] == passed[0] & good != passed[0]


@pytest.mark.parametrize("count", [2, 200])
def test_the_window_scan_keeps_the_best_of_all_rows_with_a_good_tag_and_a_near_mass(case, count):
    leaders = no_leaders(KINDS, count)
    for index in case.slices:
        scan_window(leaders, case.ions, case.precursors, case.tags, case.peptides, index, LIMITS)
    for query, mass in enumerate(case.precursors.mass):
        canvas, best = (
            case.canvas(query),
            (case.tags.prefix[query, :PREFIX_TAGS], case.tags.suffix[query, :SUFFIX_TAGS]),
        )
        expected = {
            one.row: plain_points(canvas, one)
            for one in case.listed
            if abs(one.mass - mass) < WIDE_ERROR
            and any(tag >= 0 and tag in tags for tag, tags in zip(one.tags, best, strict=True))
        }
        assert_are_the_best(leaders, query, expected)
    assert leaders.rows[:3, 0].tolist() == [one.row for one in case.true[:3]]


def plain_prefilter(case, query, end, effort, reach):
    """The points of each row that survives."""
    canvas, found = case.canvas(query, is_mirrored=True), {}
    tags, log_odds = (field[query] for field in (case.tags[:2], case.tags[2:])[end])
    ranks = {tags[rank]: rank for rank in range(effort.first_tag, effort.end_tag) if tags[rank] >= 0}
    for one in case.listed:
        if (rank := ranks.get(one.tags[end])) is None:
            continue
        shift = case.precursors.mass[query] - one.mass
        may_truncate = reach.may_truncate and end == 1 and rank < first_step.TRUNCATING_TAGS
        may_shorten = (
            reach.may_truncate and end == 0 and effort.first_tag == 0 and rank < first_step.SHORTENED_TAGS
        )
        lowest = min(reach.lowest, -first_step.MOST_SHORTENED * may_shorten)
        if shift <= reach.highest and (shift > lowest or may_truncate):
            near, far = (one.y, one.b) if end else (one.b, one.y)
            last = near[-1] - near[-2]  # a short peptide repeats its last residue
            near = [*near, *(near[-1] + last * (n + 1) for n in range(INNER_LENGTH))]
            inner = near[(PREFIX_LENGTH, SUFFIX_LENGTH)[end] :][:INNER_LENGTH]
            behind = int(first_step.TAG_POINTS * (log_odds[effort.first_tag] - log_odds[rank]))
            seen = sum(map(canvas, inner + far[:FAR_LENGTH] * one.has_far_tag[end]))
            found[one.row] = max(0, first_step.BEST_TAG_POINTS - behind) + seen
    too_low = sorted(found.values(), reverse=True)[effort.survivors :]
    return {row: points for row, points in found.items() if points > max(too_low, default=-1)}


def survivors_of(case, effort, reach):
    survivors = no_survivors(KINDS, effort)
    for index in case.slices:
        spectra, tag_masses = (case.ions, case.precursors, case.tags), CHEMISTRY.tag_masses
        prefilter(survivors, *spectra, effort, reach, tag_masses, case.peptides, index, LIMITS.fragment)
    return survivors


@pytest.mark.parametrize("effort", [Effort(0, TAGS, 2000), Effort(0, 30, 8), Effort(10, TAGS, 40)], ids=str)
@pytest.mark.parametrize("may_truncate", [False, True])
def test_the_prefilter_keeps_the_best_of_all_rows_of_its_tags(case, effort, may_truncate):
    reach = Reach(-100.0, 300.0, may_truncate)
    survivors = survivors_of(case, effort, reach)
    for (query, end), size in np.ndenumerate(survivors.size):
        found = zip(survivors.rows[query, end, :size], survivors.points[query, end, :size], strict=True)
        assert sorted(found) == sorted(plain_prefilter(case, query, end, effort, reach).items())
    assert len(case.slices) > 1 and survivors.size.any()


def plain_points_at_best_site(canvas, peptide, mass, ends, priors, may_truncate):
    n_term, c_term = ends
    shift = units_of(mass) - units_of(peptide.mass)
    found = [NO_SCORE]
    if (prior := int(priors.in_fragments[shift >> BIN_SHIFT])) != UNLIKELY:
        found += [prior + plain_points(canvas, peptide, shift, site) for site in range(len(peptide.b))]
    if (prior := int(priors.in_precursor[shift >> BIN_SHIFT])) != UNLIKELY:
        found.append(prior + plain_points(canvas, peptide))
    if (prior := int(priors.of_pair[shift >> BIN_SHIFT])) != UNLIKELY:
        second = int(priors.pair_member[shift >> BIN_SHIFT])
        found += [
            prior + plain_points(canvas, peptide, shift - second, site, second=second, second_site=other)
            for site, other in [(0, 0), *permutations(range(len(peptide.b)), 2)]  # the N-terminus holds one
        ]
    for lost, b in enumerate(peptide.b[:-1], 1):
        if may_truncate and abs(b - n_term + shift) <= units_of(LIMITS.precursor.da):
            found.append(TRUNCATION_POINTS + plain_points(canvas, peptide, shift, cuts=slice(lost, None)))
    for lost, y in enumerate(peptide.y[:-1], 1):
        if may_truncate and abs(y - c_term + shift) <= units_of(LIMITS.precursor.da):
            found.append(
                TRUNCATION_POINTS + plain_points(canvas, peptide, shift, len(peptide.b), slice(-lost))
            )
    return max(found)


@pytest.mark.parametrize(("count", "may_truncate"), [(5, True), (400, True), (400, False)])
def test_the_scan_of_survivors_agrees_with_trying_each_site_pair_and_truncation(case, count, may_truncate):
    limits, leaders = LIMITS._replace(may_truncate=may_truncate), no_leaders(KINDS, count)
    priors = shift_points(CHEMISTRY.shifts, limits)
    survivors = survivors_of(case, Effort(0, TAGS, 100), priors.reach._replace(may_truncate=True))
    scan_survivors(leaders, survivors, case.ions, case.precursors, case.peptides, priors, limits)
    for query, mass in enumerate(case.precursors.mass):
        passed = {
            row for end, size in enumerate(survivors.size[query]) for row in survivors.rows[query, end, :size]
        }
        canvas, ends = case.canvas(query), (case.peptides.n_term_units, case.peptides.c_term_units)
        expected = {
            one.row: plain_points_at_best_site(canvas, one, mass, ends, priors, may_truncate)
            for one in case.listed
            if one.row in passed
        }
        assert_are_the_best(leaders, query, expected)
    assert all(
        one.row in best[:5]
        for one, best in zip(case.true[: 5 + 2 * may_truncate], leaders.rows, strict=False)
    )
    pair, unpaired = case.true[-1], priors._replace(of_pair=np.full_like(priors.of_pair, UNLIKELY))
    assert leaders.rows[-1, 0] == pair.row
    assert expected[pair.row] > plain_points_at_best_site(canvas, pair, mass, ends, unpaired, may_truncate)


def test_a_shift_is_split_as_the_likeliest_pair_of_its_mass():
    limits = limits_of(SETTINGS)
    priors, arrays = shift_points(CHEMISTRY.shifts, limits), CHEMISTRY.shifts.arrays
    per_dalton = UNITS_PER_DALTON >> BIN_SHIFT
    reach = int(np.ceil(0.5 * (limits.precursor.da + limits.precursor.ppm * 2e-3) * per_dalton))
    rivals = {}
    for pair in arrays.pairs:
        for step in range(-reach, reach + 1):
            place = (int(np.floor(pair["mass"] * per_dalton)) + step) % len(priors.of_pair)
            rivals.setdefault(place, []).append((pair["prior"], arrays.groups["mass"][pair["group"]]))
    assert set(np.flatnonzero(priors.of_pair != UNLIKELY)) == set(rivals)
    for place, own in rivals.items():
        best = max(own)[0]
        assert priors.of_pair[place] == round((best + NAMED_BONUS) * POINTS)
        assert priors.pair_member[place] in [units_of(member) for prior, member in own if prior == best]
    assert max(map(len, rivals.values())) > 1
