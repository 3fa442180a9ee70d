"""The features and the ranking of tags, against slow, plain versions."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, PROTON, WATER, Tolerance
from ionsearch.core.arrays import offsets_of
from ionsearch.formats.store.models import read_models
from ionsearch.predict.tags import evidence
from ionsearch.predict.tags.features import feature_names
from ionsearch.predict.tags.ranking import PREFIX, SHORTLIST, SUFFIX, rank_tags
from ionsearch.predict.tags.shortlist import FAINTEST_LADDER
from ionsearch.predict.tags.space import PLAIN_LETTER_MASSES, TAG_LETTERS, tag_id, tag_space
from ionsearch.predict.tags.training import Lesson, describe_lesson
from ionsearch.predict.tags.trees import DEPTH, SPLITS
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import LIGHTEST_MEASURED, Ions

MASS = dict(zip(TAG_LETTERS, PLAIN_LETTER_MASSES, strict=True))
PEPTIDES = ["VDFTESLAYPR", "GmSPQWNEAHLK"]
EVERY_TAG = {
    PREFIX: list(map("".join, product(TAG_LETTERS, repeat=3))),
    SUFFIX: list(map("".join, product("KR", *[TAG_LETTERS] * 3))),
}
SPELLING = {side: {tag_id(tag): tag for tag in tags} for side, tags in EVERY_TAG.items()}


def lesson_of(tolerance):
    """Noisy spectra with gaps, satellites and light ions. The second has an isotope for its precursor."""
    random, spectra, masses = np.random.default_rng(0), [], []
    for isotope, peptide in enumerate(PEPTIDES):
        residues = np.array([MASS[letter] for letter in peptide])
        b, y = np.cumsum(residues)[:-1], np.cumsum(residues[::-1])[:-1] + WATER
        light = np.r_[residues - CARBON_MONOXIDE, residues[1:] + residues[:-1]]
        mz = np.r_[b, y, b - CARBON_MONOXIDE, y - AMMONIA, y - WATER, light, random.uniform(50, 1300, 30)]
        mz = np.sort(((mz + PROTON) * random.normal(1, 6e-6, len(mz)))[random.random(len(mz)) < 0.8])
        height, weight = random.random(len(mz), np.float32), 0.3 + 5 * random.random(len(mz), np.float32)
        charge = random.integers(1, 3, len(mz), np.uint8)
        spectra.append((mz, height, weight, charge, np.arange(len(mz), dtype=np.int32)))
        masses.append(residues.sum() + WATER + isotope * ISOTOPE_STEP)
    ions = Ions(
        *map(np.concatenate, zip(*spectra, strict=True)), offsets_of([len(one[0]) for one in spectra])
    )
    truth = np.array([[tag_id(one[:3]) for one in PEPTIDES], [tag_id(one[:-5:-1]) for one in PEPTIDES]])
    precursors = Precursors(np.arange(2), np.array([2, 3]), np.array(masses))
    return Lesson(ions, precursors, tag_space(PLAIN_LETTER_MASSES), tolerance, truth)


class PlainSpectrum:
    """Looks at every ion for every question. The last ion is all zeros, and answers where none matches."""

    def __init__(self, lesson, spectrum, side, prefilter):
        ions, tolerance, own = lesson.ions, lesson.tolerance, slice(*lesson.ions.offsets[spectrum:][:2])
        self.prefilter, self.known = prefilter, {}
        self.terminus, self.loss = (PROTON, CARBON_MONOXIDE) if side == PREFIX else (WATER + PROTON, AMMONIA)
        self.charge, self.precursor = lesson.precursors.charge[spectrum], lesson.precursors.mass[spectrum]
        self.mass, self.weight, self.is_multiple, self.height = (
            np.r_[field[own], 0.0] for field in (ions.mass, ions.weight, ions.charge > 1, ions.intensity)
        )
        self.height = np.sqrt(self.height / self.height.max())
        self.width = tolerance.da + tolerance.ppm * 1e-6 * np.maximum(self.mass, LIGHTEST_MEASURED)
        self.bin = self.width[-1] / evidence.BINS_PER_WIDTH
        count = len(self.mass) - 1
        self.up, self.down = np.zeros((2, count + 1))
        for ladder, order, sign in (self.down, range(count), -1), (self.up, range(count)[::-1], 1):
            for ion in order:
                rungs = (self.at(self.mass[ion] + sign * step) for step in MASS.values())
                ladder[ion] = max(self.strength(ladder)[rung] for rung in rungs)
        readings = [
            (self.pairs(total) - evidence.ISOTOPE_COST * place, total)
            for place, error in enumerate(evidence.ISOTOPE_ERRORS)
            for total in [self.precursor + 2 * PROTON - error * ISOTOPE_STEP]
        ]
        (self.support, self.total), (_, self.other_total), *_ = sorted(readings, key=lambda one: -one[0])

    def at(self, mass):
        """The weightiest ion that matches the middle of the mass's bin."""
        matching = self.weight * (abs(self.mass - round(mass / self.bin) * self.bin) <= self.width)
        return matching.argmax() if matching.any() else -1

    def weight_at(self, mass):
        return self.weight[self.at(mass)]

    def strength(self, ladder):
        return self.weight * self.height + evidence.LADDER_FADING * ladder

    def pairs(self, total):
        ions = zip(self.mass, self.weight, strict=True)
        return sum(
            min(weight, self.weight_at(total - mass)) for mass, weight in ions if mass <= total / 2 - 1
        )

    def error(self, mass):
        ion = self.at(mass)
        return (self.mass[ion] - mass) / self.width[ion] if ion >= 0 else np.nan

    def beyond(self, mass):
        """The strongest ladder that starts one residue further in, of own ions or of their mates."""
        best = 0
        for starts, ladder in (self.mass, self.up), (self.total - self.mass, self.down):
            is_next = (abs(starts - mass - PLAIN_LETTER_MASSES[:, None]) <= self.width).any(axis=0)
            best = max(best, (self.strength(ladder) * is_next).max())
        return math.sqrt(best) if best >= FAINTEST_LADDER else 0

    def mass_of(self, letters):
        return round(self.terminus + sum(MASS[letter] for letter in letters), 4)

    def cleavage(self, letters, is_last):
        if (mass := self.mass_of(letters), is_last) not in self.known:
            own, mate, satellite = self.at(mass), self.at(self.total - mass), self.weight_at(mass - self.loss)
            beyond = self.beyond(mass) if is_last else 0
            self.known[mass, is_last] = evidence.Cleavage(
                own=self.weight[own],
                own_seen=own >= 0,
                own_height=self.height[own],
                own_error=abs(self.error(mass)) if own >= 0 else 0,
                own_multiply_charged=self.is_multiple[own],
                own_onward=self.up[own],
                own_backward=self.down[own],
                satellite=satellite,
                own_with_satellite=min(self.weight[own], satellite),
                mate=self.weight[mate],
                mate_height=self.height[mate],
                mate_error=abs(self.error(self.total - mass)) if mate >= 0 else 0,
                mate_multiply_charged=self.is_multiple[mate],
                mate_onward=self.down[mate],
                other_mate=self.weight_at(self.other_total - mass),
                both=min(self.weight[own], self.weight[mate]),
                beyond=beyond,
                beyond_gap=beyond if own < 0 and mate < 0 else 0,
            )
        return self.known[mass, is_last]

    def immonium(self, letter):
        return self.weight_at(MASS[letter] + PROTON - CARBON_MONOXIDE)

    def linear_score(self, tag):
        weights = self.prefilter
        return sum(
            weights.cleavage[depth] @ np.array(self.cleavage(tag[: depth + 1], depth + 1 == len(tag)), float)
            + weights.letter[depth, TAG_LETTERS.index(letter)]
            + weights.immonium[TAG_LETTERS.index(letter)] * self.immonium(letter)
            for depth, letter in enumerate(tag)
        )

    def features(self, tags):
        """[tag, feature], for the shortlist and any tags after it."""
        scores, rows = np.array([self.linear_score(tag) for tag in tags]), []
        log_share, length = scores - logsumexp(scores[:SHORTLIST]), len(tags[0])
        nodes = np.array([[self.mass_of(tag[: depth + 1]) for depth in range(length)] for tag in tags])
        for tag, masses, score, share in zip(tags, nodes, scores, log_share, strict=True):
            cleavages = [self.cleavage(tag[: depth + 1], depth + 1 == length) for depth in range(length)]
            internal = [0] + [
                self.weight_at(MASS[tag[at - 1]] + MASS[tag[at]] + PROTON) for at in range(1, length)
            ]
            row = {
                "log_share": share,
                "linear_score": score,
                "behind_best": scores[:SHORTLIST].max() - score,
                "charge": self.charge,
                "precursor_mass": self.precursor,
                "ion_count": len(self.mass) - 1,
                "pair_support": self.support,
                "cleavages_seen": sum(one.own + one.mate > 0 for one in cleavages),
                "own_sum": sum(one.own for one in cleavages),
                "mate_sum": sum(one.mate for one in cleavages),
                "own_error_spread": spread(map(self.error, masses)),
                "mate_error_spread": spread(map(self.error, self.total - masses)),
                "internal_sum": sum(internal),
            }
            for depth, letter in enumerate(tag):
                here = cleavages[depth]._asdict() | {
                    "size": MASS[letter],
                    "cleavage_order": "RKHDEQNVLMmCFYWATSGP".index(letter),
                    "immonium": self.immonium(letter),
                    "internal": internal[depth],
                    "water_loss": self.weight_at(masses[depth] - WATER),
                    "node_share": np.exp(log_share[:SHORTLIST]) @ (nodes[:SHORTLIST, depth] == masses[depth]),
                }
                row |= {f"{name}_{depth + 1}": value for name, value in here.items()}
            rows.append([row[name] for name in feature_names(length)])
        return np.array(rows, float)


def spread(errors):
    return np.ptp([error for error in errors if not np.isnan(error)] or [0])


def plain_trees(forest, row):
    total = 0
    for feature, threshold, leaf in zip(*forest, strict=True):
        node = 0
        for _ in range(DEPTH):
            node = 2 * node + (1 if row[feature[node]] < threshold[node] else 2)
        total += leaf[node - SPLITS]
    return total


@pytest.fixture(scope="module")
def models():
    return read_models().tags


@pytest.mark.parametrize("tolerance", [Tolerance(ppm=20.0), Tolerance(da=0.3)], ids=str)
@pytest.mark.parametrize("side", [PREFIX, SUFFIX])
def test_the_features_of_listed_and_random_tags_are_the_plain_ones(models, side, tolerance):
    lesson, prefilter = lesson_of(tolerance), models[side].prefilter
    tags, features = describe_lesson(lesson, side, prefilter, 30, np.random.default_rng(0))
    for spectrum in range(len(PEPTIDES)):
        plain = PlainSpectrum(lesson, spectrum, side, prefilter)
        expected = plain.features([SPELLING[side][tag] for tag in tags[spectrum]])
        for name, ours, theirs in zip(
            feature_names((3, 4)[side]), features[spectrum], expected.T, strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-4, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize(("side", "end"), [(PREFIX, "prefix"), (SUFFIX, "suffix")])
def test_ranked_tags_are_the_best_by_linear_score_in_the_order_of_plain_trees(models, side, end):
    lesson = lesson_of(Tolerance(ppm=20.0))
    ranked = rank_tags(lesson.ions, lesson.precursors, lesson.space, models, lesson.tolerance, SHORTLIST)
    tags = [SPELLING[side][tag] for tag in getattr(ranked, end)[-1]]
    plain = PlainSpectrum(lesson, len(PEPTIDES) - 1, side, models[side].prefilter)

    # The shortlist tells scores apart in steps only.
    best_left_out = max(map(plain.linear_score, set(EVERY_TAG[side]) - set(tags)))
    assert best_left_out < min(map(plain.linear_score, tags)) + 0.1

    rows = plain.features(tags).astype(np.float32)
    log_share = rows[:, feature_names(len(tags[0])).index("log_share")]
    expected = log_share + [plain_trees(models[side].forest, row) for row in rows]
    np.testing.assert_allclose(getattr(ranked, f"{end}_score")[-1], expected, atol=1e-3)
    assert (np.diff(expected) < 1e-3).all()
