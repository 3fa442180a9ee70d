import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ionsearch.confidence import learner
from ionsearch.confidence.learner import Examples, learn_score
from ionsearch.confidence.models import LinearModel
from ionsearch.confidence.qvalues import q_values
from ionsearch.core.journal import Journal


def simulate(spectra, right_share=0.5, repeats=1, seed=0):
    """Three candidates a spectrum, and which are right. Of 12 features, the first four tell."""
    generator = np.random.default_rng(seed)
    size = 3 * spectra // repeats
    is_right = (np.arange(size) % 3 == 1) & (generator.random(size) < right_share)
    is_decoy = ~is_right & (generator.random(size) < 0.5)
    features = generator.normal(size=(size, 12))
    features[is_right, :4] += [3.5, 2, 2, -2]
    peptide = np.tile(np.arange(size), repeats)
    features = features[peptide] + generator.normal(scale=0.1, size=(len(peptide), 12))
    names = [f"f{column}" for column in range(12)]
    spectrum = np.arange(len(peptide)) // 3
    examples = Examples(features.astype("f4"), names, is_decoy[peptide], spectrum, peptide.astype("u8"))
    return examples, is_right[peptide]


def passing(examples, score):
    winners = examples.winners(score)
    is_decoy = examples.is_decoy[winners]
    return winners[(q_values(score[winners], is_decoy) <= 0.01) & ~is_decoy]


def first_feature(examples):
    return examples.features[:, 0].astype(float)


@pytest.mark.parametrize("spectra", [1000, 8000])
def test_learning_finds_more_and_keeps_the_error_rate(spectra):
    examples, is_right = simulate(spectra)
    learned = learn_score(examples, Journal())
    found, weights = passing(examples, learned.score(examples)), learned.weights
    assert is_right[found].sum() > 0.9 * is_right.sum() > len(passing(examples, first_feature(examples)))
    assert is_right[found].mean() > 0.975
    assert weights["f1"] > abs(weights["f8"]) > weights["f3"]


@pytest.mark.parametrize("repeats", [1, 10])
def test_noise_yields_nothing(repeats):
    examples, _ = simulate(3000, right_share=0, repeats=repeats)
    assert len(passing(examples, learn_score(examples, Journal()).score(examples))) == 0


def test_no_model_scores_a_peptide_that_it_saw():
    examples, _ = simulate(3000, repeats=3)
    examples.features[:, -1] = examples.peptide
    remembered = []

    class Spy:
        """Knows each peptide by its last feature."""

        name = "spy"
        weights = np.r_[3.5, 2, 2, -2, np.zeros(8)]

        def __init__(self, seen=()):
            self.seen = seen

        def fit(self, features, is_right, weight):
            return Spy(features[:, -1])

        def score(self, features):
            if len(features) < len(examples.features):  # training ranks everything; scoring takes a fold
                remembered.extend(np.isin(features[:, -1], self.seen))
            return LinearModel(self.weights).score(features)

    learn_score(examples, Journal(), classifier=Spy())
    assert len(remembered) == learner.MOST_SPLITS * len(examples.features)
    assert not any(remembered)


def test_threads_change_nothing_and_the_seed_does():
    examples, _ = simulate(5000)
    with threadpool_limits(1):
        alone = learn_score(examples, Journal())
    with threadpool_limits(4):
        together = learn_score(examples, Journal(), threads=4)
    assert np.array_equal(alone.score(examples), together.score(examples))
    assert alone.weights == together.weights
    assert not np.array_equal(alone.score(examples), learn_score(examples, Journal(), seed=1).score(examples))


@pytest.mark.parametrize("spectra", [0, 1, 30])
def test_too_few_psms_keep_the_start(spectra):
    examples, _ = simulate(spectra)
    journal = Journal()
    assert learn_score(examples, journal).method.startswith("feature")
    learned = learn_score(examples, journal, start="f0")
    assert np.array_equal(learned.score(examples), first_feature(examples))
    assert learned.method == "f0"
    assert journal.notices[-1].startswith("Too few")


def test_a_better_start_is_kept():
    examples, _ = simulate(3000)

    class Contrary:
        name = "contrary"

        def fit(self, features, is_right, weight):
            return LinearModel(np.r_[0, 0, 0, 1.0, np.zeros(8)])

    journal = Journal()
    learned = learn_score(examples, journal, start="f0", classifier=Contrary())
    assert np.array_equal(learned.score(examples), first_feature(examples))
    assert "did not improve" in journal.notices[0]


def test_a_sample_serves_a_large_search_with_gaps_in_its_features(monkeypatch):
    monkeypatch.setattr(learner, "SAMPLE_ROWS", 3000)
    monkeypatch.setattr(learner, "BLOCK_ROWS", 5000)
    examples, is_right = simulate(4000)
    examples.features[::7, 5] = np.nan
    examples.features[::9, 6] = np.inf
    examples.features[:, 7] = 3
    score = learn_score(examples, Journal()).score(examples)
    assert np.isfinite(score).all()
    assert is_right[passing(examples, score)].sum() > 0.95 * is_right.sum()
