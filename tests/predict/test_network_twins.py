"""The kernels of the intensity and retention models, against slow, plain versions."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, RESIDUES, WATER, Tolerance
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.core.arrays import offsets_of
from ionsearch.predict import network_training as training
from ionsearch.predict.intensity import model as intensity
from ionsearch.predict.network import Rows
from ionsearch.predict.retention import model as retention
from ionsearch.spectra.ions import LIGHTEST_MEASURED, Ions

AS_COMMON = str.maketrans("UO", "CK")
OWN_LETTERS = {"C": 57.02146, "M": 15.99491, "S": 79.96633, "T": 79.96633, "Y": 79.96633}


@pytest.fixture(scope="module")
def forms():
    """Of 4 to 50 residues, with usual modifications, odd ones, and heavy isotopes that add no atom."""
    random = np.random.default_rng(0)
    offsets = offsets_of([4, 50, *random.integers(5, 30, 38)])
    residue = random.integers(len(RESIDUES), size=offsets[-1], dtype=np.uint8)
    usual = np.array([OWN_LETTERS.get(RESIDUES[code], 8.0142) for code in residue])
    kind = random.choice(3, len(residue), p=[0.6, 0.2, 0.2])
    shift = np.choose(kind, [0.0, usual, random.uniform(-50, 400, len(residue))])
    atoms = random.integers(-2, 6, (len(residue), len(ATOMS))) * ~np.isin(shift, [0, 8.0142])[:, None]
    return Peptidoforms(residue, shift, atoms.astype(np.float32), offsets)


def each_form(forms):
    for start, end in pairwise(forms.offsets):
        peptide = "".join(RESIDUES[code] for code in forms.residue[start:end])
        yield peptide, forms.shift[start:end], forms.atoms[start:end]


def masses_of(peptide, shifts):
    return RESIDUE_MASSES[[RESIDUES.index(letter) for letter in peptide]] + shifts


def dense(rows, features):
    table = np.zeros((len(rows.offsets) - 1, features))
    owner = np.repeat(np.arange(len(table)), np.diff(rows.offsets))
    np.add.at(table, (owner, rows.feature[: len(owner)]), rows.value[: len(owner)])
    return table


def one_hot(place, size):
    return 1.0 * (np.arange(size) == place)


def tent(place, knots):
    return np.maximum(1 - abs(np.arange(knots) - np.clip(place, 0, knots - 1)), 0)


def plain_cleavage_features(peptide, shifts, charge):
    """A row for each residue, in the order that the stored models depend on."""
    names = [*RESIDUES, *(letter.lower() for letter in OWN_LETTERS)]
    letters, unsaid = [], []
    for letter, shift in zip(peptide, shifts, strict=True):
        is_own = abs(shift - OWN_LETTERS.get(letter, np.inf)) < 0.02
        letters.append(
            one_hot(names.index(letter.lower() if is_own else letter.translate(AS_COMMON)), len(names))
        )
        unsaid.append(0 if is_own else min(abs(shift) / 40, 1))
    masses, length, padded = masses_of(peptide, shifts), len(peptide), np.pad(letters, ((4, 4), (0, 0)))
    on_lysine = np.array(unsaid) * [letter in "KO" for letter in peptide]
    for cut in range(1, length):
        yield np.r_[
            1,
            padded[cut : cut + 8].ravel(),
            letters[0],
            letters[1] / 2,
            letters[-1],
            np.minimum(sum(letters[:cut]), 5) / 2,
            np.minimum(sum(letters[cut:]), 5) / 2,
            one_hot(min(cut, 14) - 1, 14),
            one_hot(min(length - cut, 14) - 1, 14),
            one_hot(min(cut, 14) - 1, 14) * unsaid[0],
            tent(masses[:cut].sum() ** 0.5 / 3.5 - 2.5, 12),
            tent(masses[cut:].sum() ** 0.5 / 3.5 - 2.5, 12),
            tent(11 * cut / length, 12),
            tent((length - 7) / 2.5, 12),
            [charge == 1, charge <= 2, charge >= 3, charge >= 4, charge >= 5],
            unsaid[cut - 1 : cut + 1],
            min(on_lysine[:cut].sum(), 1),
            min(on_lysine[cut:].sum(), 1),
        ]
    yield np.zeros(intensity.FEATURES)


def test_the_features_of_a_cleavage_are_the_plain_ones(forms):
    charge = 1 + np.arange(len(forms.offsets) - 1) % 7
    expected = [
        row
        for (peptide, shifts, _), z in zip(each_form(forms), charge, strict=True)
        for row in plain_cleavage_features(peptide, shifts, z)
    ]
    np.testing.assert_allclose(
        dense(intensity.describe(forms, charge), intensity.FEATURES), expected, atol=1e-5
    )


def plain_retention_features(peptide, shifts, atoms):
    """In the order that the stored models depend on."""
    peptide, length = peptide.translate(AS_COMMON), len(peptide)
    letters = np.array([one_hot(RESIDUES.index(letter), 20) for letter in peptide])
    zones = np.array([one_hot(4 * at // length, 4) for at in range(length)])
    pairs = np.zeros((length + 4, 20, 20))  # by distance
    for left, right in combinations(range(length), 2):
        pairs[right - left] += np.outer(letters[left], letters[right])
    is_modified = atoms.any(axis=1)
    is_capped = peptide[0] not in "CK" and atoms[0, ATOMS.index("C")] > 0
    is_modified[0] &= not is_capped
    return np.r_[
        1,
        tent((length - 6) / 2.5, 16),
        letters.sum(axis=0),
        0.3 * (zones.T @ letters).ravel(),
        0.5 * np.pad(letters, ((0, 5), (0, 0)))[:5].ravel(),
        0.5 * np.pad(letters[::-1], ((0, 5), (0, 0)))[:5].ravel(),
        0.2 * np.ravel([pairs[1], pairs[2], pairs[3] + pairs[4]]),
        is_modified @ letters,
        230 / np.maximum(abs(shifts), 230) @ atoms * [0.3, 0.1, 0.3, 0.3, 0.3, 0.3, 0.1],
        is_capped,
    ]


def test_the_features_of_retention_are_the_plain_ones(forms):
    expected = [plain_retention_features(*form) for form in each_form(forms)]
    np.testing.assert_allclose(dense(retention.describe(forms), retention.FEATURES), expected, atol=1e-5)


@pytest.mark.parametrize("tolerance", [Tolerance(ppm=20.0), Tolerance(da=0.4)], ids=str)
def test_observed_intensities_are_the_tallest_of_a_plain_look_at_every_ion(forms, tolerance):
    random, spectra, expected = np.random.default_rng(1), [], []
    for peptide, shifts, _ in each_form(forms):
        masses = masses_of(peptide, shifts)
        b = np.cumsum(masses)[:-1] + PROTON
        wanted = np.column_stack([b, masses.sum() + WATER + 2 * PROTON - b])
        width = tolerance.da + tolerance.ppm * 1e-6 * np.maximum(wanted, LIGHTEST_MEASURED)
        mass = np.sort((wanted + width * random.normal(size=(3, *wanted.shape))).ravel())
        height, charge = random.random(len(mass), np.float32), random.integers(1, 4, len(mass), np.uint8)
        is_near = abs(wanted[..., None] - mass) <= width[..., None]
        tallest = np.hstack([(is_near * (charge == z) * height).max(axis=2) for z in (1, 2)])
        spectra.append((mass, height, height, charge, np.arange(len(mass), dtype=np.int32)))
        expected += [*np.sqrt(tallest), np.zeros(4)]
    spectra.reverse()
    ions = Ions(
        *map(np.concatenate, zip(*spectra, strict=True)), offsets_of([len(one[0]) for one in spectra])
    )
    observed = intensity.observed_intensity(forms, np.arange(len(spectra))[::-1].copy(), ions, tolerance)
    np.testing.assert_allclose(observed, expected, rtol=1e-6)


def plain_slopes(network, table, target):
    """Of half the squared error, by the chain rule on dense matrices."""
    embedding, hidden, hidden_bias, output, output_bias = network
    first = np.maximum(table @ embedding, 0)
    second = np.maximum(first @ hidden + hidden_bias, 0)
    error = second @ output.T + output_bias - target
    at_second = error @ output * (second > 0)
    at_first = at_second @ hidden.T * (first > 0)
    return table.T @ at_first, first.T @ at_second, at_second.sum(axis=0), error.T @ second, error.sum(axis=0)


def test_training_is_plain_adam_with_weight_decay():
    random, steps, schedule = np.random.default_rng(2), 5, training.Schedule(rate=1e-3, decay=10.0)
    features, values = random.integers(30, size=100, dtype=np.int32), random.random(100, np.float32)
    rows, target = Rows(features, values, np.arange(0, 101, 5)), random.normal(size=(20, 2))
    start = training.new_network(31, 2, random)  # no row has the last feature
    start.embedding[:] = random.normal(0, 0.3, start.embedding.shape)

    weights = [array.astype(float) for array in start]
    means, squares = ([np.zeros_like(array) for array in weights] for _ in range(2))
    for step in range(1, steps + 1):
        rate = schedule.rate * (1 - (step - 1) / steps)  # so few steps have no warm-up
        slopes = plain_slopes(weights, dense(rows, 31), target)
        for weight, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
            mean[:] = 0.9 * mean + 0.1 * slope
            square[:] = 0.995 * square + 0.005 * slope**2
            move = mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.995**step) + 1e-14)
            weight -= rate * (move + schedule.decay * weight)

    fitted = training.fit(start, lambda _: (rows, lambda output: output - target), [None] * steps, schedule)
    for ours, expected in zip(fitted, weights, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-6)
