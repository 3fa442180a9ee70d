"""Learn a score from the search's own matches, with decoys as the wrong examples.

Peptides are dealt into folds, and a candidate is scored only by models that never saw the label of
its peptide. Several deals are averaged, and the less there is to learn from, the more of the
starting score is kept.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionsearch.arrays import Bools, Doubles, Floats, Int64s
from ionsearch.confidence.models import Classifier, LinearSvm, Model
from ionsearch.confidence.qvalues import best_of_each, q_values
from ionsearch.journal import Journal

FOLDS = 3
ROUNDS = 3
RICH_ROUNDS = 6  # these pay only with many examples; with few, they fit the noise
RICH_PEPTIDES = 5_000
MOST_DEALS = 5
SAMPLE_ROWS = 100_000  # candidates that training looks at
DEALT_SPECTRA = 30_000  # deals times spectra: a small search needs more deals, and can afford them
CLASS_ROWS = 2_500  # right examples in one fit, and wrong ones
TRAINING_FDR = 0.02
FEWEST_PEPTIDES = 20  # right ones, and decoys, to train a fold
EVEN_TRUST_PEPTIDES = 200  # with this many right peptides, the model and the start count alike
JUDGED_FDRS = np.linspace(0.005, 0.05, 10)
CLEARLY_WORSE = 0.99  # taking the better of two near equals would pick the luckier one
BLOCK_ROWS = 65_536


class Examples(NamedTuple):
    """One row a candidate."""

    features: Floats  # [candidates, names]; a value that is not finite counts as the feature's mean
    names: list[str]
    is_decoy: Bools
    spectrum: Int64s  # candidates that compete share a value
    peptide: NDArray[np.uint64]  # a hash of the bare sequence

    def take(self, rows: Int64s) -> "Examples":
        return Examples(
            self.features[rows], self.names, self.is_decoy[rows], self.spectrum[rows], self.peptide[rows]
        )

    def winners(self, score: Doubles) -> Int64s:
        return best_of_each(self.spectrum, score, self.peptide)


class LearnedScore(NamedTuple):
    score: Doubles  # on about the scale of the start
    weights: dict[str, float]  # of standardised features; empty if the start was kept
    method: str


class Scale(NamedTuple):
    """The mean and spread of a score, or of each feature."""

    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Scale":
        known = np.isfinite(values)
        count = np.maximum(known.sum(axis=0), 1)
        mean = values.sum(axis=0, where=known, dtype=np.float64) / count
        spread = np.sqrt(np.square(values - mean).sum(axis=0, where=known) / count)
        return cls(mean.astype(values.dtype), np.where(spread > 0, spread, 1).astype(values.dtype))

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(values), (values - self.mean) / self.spread, 0)


class Fold(NamedTuple):
    deal: int  # seeds the dealing of peptides into folds
    number: int

    def holds(self, peptide: NDArray[np.uint64]) -> Bools:
        return _scramble(peptide, self.deal) % np.uint64(FOLDS) == self.number


class FoldModel(NamedTuple):
    """Scores the peptides of one fold, having been trained on the others."""

    fold: Fold
    model: Model
    scale: Scale  # taken over the same spectra for every fold, which makes their scores comparable
    right_peptides: int


def learn_score(
    examples: Examples,
    journal: Journal,
    *,
    start: Doubles | None = None,
    seed: int = 0,
    threads: int = 1,
    classifier: Classifier | None = None,
) -> LearnedScore:
    """A score for every candidate, comparable within and between spectra.

    `start` is a fixed score to improve on; without one, the best single feature serves.
    """
    rows = _sample_spectra(examples.spectrum, seed)
    sample = examples.take(rows)
    feature_scale = Scale.of(sample.features)
    sample = sample._replace(features=feature_scale.standardise(sample.features))
    start_name = "fixed score"
    if start is None:
        start, start_name = _best_feature(examples, sample)
    classifier = classifier or LinearSvm()

    deals = min(max(DEALT_SPECTRA // max(len(np.unique(sample.spectrum)), 1), 1), MOST_DEALS)
    folds = [Fold(seed * MOST_DEALS + deal, number) for deal in range(deals) for number in range(FOLDS)]
    sample_start = start[rows]
    with ThreadPoolExecutor(threads) as pool:
        trained = list(pool.map(lambda fold: _train(sample, sample_start, fold, classifier), folds))
    models = _whole_deals(trained)
    if not models:
        journal.notice(f"Too few confident matches or decoys to learn from; ranking by the {start_name}.")
        return LearnedScore(start, {}, start_name)

    peptides = float(np.mean([model.right_peptides for model in models]))
    trust = peptides / (peptides + EVEN_TRUST_PEPTIDES)
    start_scale = Scale.of(sample_start[sample.winners(sample_start)])
    learned = start_scale.mean + start_scale.spread * _held_out_score(examples, feature_scale, models)
    score = trust * learned + (1 - trust) * start
    if _merit(examples, score) < CLEARLY_WORSE * _merit(examples, start):
        journal.notice(f"Learning did not improve on the {start_name}, which ranks the matches instead.")
        return LearnedScore(start, {}, start_name)
    weights = np.mean([fitted.model.weights / fitted.scale.spread for fitted in models], axis=0)
    return LearnedScore(score, dict(zip(examples.names, weights.tolist(), strict=True)), classifier.name)


def _train(sample: Examples, score: Doubles, fold: Fold, classifier: Classifier) -> FoldModel | None:
    """Fit confident targets against decoys, choose the targets anew by the fit, and repeat."""
    visible = ~fold.holds(sample.peptide)
    decoys = np.flatnonzero(visible & sample.is_decoy)
    if len(np.unique(sample.peptide[decoys])) < FEWEST_PEPTIDES:
        return None
    generator = np.random.default_rng([fold.deal % 2**64, fold.number])
    # Held-out candidates still compete, unlabelled; else their runners-up would pass for winners.
    winners = sample.winners(score)
    fitted = None
    for done in range(RICH_ROUNDS):
        right = _confident(winners[visible[winners]], score, sample.is_decoy)
        right_peptides = len(np.unique(sample.peptide[right]))
        if right_peptides < (FEWEST_PEPTIDES if done < ROUNDS else RICH_PEPTIDES):
            break
        right_rows, right_weight = _thin(right, -score[right], sample.peptide[right], generator)
        wrong_rows, wrong_weight = _thin(decoys, score[decoys], sample.peptide[decoys], generator)
        rows = np.r_[right_rows, wrong_rows]
        model = classifier.fit(
            sample.features[rows], ~sample.is_decoy[rows], np.r_[right_weight, wrong_weight]
        )
        score = model.score(sample.features)
        winners = sample.winners(score)
        fitted = FoldModel(fold, model, Scale.of(score[winners]), right_peptides)
    return fitted


def _confident(winners: Int64s, score: Doubles, is_decoy: Bools) -> Int64s:
    """The targets to learn from. In a small search, one decoy among them must not stop the learning."""
    q = q_values(score[winners], is_decoy[winners])
    fdr = np.clip(3 * q.min(initial=1.0), TRAINING_FDR, 0.05)
    return winners[(q <= fdr) & ~is_decoy[winners]]


def _thin(
    rows: Int64s, difficulty: Doubles, peptide: NDArray[np.uint64], generator: np.random.Generator
) -> tuple[Int64s, Doubles]:
    """At most CLASS_ROWS rows with weights: the hardest, and a random few that stand for the rest."""
    _, same, repeats = np.unique(peptide, return_inverse=True, return_counts=True)
    weight: Doubles = 1 / np.sqrt(repeats[same])  # repeats of a peptide are not independent evidence
    if len(rows) <= CLASS_ROWS:
        return rows, weight
    hard, easy = np.split(np.argsort(-difficulty, kind="stable"), [CLASS_ROWS // 2])
    drawn = generator.choice(easy, CLASS_ROWS - len(hard), replace=False)
    return rows[np.r_[hard, drawn]], np.r_[weight[hard], weight[drawn] * len(easy) / len(drawn)]


def _whole_deals(trained: list[FoldModel | None]) -> list[FoldModel]:
    """The models of those deals in which every fold could be trained."""
    deals = [trained[first : first + FOLDS] for first in range(0, len(trained), FOLDS)]
    return [model for deal in deals if all(deal) for model in deal if model]


def _held_out_score(examples: Examples, feature_scale: Scale, models: list[FoldModel]) -> Doubles:
    total = np.zeros(len(examples.peptide))
    for first in range(0, len(total), BLOCK_ROWS):
        block = slice(first, first + BLOCK_ROWS)
        features = feature_scale.standardise(examples.features[block])
        for fold, model, scale, _ in models:
            held = np.flatnonzero(fold.holds(examples.peptide[block]))
            if len(held):
                total[first + held] += scale.standardise(model.score(features[held]))
    return total * FOLDS / len(models)


def _merit(examples: Examples, score: Doubles) -> float:
    """Accepted matches, averaged over several error rates so that no lucky decoy decides."""
    winners = examples.winners(score)
    is_decoy = examples.is_decoy[winners]
    q = np.sort(q_values(score[winners], is_decoy)[~is_decoy])
    return float(np.searchsorted(q, JUDGED_FDRS, side="right").mean())


def _best_feature(examples: Examples, sample: Examples) -> tuple[Doubles, str]:
    """The feature, or its negative, that ranks the sample best; and its name for a notice."""

    def rating(choice: tuple[int, int]) -> tuple[float, float]:
        column, sign = choice
        score = sign * sample.features[:, column].astype(np.float64)
        # Where nothing is accepted, what counts is how far the targets stand above the decoys.
        return _merit(sample, score), float(score[~sample.is_decoy].sum() - score[sample.is_decoy].sum())

    column, sign = max(((c, sign) for c in range(len(sample.names)) for sign in (1, -1)), key=rating)
    return sign * examples.features[:, column].astype(np.float64), f"feature {examples.names[column]}"


def _sample_spectra(spectrum: Int64s, seed: int) -> Int64s:
    """About SAMPLE_ROWS rows at most, of whole spectra, which stand together."""
    draw = _scramble(spectrum.astype(np.uint64), seed) / 2.0**64
    rows = np.flatnonzero(draw * len(spectrum) <= SAMPLE_ROWS)
    return rows[np.argsort(spectrum[rows], kind="stable")]


def _scramble(values: NDArray[np.uint64], seed: int) -> NDArray[np.uint64]:
    """A seeded hash of each value (SplitMix64)."""
    mixed = values + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
