import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.confidence.qvalues import accepted, best_of_each, group_q_values, q_values, too_few

few_scores = st.sampled_from([-np.inf, -1.5, 0.0, 1.0, 2.0, 2.5, 7.0, np.inf])


def columns(rows, *dtypes):
    return [np.array([row[i] for row in rows], dtype) for i, dtype in enumerate(dtypes)]


def plain_q_values(entries):
    def fdr(threshold):
        passed = [is_decoy for score, is_decoy in entries if score >= threshold]
        return min((sum(passed) + 1) / max(len(passed) - sum(passed), 1), 1)

    return [min(fdr(threshold) for threshold, _ in entries if threshold <= score) for score, _ in entries]


@given(st.lists(st.tuples(few_scores | st.floats(-9, 9), st.sampled_from([False, False, False, True]))))
def test_q_values_agree_with_the_definition(entries):
    assert q_values(*columns(entries, float, bool)).tolist() == pytest.approx(plain_q_values(entries))


@given(st.lists(st.tuples(st.integers(-2, 3), few_scores, st.integers(0, 2))))
def test_winners_agree_with_a_plain_loop(rows):
    expected = [
        max((i for i, row in enumerate(rows) if row[0] == group), key=lambda i: rows[i])
        for group in sorted({row[0] for row in rows})
    ]
    assert best_of_each(*columns(rows, int, float, np.uint64)).tolist() == expected


def test_a_missing_score_ranks_last():
    score = np.array([np.nan, 1.0, 2.0, 3.0])
    assert best_of_each(np.array([0, 0, 1, 1]), score, np.zeros(4)).tolist() == [1, 3]
    assert q_values(score, np.array([True, False, False, False])).tolist() == [2 / 3, 1 / 3, 1 / 3, 1 / 3]


@pytest.mark.parametrize(("targets", "few", "passing"), [(99, True, 10), (100, False, 0), (300, False, 300)])
def test_a_small_level_accepts_what_outscores_every_decoy(targets, few, passing):
    score = np.r_[-np.arange(targets), -10.0]  # the decoy ties with the eleventh target
    is_decoy = np.arange(targets + 1) == targets
    assert too_few(q_values(score, is_decoy), score, is_decoy, 0.01) == few
    passed = accepted(q_values(score, is_decoy), score, is_decoy, 0.01)
    assert np.flatnonzero(passed).tolist() == list(range(passing))


@pytest.mark.parametrize(
    ("sizes", "pools"),
    [
        ([900, 300], [[0], [1]]),
        ([900, 300, 90, 90], [[0], [1], [2, 3]]),
        ([900, 300, 20], [[0], [1, 2]]),
        ([900, 20], [[0], [1]]),
    ],
)
def test_small_groups_are_pooled_but_never_with_the_largest(sizes, pools):
    generator = np.random.default_rng(0)
    group = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
    is_decoy = generator.random(len(group)) < 0.2
    score = generator.normal(size=len(group)) - is_decoy
    q = group_q_values(score, is_decoy, group)
    for pool in pools:
        members = np.isin(group, pool)
        assert np.array_equal(q[members], q_values(score[members], is_decoy[members]))


@pytest.mark.parametrize(("clear", "passing"), [(60, 60), (5, 0)])
def test_a_few_true_psms_above_much_noise_are_shown_unless_luck_could_give_them(clear, passing):
    is_decoy = np.r_[np.zeros(clear, bool), np.arange(1000) % 2 == 0]
    score = -np.arange(len(is_decoy), dtype=float)
    assert accepted(q_values(score, is_decoy), score, is_decoy, 0.01).sum() == passing
