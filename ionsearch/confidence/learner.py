"""Learn a score from the search's own PSMs, with decoys as the wrong examples.

Peptides are split into folds, and a candidate is scored only by models that never saw the label of
its peptide. Several splits are averaged, and the less there is to learn from, the more of the
initial score is kept.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionsearch.confidence.models import Classifier, LinearModel, LinearSvm, Model
from ionsearch.confidence.qvalues import best_of_each, q_values
from ionsearch.confidence.trees import Trees
from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s
from ionsearch.core.journal import Journal

# Three folds are Percolator's. The other numbers in this module are guesses, with no sweep of them on record.
FOLDS = 3
ROUNDS = 3
RICH_ROUNDS = 6  # these pay only with many examples; with few, they fit the noise
RICH_PEPTIDES = 5_000
MOST_SPLITS = 5
SAMPLE_ROWS = 100_000  # candidates that training looks at
SPLIT_SPECTRA = 30_000  # splits times spectra: a small search needs more splits, and can afford them
CLASS_ROWS = 2_500  # right examples in one fit, and wrong ones
TRAINING_FDR = 0.02
TREE_FDR = 0.1  # trees are to sort out the doubtful PSMs, so they must see some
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


class Start(NamedTuple):
    """The feature that ranks the candidates before any learning."""

    feature: str
    sign: int = 1

    def score(self, examples: Examples) -> Doubles:
        """A gap counts as the worst value, and an infinity as the nearest finite one."""
        score = self.sign * examples.features[:, examples.names.index(self.feature)].astype(np.float64)
        finite = score[np.isfinite(score)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        return np.nan_to_num(score, nan=low, neginf=low, posinf=high)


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
    split: int  # seeds the cross-validation split
    number: int

    def holds(self, peptide: NDArray[np.uint64]) -> Bools:
        return _scramble(peptide, self.split) % np.uint64(FOLDS) == self.number


class FoldModel(NamedTuple):
    """Scores the peptides of one fold, having been trained on the others."""

    fold: Fold
    model: Model
    scale: Scale  # taken over the same spectra for every fold, which makes their scores comparable
    right_peptides: int


class Scorer(NamedTuple):
    """All that was learned. It keeps its folds, because later runs hold the same peptides and decoys."""

    names: list[str]
    feature_scale: Scale
    start: Start
    start_scale: Scale
    models: list[FoldModel]  # none if the start was kept
    method: str

    def score(self, examples: Examples) -> Doubles:
        """On about the scale of the start."""
        start = self.start.score(examples)
        if not self.models:
            return start
        peptides = float(np.mean([model.right_peptides for model in self.models]))
        trust = peptides / (peptides + EVEN_TRUST_PEPTIDES)
        learned = _held_out_score(examples, self.feature_scale, self.models)
        return trust * (self.start_scale.mean + self.start_scale.spread * learned) + (1 - trust) * start

    @property
    def weights(self) -> dict[str, float]:
        """Of standardised features for a linear model, and shares of importance for any other."""
        if not self.models:
            return {}
        weights = np.mean([fitted.model.weights / fitted.scale.spread for fitted in self.models], axis=0)
        if not isinstance(self.models[0].model, LinearModel):
            weights /= np.abs(weights).sum() or 1
        return dict(zip(self.names, weights.tolist(), strict=True))


def learn_score(
    examples: Examples,
    journal: Journal,
    *,
    start: str | None = None,
    seed: int = 0,
    threads: int = 1,
    classifier: Classifier | None = None,
    trees: Trees | None = None,
) -> Scorer:
    """Its scores are comparable within and between spectra.

    `start` names the feature to improve on; without one, the best single feature serves.
    `trees` correct the score of a linear `classifier`.
    """
    sample = examples.take(_sample_spectra(examples.spectrum, seed))
    first = Start(start) if start else _best_feature(sample)
    method = start.replace("_", " ") if start else f"feature {first.feature}"  # a value of summary.json
    first_name = "initial score" if start else method
    sample_start = first.score(sample)
    feature_scale = Scale.of(sample.features)
    start_scale = Scale.of(sample_start[sample.winners(sample_start)])
    unlearned = Scorer(examples.names, feature_scale, first, start_scale, [], method)
    sample = sample._replace(features=feature_scale.standardise(sample.features))
    classifier = classifier or LinearSvm()

    splits = min(max(SPLIT_SPECTRA // max(len(np.unique(sample.spectrum)), 1), 1), MOST_SPLITS)
    folds = [Fold(seed * MOST_SPLITS + split, number) for split in range(splits) for number in range(FOLDS)]
    with ThreadPoolExecutor(threads) as pool:
        trained = list(pool.map(lambda fold: _train(sample, sample_start, fold, classifier), folds))
        models = _whole_splits(trained)
        if trees:
            models = list(pool.map(lambda fitted: _with_trees(sample, fitted, trees), models))
    if not models:
        journal.notice(f"Too few confident PSMs or decoys to learn from; ranking by the {first_name}.")
        return unlearned

    scorer = unlearned._replace(models=models, method=(trees or classifier).name)
    if _merit(examples, scorer.score(examples)) < CLEARLY_WORSE * _merit(examples, first.score(examples)):
        journal.notice(f"Learning did not improve on the {first_name}, which ranks the PSMs instead.")
        return unlearned
    return scorer


def _train(sample: Examples, score: Doubles, fold: Fold, classifier: Classifier) -> FoldModel | None:
    """Fit confident targets against decoys, choose the targets anew by the fit, and repeat."""
    visible = ~fold.holds(sample.peptide)
    decoys = np.flatnonzero(visible & sample.is_decoy)
    if len(np.unique(sample.peptide[decoys])) < FEWEST_PEPTIDES:
        return None
    generator = np.random.default_rng([fold.split % 2**64, fold.number])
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


def _with_trees(sample: Examples, fitted: FoldModel, trees: Trees) -> FoldModel:
    """Train on the winners that the fold may see: its decoys against its likelier targets."""
    linear = LinearModel(fitted.model.weights / fitted.scale.spread)
    score = linear.score(sample.features)
    winners = sample.winners(score)
    visible = winners[~fitted.fold.holds(sample.peptide[winners])]
    is_decoy = sample.is_decoy[visible]
    rows = visible[is_decoy | (q_values(score[visible], is_decoy) <= TREE_FDR)]
    weight = _repeat_weight(sample.peptide[rows])
    model = trees.fit(linear, sample.features[rows], ~sample.is_decoy[rows], weight, fitted.fold.split)
    score = model.score(sample.features)
    return fitted._replace(model=model, scale=Scale.of(score[sample.winners(score)]))


def _confident(winners: Int64s, score: Doubles, is_decoy: Bools) -> Int64s:
    """The targets to learn from. In a small search, one decoy among them must not stop the learning."""
    q = q_values(score[winners], is_decoy[winners])
    fdr = np.clip(3 * q.min(initial=1.0), TRAINING_FDR, 0.05)
    return winners[(q <= fdr) & ~is_decoy[winners]]


def _thin(
    rows: Int64s, difficulty: Doubles, peptide: NDArray[np.uint64], generator: np.random.Generator
) -> tuple[Int64s, Doubles]:
    """At most CLASS_ROWS rows with weights: the hardest, and a random few that stand for the rest."""
    weight = _repeat_weight(peptide)
    if len(rows) <= CLASS_ROWS:
        return rows, weight
    hard, easy = np.split(np.argsort(-difficulty, kind="stable"), [CLASS_ROWS // 2])
    drawn = generator.choice(easy, CLASS_ROWS - len(hard), replace=False)
    return rows[np.r_[hard, drawn]], np.r_[weight[hard], weight[drawn] * len(easy) / len(drawn)]


def _repeat_weight(peptide: NDArray[np.uint64]) -> Doubles:
    """Repeats of a peptide are not independent evidence."""
    _, same, repeats = np.unique(peptide, return_inverse=True, return_counts=True)
    return 1 / np.sqrt(repeats[same])


def _whole_splits(trained: list[FoldModel | None]) -> list[FoldModel]:
    """The models of those splits in which every fold could be trained."""
    splits = [trained[first : first + FOLDS] for first in range(0, len(trained), FOLDS)]
    return [model for split in splits if all(split) for model in split if model]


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
    """Accepted PSMs, averaged over several error rates so that no lucky decoy decides."""
    winners = examples.winners(score)
    is_decoy = examples.is_decoy[winners]
    q = np.sort(q_values(score[winners], is_decoy)[~is_decoy])
    return float(np.searchsorted(q, JUDGED_FDRS, side="right").mean())


def _best_feature(sample: Examples) -> Start:
    """The feature, or its negative, that ranks the sample best."""

    def rating(start: Start) -> tuple[float, float]:
        score = start.score(sample)
        score = Scale.of(score).standardise(score)
        # Where nothing is accepted, what counts is how far the targets stand above the decoys.
        return _merit(sample, score), float(score[~sample.is_decoy].sum() - score[sample.is_decoy].sum())

    return max((Start(name, sign) for name in sample.names for sign in (1, -1)), key=rating)


def draw_spectra(spectrum: Int64s, seed: int) -> Doubles:
    """A seeded number from 0 to 1 for each row, the same for all rows of a spectrum."""
    return _scramble(spectrum.astype(np.uint64), seed) / 2.0**64


def _sample_spectra(spectrum: Int64s, seed: int) -> Int64s:
    """About SAMPLE_ROWS rows at most, of whole spectra, which stand together."""
    draw = draw_spectra(spectrum, seed)
    rows = np.flatnonzero(draw * len(spectrum) <= SAMPLE_ROWS)
    return rows[np.argsort(spectrum[rows], kind="stable")]


def _scramble(values: NDArray[np.uint64], seed: int) -> NDArray[np.uint64]:
    """A seeded hash of each value (SplitMix64)."""
    mixed = values + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
