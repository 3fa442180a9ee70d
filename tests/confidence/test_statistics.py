from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.confidence.levels import ranked_q_values
from ionsearch.confidence.pep import pep_q_values
from ionsearch.confidence.qvalues import q_values
from ionsearch.confidence.ties import tied_rivals, with_ties
from ionsearch.core.journal import Journal
from ionsearch.matching.schema import Searched, Source
from ionsearch.settings import ConfidenceSettings
from ionsearch.workflows.results.assess import assess

FIRST = [(100 + row / 10, False) for row in range(1000)] + [(-row, row % 2 == 0) for row in range(100)]


def lower_q(lower):
    score, is_decoy = map(np.array, zip(*FIRST, *lower, strict=True))
    is_lower = np.arange(len(score)) >= len(FIRST)
    q = ranked_q_values(score, is_decoy, is_lower, 0.01)
    assert np.array_equal(q[~is_lower], q_values(score[~is_lower], is_decoy[~is_lower]))
    return q[is_lower].tolist()


def test_many_lower_ranks_compete_among_themselves():
    assert lower_q([(50, False)] * 200 + [(1, True)]) == [1 / 200] * 200 + [2 / 200]


def test_few_lower_ranks_are_pooled_but_answer_for_their_own_decoys():
    assert lower_q([(60, False), (55, True), (50, False), (45, False)]) == [1 / 1001, 1 / 3, 1 / 3, 1 / 3]
    assert lower_q([(-200, False)])[0] > 0.04


@given(st.lists(st.tuples(st.sampled_from([0, 0.01, 0.3, 1.0]), st.booleans()), min_size=1))
def test_the_pep_q_value_is_the_mean_pep_so_far(entries):
    pep, is_decoy = map(np.array, zip(*entries, strict=True))
    expected = [pep[~is_decoy & (pep <= own)].mean() for own in pep[~is_decoy]]
    assert pep_q_values(pep.astype(float), is_decoy)[~is_decoy] == pytest.approx(expected)


def test_a_lower_rank_is_listed_unless_it_repeats_a_higher_one():
    rows = [(spectrum, 0, spectrum, *first) for spectrum, first in enumerate(FIRST)]
    rows += [
        (0, 1, 0, 150, False),
        (1, 1, 5000, 150, False),
        (1, 1, 5001, 90, False),
        (1, 2, 5000, 140, False),
    ]
    names = ["spectrum", "search_pass", "peptide_hash", "fixed_score", "is_decoy"]
    peptide = pl.col("peptide_hash").cast(pl.String).str.replace_many(list("0123456789"), list("ACDEFGHKLM"))
    candidates = pl.DataFrame(rows, names, orient="row").with_columns(
        run=pl.lit("run"),
        spectrum_id=pl.col("spectrum").cast(pl.String),
        peptide=peptide,
        peptidoform=peptide,
        proteins=peptide,
    )
    source = Source(candidates, ["fixed_score"], {"run": Searched(Path("run"), len(FIRST))}, "fixed_score")
    result = assess(source, ConfidenceSettings(), Journal()).result
    assert result.psms.filter(pl.col("rank") > 1).select("spectrum_id", "rank", "peptide").rows() == [
        ("1", 2, "GAAA")
    ]
    assert "GAAA" in result.peptides["peptide"]


def test_a_tie_is_resolved_by_a_clearly_lower_pep():
    candidates = pl.DataFrame(
        {
            "competition": [0, 0, 0, 0, 1, 1],
            "peptide_hash": range(6),
            "peptidoform": ["WINS", "NEAR", "FAR", "UNTIED", "WINS", "FAR"],
            "engine": [7, 7, 7, 6, 3, 3],
            "score": [10.0, 9.9, 5, 9.9, 5, 0],
        }
    ).with_columns(is_decoy=False)
    psms = candidates[[0, 4]].with_columns(rank=1, accepted=True, pep=pl.Series([0.0, 0.5]))
    psms = pl.concat([psms, psms[1].with_columns(competition=pl.lit(2, pl.Int64), score=0.0, pep=1.0)])
    settled, counts = with_ties(psms, tied_rivals(candidates, psms, "engine"))
    assert settled["tied_with"].to_list() == ["NEAR", None, None]
    assert counts == {"found": 2, "resolved": 1}
