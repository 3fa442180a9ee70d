"""The kernels of the search against slow, plain versions."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal import WATER, fragments, residue_masses, unimod

from ionsearch import SearchSettings
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.database import rows
from ionsearch.database.digest import Digest
from ionsearch.database.index import find_entries, index_slices
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome, encode
from ionsearch.matching.peptides.candidates import _yields_to_plain, edit_distance
from ionsearch.matching.peptides.scans.near import scan_near_precursor
from ionsearch.matching.peptides.shifts.proposals import Scope, proposed, seeds_of
from ionsearch.matching.peptides.shifts.records import FORM, Context
from ionsearch.matching.peptides.shifts.weighing import weighed
from ionsearch.matching.peptides.shortlist import empty_shortlists, enter
from ionsearch.matching.peptides.space import chemistry_of, limits_of, tag_digits
from ionsearch.matching.scoring import chances, evidence
from ionsearch.matching.scoring.canvas import no_leaders
from ionsearch.matching.scoring.known_shifts import MatchType
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.ions import extract_ions, width_at
from ionsearch.spectra.precursors import Hypotheses

SETTINGS = SearchSettings(fixed_mods=(), variable_mods=(), missed_cleavages=0)
LIMITS, SPACE = limits_of(SETTINGS), chemistry_of(unimod(), SETTINGS)


def noisy_ions(peptidoform, rng):
    mz = np.concatenate([*fragments(peptidoform), rng.uniform(150, 1200, 60)])
    mz = mz[rng.random(len(mz)) < 0.7]
    batch = SpectrumBatch.from_arrays(
        [mz * rng.normal(1, 4e-6, len(mz))], [rng.lognormal(0, 1, len(mz))], 500.0
    )
    precursors = Precursors(
        np.array([0]), np.array([2]), np.array([residue_masses(peptidoform).sum() + WATER])
    )
    return extract_ions(batch.peaks, precursors, LIMITS.fragment), precursors


def plain_evidence(peptidoform, ions):
    def weight(mass):
        error = np.abs(ions.mass - mass) / width_at.py_func(LIMITS.fragment, mass)
        return max([0, *(ions.weight - evidence.ERROR_COST * error**2)[error <= 1]])

    pairs = zip(*fragments(peptidoform), strict=True)
    return sum(
        evidence.cleavage_evidence.py_func(weight(b), weight(y), cut == 0) for cut, (b, y) in enumerate(pairs)
    )


def index_of(peptides):
    """The text and the one slice."""
    digest = Digest(
        build_proteome(Proteins(["P"], ["".join(peptides)], [""]), SPACE.enzyme),
        SPACE.alphabet.table,
        SPACE.rules,
        10**6,
        0,
    )
    return digest.peptides, next(index_slices(digest, tag_digits(SPACE.alphabet), threads=1))


@pytest.mark.parametrize("seed", range(8))
def test_the_lattice_finds_the_score_that_trying_each_site_finds(seed):
    rng, peptide = np.random.default_rng(seed), "GASPVTLNDQEHFYK"
    forms = [f"{peptide[:end]}[+271.83]{peptide[end:]}" for end in range(1, len(peptide) + 1)]
    ions, precursors = noisy_ions(rng.choice(forms), rng)
    (peptides, index), shortlists = index_of([peptide, "G"]), empty_shortlists(1)
    shifts = SPACE.shifts.arrays
    context = Context(peptides.text, peptides.marks, SPACE.alphabet.table, shifts, SPACE.end_priors, LIMITS)
    hypotheses = Hypotheses(precursors, np.zeros(1), np.ones(1, bool))
    seeds = seeds_of(index.rows[None], hypotheses, peptides, shifts.combinations)
    finder = evidence.new_finder(ions, LIMITS.fragment)
    enter(shortlists, weighed(proposed(seeds, Scope.LIKELY, ions, context), finder, context))

    by_site = np.array([plain_evidence(form, ions) for form in forms])
    by_site[-1] += chances.HINDERED_PRIOR
    prior = (
        chances.UNNAMED_PRIOR + chances.MONOISOTOPIC_PRIOR + chances.LENGTH_WEIGHT * np.log(len(peptide) / 10)
    )
    assert shortlists[0, 0]["score"] == pytest.approx(by_site.max() + prior, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_the_scan_keeps_the_row_that_the_exact_score_prefers(seed):
    rng = np.random.default_rng(seed)
    isomers = ["".join(rng.permutation(list("GASPVTLNDEF"))) + "K" for _ in range(200)]
    ions, precursors = noisy_ions(isomers[-1], rng)
    (peptides, index), leaders = index_of(isomers), no_leaders(1, 10)
    scan_near_precursor(leaders, ions, precursors, np.array([0]), peptides, index, 1.3, LIMITS)
    [found] = leaders.rows
    best = max(isomers, key=lambda isomer: plain_evidence(isomer, ions))
    assert 12 * isomers.index(best) in [rows.row_start.py_func(int(row)) for row in found[:3]]


@numba.njit
def compiled_distance(one, other):
    return edit_distance(one, other, np.empty(64, np.int64))


def plain_distance(one, other):
    if not one or not other:
        return len(one + other)
    changed = plain_distance(one[1:], other[1:]) + (one[0] != other[0])
    return min(changed, plain_distance(one[1:], other) + 1, plain_distance(one, other[1:]) + 1)


@given(st.text("AIKL", max_size=6), st.text("AIKL", max_size=6))
def test_edit_distance_is_levenshteins_with_i_as_l(one, other):
    expected = plain_distance(one.replace("I", "L"), other.replace("I", "L"))
    assert compiled_distance(encode([one])[:-1], encode([other])[:-1]) == expected


@pytest.mark.parametrize(
    ("plain", "lead", "stays"), [("PEPTLDAK", 2, False), ("PEPTLDAK", 9, True), ("PDATPEEK", 2, True)]
)
def test_a_modified_peptide_yields_to_a_similar_plain_one_unless_far_ahead(plain, lead, stays):
    matches = np.zeros(2, FORM)
    matches["match_type"] = MatchType.MODIFIED, MatchType.EXACT
    forms = Peptidoforms(
        encode(["PEPTIDGK" + plain])[:-1], np.zeros(16), np.zeros((16, 7), np.float32), np.array([0, 8, 16])
    )
    yields = _yields_to_plain(matches, np.array([20.0 + lead, 20.0]), np.ones(2, bool), forms)
    assert yields.tolist() == [not stays, False]


@numba.njit
def compiled_first_entries(listed, tags, mass):
    first = np.empty(len(tags), np.int64)
    find_entries(listed, tags, mass, first, first.copy())
    return first


@pytest.mark.parametrize("mass", [0.0, 900.0, 1100.0, 9000.0])
def test_searches_in_step_find_what_bisection_finds(mass):
    rng = np.random.default_rng(0)
    _, index = index_of(["".join(rng.choice(list("GAW"), 10)) + "K" for _ in range(400)])
    listed = index.by_prefix
    tags = np.arange(len(listed.offsets) - 1, dtype=np.int32)
    masses = (listed.rows >> rows.MASS_SHIFT) / rows.UNITS_PER_DALTON
    expected = [
        low + np.searchsorted(masses[low:high], mass) for low, high in itertools.pairwise(listed.offsets)
    ]
    assert compiled_first_entries(listed, tags, mass).tolist() == expected
