"""The error rate of claims about accepted PSMs."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.confidence.names import chance_of, decoy_correction, with_claim_q_values

claims = st.lists(st.tuples(st.none() | st.sampled_from([0.0, 0.01, 1.0]) | st.floats(0, 1), st.booleans()))


def q_values_of(rows):
    psms = pl.DataFrame(rows, {"name_pep": pl.Float64, "accepted": pl.Boolean}, orient="row")
    return with_claim_q_values(psms, "name")["name_q_value"].to_list()


@given(claims)
def test_a_q_value_is_the_mean_pep_of_the_accepted_claims_that_are_as_sure(rows):
    counted = [pep for pep, accepted in rows if accepted and pep is not None]
    for (pep, _), q in zip(rows, q_values_of(rows), strict=True):
        if pep is None:
            assert q is None
        else:
            assert q == pytest.approx(np.mean([other for other in counted if other <= pep] or pep))


@given(claims)
def test_q_values_rise_with_the_pep_and_never_pass_it(rows):
    pairs = sorted((pep, q) for (pep, _), q in zip(rows, q_values_of(rows), strict=True) if pep is not None)
    assert all(0 <= q <= pep + 1e-12 for pep, q in pairs)
    assert (np.diff([q for _, q in pairs]) > -1e-12).all()


@given(claims, claims)
def test_rejected_psms_and_the_order_of_rows_change_no_q_value(rows, others):
    more = [(pep, False) for pep, _ in others] + rows[::-1]
    assert q_values_of(more)[::-1][: len(rows)] == q_values_of(rows)


def test_the_claims_that_pass_are_wrong_as_often_as_the_threshold_says():
    random = np.random.default_rng(0)
    pep = chance_of(random.normal(-4, 2.5, 40_000))
    passes = np.array(q_values_of([(one, True) for one in pep.tolist()])) <= 0.01
    assert (random.random(len(pep)) < pep)[passes].mean() == pytest.approx(0.01, abs=0.002)


def test_the_correction_rises_with_every_decoy_and_changes_sign():
    log_odds = np.random.default_rng(0).normal(-1, 1, 300)
    corrections = [decoy_correction(log_odds, np.arange(300) < decoys, 0.3) for decoys in range(0, 70, 3)]
    assert (np.diff(corrections) > 0).all()
    assert corrections[0] < 0 < corrections[-1]


def test_with_no_claims_nothing_is_corrected():
    assert decoy_correction(np.empty(0), np.empty(0, bool), 0.3) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("bias", [-1.0, 0.0, 1.5])
def test_many_claims_show_the_bias_of_the_model(bias):
    random = np.random.default_rng(0)
    log_odds = random.normal(-3, 2, 100_000)
    odds = 0.3 * chance_of(log_odds + bias)
    is_decoy = random.random(len(odds)) < odds / (1 + odds)
    assert decoy_correction(log_odds, is_decoy, 0.3) == pytest.approx(bias, abs=0.12)
