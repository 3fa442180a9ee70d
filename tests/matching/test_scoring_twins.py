"""The annotation of fragments and the choice among similar peptides, against slow, plain versions."""

from functools import cache
from itertools import groupby, pairwise, product

import numba
import numpy as np
import pytest

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, RESIDUE_MASSES, WATER, Tolerance
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.core.arrays import offsets_of
from ionsearch.database.proteome import encode
from ionsearch.matching.peptides.candidates import DECISIVE_DELTA, SIMILAR_DISTANCE, _yields_to_plain
from ionsearch.matching.peptides.shifts.records import FORM
from ionsearch.matching.scoring import evidence
from ionsearch.matching.scoring.annotate import (
    MAX_INTERNAL_LENGTH,
    TALLY,
    Placements,
    Series,
    annotate,
)
from ionsearch.matching.scoring.evidence import NO_ION
from ionsearch.matching.scoring.known_shifts import MatchType
from ionsearch.spectra.ions import LIGHTEST_MEASURED, Ions

PHOSPHATE, PHOSPHORIC_ACID = 79.96633, 97.9769


def forms_of(peptides):
    residue, offsets = encode(["".join(peptides)])[:-1], offsets_of(list(map(len, peptides)))
    return Peptidoforms(
        residue, np.zeros(len(residue)), np.zeros((len(residue), len(ATOMS)), np.float32), offsets
    )


def plain_fragments(masses, loss):
    """(series, cleavage, m/z, what it may lose), in the order in which they claim a peak."""
    cuts = range(len(masses) - 1)
    b, y = (
        [masses[: cut + 1].sum() + PROTON for cut in cuts],
        [masses[cut + 1 :].sum() + WATER + PROTON for cut in cuts],
    )
    yield from ((Series.Y, cut, y[cut], loss[cut + 1 :].max()) for cut in cuts)
    yield from ((Series.B, cut, b[cut], loss[: cut + 1].max()) for cut in cuts)
    for cut in cuts:
        yield Series.A, cut, b[cut] - CARBON_MONOXIDE, 0
        yield Series.Y_LESS_WATER, cut, y[cut] - WATER, 0
        yield Series.Y_LESS_AMMONIA, cut, y[cut] - AMMONIA, 0
        yield Series.B_LESS_WATER, cut, b[cut] - WATER, 0
        yield Series.B_LESS_AMMONIA, cut, b[cut] - AMMONIA, 0
    for first in range(1, len(masses) - 1):
        yield Series.IMMONIUM, first, masses[first] + PROTON - CARBON_MONOXIDE, 0
        for internal in np.cumsum(masses[first:-1])[1:MAX_INTERNAL_LENGTH]:
            yield Series.INTERNAL, first, internal + PROTON, 0


def width_at(tolerance, mass):
    return tolerance.da + tolerance.ppm * 1e-6 * max(mass, LIGHTEST_MEASURED)


def best_ion(ions, own, mass, loss, tolerance):
    """Of the ions at the places `own`: the best, and its weight after the costs of its error and any loss."""
    found = [(NO_ION, 0.0)]
    for wanted, cost in [(mass, 0), (mass - loss, evidence.LOSS_COST)][: 2 if loss else 1]:
        error = (ions.mass[own] - wanted) / width_at(tolerance, wanted)
        weight = ions.weight[own] - evidence.ERROR_COST * error**2 - cost
        found += zip(own[abs(error) <= 1], weight[abs(error) <= 1], strict=True)
    return max(found, key=lambda one: one[1])


def longest_run(flags):
    return max((len(list(run)) for flag, run in groupby(flags) if flag), default=0)


def plain_annotation(masses, spectrum, is_unexpected, loss, ions, tolerance):
    """The tally, the b and the y ion after each residue, and the ions that are explained."""
    own, tally = np.arange(*ions.offsets[spectrum:][:2]), np.zeros(1, TALLY)[0]
    found = {series: np.full(len(masses), NO_ION) for series in (Series.B, Series.Y)}
    weights = {series: np.zeros(len(masses) - 1) for series in found}
    taken, explained = set(), set()
    for series, cut, mass, may_lose in plain_fragments(masses, loss):
        (ion, weight), width = best_ion(ions, own, mass, may_lose, tolerance), width_at(tolerance, mass)
        if ion == NO_ION or ions.peak[ion] in taken:
            continue
        taken.add(ions.peak[ion])
        explained.update(own[(abs(own - ion) <= 2) & (abs(ions.mass[own] - ions.mass[ion]) <= width)])
        if series in found:
            found[series][cut], weights[series][cut] = ion, weight
            tally["squared_error"] += (
                min((ions.mass[ion] + lost - mass) ** 2 for lost in (0, may_lose)) / width**2
            )
            series = Series[f"{series.name}_MULTIPLY_CHARGED"] if ions.charge[ion] > 1 else series
        else:
            tally["satellite_evidence"] += weight
        tally["count"][series] += 1
        tally["intensity"][series] += ions.intensity[ion]

    b, y = np.maximum(weights[Series.B] - evidence.B_ION_DISCOUNT, 0), weights[Series.Y]
    seen = np.maximum(b, y) + evidence.SECOND_ION_SHARE * np.minimum(b, y)
    cost = np.where(np.arange(len(seen)) == 0, evidence.FIRST_MISSED_COST, evidence.MISSED_COST)
    tally["evidence"] = np.where(seen > 0, seen, -cost).sum()
    if len(sites := np.flatnonzero(is_unexpected)):
        tally["shifted_evidence"] = y[: sites[-1]].sum() + weights[Series.B][sites[0] :].sum()
    has_b, has_y = (found[series][:-1] != NO_ION for series in (Series.B, Series.Y))
    tally["cleavages_seen"], tally["pairs"] = (has_b | has_y).sum(), (has_b & has_y).sum()
    tally["longest_b_run"], tally["longest_y_run"] = longest_run(has_b), longest_run(has_y)
    tally["longest_gap"] = longest_run(~has_b & ~has_y)
    return tally, found[Series.B], found[Series.Y], explained


def noisy_spectrum(fragments, tolerance, random):
    """The fields of its Ions. Some fragments are seen twice, and some peaks are read as two ions."""
    exact = np.array([mass - lost for *_, mass, _ in fragments for lost in (0, PHOSPHORIC_ACID)])
    exact = exact[random.random(len(exact)) < 0.3]
    mass = np.sort([random.normal(one, 0.6 * width_at(tolerance, one)) for one in exact])
    intensity, weight = random.random(len(mass), np.float32), 0.3 + 5 * random.random(len(mass), np.float32)
    peak = random.integers(2 * len(mass), size=len(mass), dtype=np.int32)
    return mass, intensity, weight, random.integers(1, 4, len(mass), np.uint8), peak


@pytest.mark.parametrize("tolerance", [Tolerance(ppm=20.0), Tolerance(da=0.5)], ids=str)
def test_annotation_agrees_with_a_plain_one(tolerance):
    random, spectrum = np.random.default_rng(0), np.arange(24) // 2  # each spectrum mixes two peptides
    lengths = random.integers(4, 25, len(spectrum))
    forms = forms_of(["".join(random.choice(list("GASPNQLIKDE"), length)) for length in lengths])
    is_shifted, is_unexpected, may_lose = random.random((3, len(forms.shift))) < [[0.12], [0.7], [0.6]]
    forms.shift[is_shifted] = PHOSPHATE
    placed = Placements(
        spectrum, is_shifted & is_unexpected, np.float32(PHOSPHORIC_ACID * is_shifted * may_lose)
    )
    masses, unexpected, losses = (
        np.split(values, forms.offsets[1:-1])
        for values in (
            RESIDUE_MASSES[forms.residue] + forms.shift,
            placed.is_unexpected,
            placed.loss.astype(float),
        )
    )
    assert {0, 1, 2} <= {one.sum() for one in unexpected}
    fragments = [list(plain_fragments(*one)) for one in zip(masses, losses, strict=True)]
    spectra = [
        noisy_spectrum(a + b, tolerance, random) for a, b in zip(fragments[::2], fragments[1::2], strict=True)
    ]
    ions = Ions(
        *map(np.concatenate, zip(*spectra, strict=True)), offsets_of([len(one[0]) for one in spectra])
    )

    found, explained = annotate(placed, forms, evidence.new_finder(ions, tolerance)), set()
    for match, (start, end) in enumerate(pairwise(forms.offsets)):
        place = spectrum[match], unexpected[match], losses[match]
        tally, b_ion, y_ion, own = plain_annotation(masses[match], *place, ions, tolerance)
        for name in TALLY.names:
            np.testing.assert_allclose(found.tallies[match][name], tally[name], atol=1e-3, err_msg=name)
        assert (found.b_ion[start:end].tolist(), found.y_ion[start:end].tolist()) == (
            b_ion.tolist(),
            y_ion.tolist(),
        )
        explained |= own
    assert set(np.flatnonzero(found.is_explained)) == explained
    assert found.tallies["count"].any(axis=0).all()


def plain_exact_weight(ions, own, mass, loss, own_loss, tolerance):
    """What each form of the fragment says: whole, less its neutral loss, and as either satellite."""

    def weight(lost):
        ion, _ = best_ion(ions, own, mass - lost, 0, tolerance)
        if ion == NO_ION:
            return -np.inf
        error = (ions.mass[ion] + lost - mass) / width_at(tolerance, mass - lost)
        return ions.weight[ion] - 2 * np.log1p((evidence.SPREADS * error) ** 2 / 3)

    satellites = (
        evidence.SATELLITE_SHARE * (weight(lost) - evidence.SATELLITE_COST) for lost in (WATER, own_loss)
    )
    return [0, weight(0), weight(loss) - evidence.LOSS_COST, *satellites]


@numba.njit
def look_up(finder, spectrum, masses, loss):
    evidence.turn_to(finder, spectrum)
    return [
        (evidence.find_ion(finder, mass)[0], evidence.exact_weight(finder, mass, loss, AMMONIA))
        for mass in masses
    ]


@pytest.mark.parametrize("loss", [0.0, PHOSPHORIC_ACID])
@pytest.mark.parametrize("tolerance", [Tolerance(ppm=20.0), Tolerance(da=0.5)], ids=str)
def test_ions_and_exact_weights_are_those_that_looking_at_every_ion_gives(tolerance, loss):
    random, winners = np.random.default_rng(0), set()
    mass = np.sort(random.uniform(100, 4000, (2, 150))).ravel()
    weight, peak = 0.3 + 5 * random.random(len(mass), np.float32), np.arange(len(mass), dtype=np.int32)
    ions = Ions(mass, weight, weight, np.ones(len(mass), np.uint8), peak, offsets_of([150, 150]))
    finder = evidence.new_finder(ions, tolerance)
    for spectrum, own in enumerate(np.split(peak, 2)):
        wanted = np.array(
            [
                one + lost + error * width_at(tolerance, one)
                for one, lost in product(mass[own], (0, loss, WATER, AMMONIA))
                for error in (-0.999, 0.999, random.uniform(-1.2, 1.2))  # both edges of the tolerance
            ]
        )
        found, weights = zip(*look_up(finder, spectrum, wanted, loss), strict=True)
        assert list(found) == [best_ion(ions, own, one, 0, tolerance)[0] for one in wanted]
        forms = np.array([plain_exact_weight(ions, own, one, loss, AMMONIA, tolerance) for one in wanted])
        np.testing.assert_allclose(weights, forms.max(axis=1), atol=1e-4)
        winners.update(forms.argmax(axis=1))
    assert len(winners) == 4 + (loss > 0)


@cache
def levenshtein(one, other):
    if not one or not other:
        return len(one + other)
    changed = levenshtein(one[1:], other[1:]) + (one[0] != other[0])
    return min(changed, levenshtein(one[1:], other) + 1, levenshtein(one, other[1:]) + 1)


def test_the_peptides_that_yield_are_those_that_trying_every_pair_finds():
    random, matches = np.random.default_rng(0), np.zeros(400, FORM)
    peptides = ["".join(random.choice(list("AILK"), random.integers(5, 9))) for _ in matches]
    matches["spectrum"] = spectrum = np.sort(random.integers(50, size=len(matches)))
    matches["match_type"] = kind = random.choice(list(MatchType), len(matches))
    score, chosen = random.integers(20, size=len(matches)).astype(float), random.random(len(matches)) < 0.8

    is_plain = np.isin(kind, [MatchType.EXACT, MatchType.ISOTOPE])
    is_shifted, expected = ~is_plain & (kind != MatchType.WIDE), set()
    for shifted, plain in product(np.flatnonzero(chosen & is_shifted), np.flatnonzero(chosen & is_plain)):
        if spectrum[shifted] == spectrum[plain] and score[shifted] - score[plain] < DECISIVE_DELTA:
            one, other = (peptides[match].replace("I", "L") for match in (shifted, plain))
            expected |= {shifted} if levenshtein(one, other) <= SIMILAR_DISTANCE else set()
    assert set(np.flatnonzero(_yields_to_plain(matches, score, chosen, forms_of(peptides)))) == expected
    assert 0 < len(expected) < (chosen & is_shifted).sum()
