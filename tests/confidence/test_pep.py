import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.confidence.pep import posterior_error


def mixture(size, seed):
    """Equally many right targets, wrong targets and decoys; and the true PEP."""
    score = np.random.default_rng(seed).normal(size=3 * size) + np.repeat([3.5, 0, 0], size)
    return score, np.repeat([False, False, True], size), 1 / (1 + np.exp(3.5 * score - 3.5**2 / 2))


def test_the_true_error_probability_is_recovered():
    score, is_decoy, truth = mixture(10_000, seed=0)
    assert np.abs(posterior_error(score, is_decoy) - truth).mean() < 0.02


@pytest.mark.parametrize("size", [500, 5000])
@pytest.mark.parametrize("limit", [0.1, 0.5])
def test_peps_add_up_to_the_errors(size, limit):
    claimed = expected = 0
    for seed in range(10):
        score, is_decoy, truth = mixture(size, seed)
        best = ~is_decoy & (truth < limit)
        claimed += posterior_error(score, is_decoy)[best].sum()
        expected += truth[best].sum()
    assert 0.8 < claimed / expected < 1.4


@given(st.lists(st.tuples(st.floats(allow_nan=False, width=32) | st.sampled_from([0.0, 1.0]), st.booleans())))
def test_any_input_gives_falling_probabilities(entries):
    entries.sort()
    pep = posterior_error(np.array([s for s, _ in entries]), np.array([d for _, d in entries], bool))
    assert ((pep > 0) & (pep <= 1)).all()
    assert (np.diff(pep) <= 1e-12).all()


@pytest.mark.parametrize("size", [3, 30, 3000])
def test_without_decoys_about_one_error_is_expected(size):
    assert 0.5 < posterior_error(np.linspace(0, 1, size), np.zeros(size, bool)).sum() < 2


def test_noise_is_not_trusted():
    generator = np.random.default_rng(0)
    assert np.median(posterior_error(generator.normal(size=4000), generator.random(4000) < 0.5)) > 0.9
