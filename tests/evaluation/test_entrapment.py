"""Entrapment sequences, the estimates that they give, and the verdict."""

import json
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ionsearch
from ionsearch.cli import main
from ionsearch.confidence.qvalues import q_values
from ionsearch.database.digest import DigestRules
from ionsearch.database.enzymes import ENZYMES
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.evaluation.entrapment import Design, Verdict, estimate, judge
from ionsearch.evaluation.entrapment_entries import Findings, entrapment_entries
from ionsearch.evaluation.entrapment_sequences import Entrapment, foreign_entrapment, shuffled_entrapment
from ionsearch.evaluation.simulation import DEMO_PLANTS, Plant, simulate
from ionsearch.workflows import search as search_module
from ionsearch.workflows.search import pilot

PAIRED = Design(1, is_paired=True)
TRYPSIN = ENZYMES["trypsin"]


def entries(real, entrapment):
    """From the q-values of real entries, and those of each entrapment sequence and its twin."""
    rows = [(q, False, None, False) for q in real]
    rows += [(q, True, twin, twin is None or q < twin) for q, twin in entrapment]
    types = {"q_value": float, "is_trap": bool, "twin_q_value": float, "beats_twin": bool}
    return pl.DataFrame(rows, types, orient="row").with_row_index("cluster")


def proteins(*sequences):
    return Proteins(
        [f"P{number}" for number in range(len(sequences))], list(sequences), [""] * len(sequences)
    )


def test_the_worked_example():
    entrapment = [(0.005, None)] * 4 + [(0.005, 0.5)] * 3 + [(0.005, 0.008)] + [(0.005, 0.001)] * 2
    found = estimate(entries([0.001] * 990, entrapment), 0.01, PAIRED)
    assert (found.lower.rate, found.combined.rate, found.paired.rate) == pytest.approx((0.01, 0.02, 0.019))
    assert (found.lower.low, found.lower.high) == pytest.approx((0.004795, 0.018390), abs=1e-6)  # Poisson's


rates = st.floats(0, 1)


@given(st.lists(rates), st.lists(st.tuples(rates, st.none() | rates)), rates, st.floats(0.1, 10))
def test_estimates_agree_with_plain_counting(real, entrapment, threshold, ratio):
    passing = [(q, 2 if twin is None else twin) for q, twin in entrapment if q <= threshold]
    accepted = max(len(passing) + sum(q <= threshold for q in real), 1)
    alone = sum(twin > threshold for _, twin in passing)
    above = sum(q < twin <= threshold for q, twin in passing)
    counts = len(passing), len(passing) * (1 + 1 / ratio), len(passing) + alone + 2 * above
    found = estimate(entries(real, entrapment), threshold, Design(ratio, is_paired=True))
    for one, count in zip((found.lower, found.combined, found.paired), counts, strict=True):
        assert one.rate == pytest.approx(min(count / accepted, 1))
        assert 0 <= one.low <= one.rate <= one.high <= 1


def test_one_mistake_made_many_times_proves_less_than_many_mistakes():
    many = entries([0.0] * 970, [(0.0, None)] * 30)
    verdicts = [
        judge(estimate(table, 0.01, PAIRED).combined, 1000, 0.01, PAIRED)
        for table in (many, many.with_columns(cluster=0))
    ]
    assert verdicts == [Verdict.FAILED, Verdict.TOO_FEW]


@pytest.mark.parametrize(("decoys_lost", "verdict", "least"), [(0, "held", 0.85), (0.6, "failed", 0.95)])
def test_verdicts_on_simulated_competitions(decoys_lost, verdict, least):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        score = np.r_[rng.normal(4, 1, 10_000), rng.normal(0, 1, 10_000)]
        side = np.r_[np.zeros(10_000), rng.choice(3, 10_000, p=[0.25, 0.25, 0.5])]  # real, entrapment, decoy
        kept = (side < 2) | (rng.random(len(side)) >= decoys_lost)
        table = pl.DataFrame({"q_value": q_values(score[kept], side[kept] == 2), "side": side[kept]})
        table = table.filter(pl.col("side") < 2).with_columns(is_trap=pl.col("side") == 1)
        found = estimate(table.with_row_index("cluster"), 0.01, design := Design(1, is_paired=False))
        verdicts.append(judge(found.combined, found.accepted, 0.01, design))
    assert verdicts.count(verdict) >= 100 * least
    assert verdicts.count("failed" if verdict == "held" else "held") <= 3


@given(st.lists(st.text("ACDEFKLMPRWX*", min_size=1), min_size=1), st.sampled_from(list(ENZYMES.values())))
def test_a_twin_has_the_residues_and_the_cuts_of_its_protein(sequences, enzyme):
    real = proteins(*sequences)
    twins = shuffled_entrapment(real, enzyme, 1).proteins
    assert list(map(sorted, twins.sequences)) == list(map(sorted, sequences))
    cuts = [build_proteome(one, enzyme).marks & 1 for one in (real, twins)]
    assert np.array_equal(*cuts)


def test_equal_peptides_get_equal_twins_and_each_seed_others():
    real = proteins("MACDEFGHWYKSTVNQAGR", "STVNQAGRACDEFGHWYK")
    one, other = (shuffled_entrapment(real, TRYPSIN, seed).proteins.sequences for seed in (1, 2))
    assert one[0] == "M" + one[1][8:] + one[1][:8]
    assert len({one[0], other[0], real.sequences[0]}) == 3


def test_foreign_proteins_lose_the_peptides_that_are_shared():
    real, foreign = proteins("ACDEFGIKSTVNQAGR", "YYWWHHEK"), proteins("GGGGWWWRACDEFGLKHHHHEEEK")
    entrapment = foreign_entrapment(real, foreign, TRYPSIN, DigestRules(0, 7, 30, 0))
    assert entrapment.proteins.sequences == ["GGGGWWWRAXXXXXXKHHHHEEEK"]
    assert entrapment.ratio == pytest.approx(2 / 3)


def test_entrapment_sequences_are_unmasked_and_set_beside_their_twins():
    real, twins = proteins("ACDIKEFGHR", "STVWK"), proteins("DIACKHGFER", "WVTSK")
    rows = [("ACDIK", "2", 5.0), ("DIACK", "0", 6.0), ("HGFER", "0", 4.0), ("WVTSK", "1;3", 3.0)]
    table = pl.DataFrame(rows, ["peptide", "proteins", "score"], orient="row")
    table = table.with_columns(is_decoy=False, q_value=1 / pl.col("score"))
    result = Findings(table, table, table[:2])
    found = entrapment_entries(result, real, Entrapment(twins, 1, True), np.array([2, 3, 0, 1]), 1)
    assert found["peptide"]["is_trap"].to_list() == [False, True, True, False]
    assert found["peptide"].filter("is_trap")["twin_q_value"].to_list() == [0.2, None]
    assert found["protein"].filter("is_trap").select("twin_q_value", "beats_twin").rows() == [(0.2, True)]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    simulated = simulate((DEMO_PLANTS[0]._replace(spectra=500), Plant("absent", 400, None)))
    (folder / "run.mgf").write_text(simulated.mgf)
    (folder / "real.fasta").write_text(simulated.fasta)
    return folder / "run.mgf", folder / "real.fasta"


def test_an_honest_search_holds_and_never_learns_which_proteins_are_entrapment(sample, monkeypatch):
    build, searched = pilot.build_space, []
    monkeypatch.setattr(pilot, "build_space", lambda *given: searched.append(given[0]) or build(*given))
    result = ionsearch.validate(*sample, ionsearch.ValidateSettings(fdr=0.1, repeats=2))
    assert [result.summary[level]["verdict"] for level in ("psm", "peptide")] == ["held", "held"]
    assert result.summary["psm"]["traps"] == result.psms["proteins"].str.starts_with("trap_").sum() > 0
    for_detection, first, second = searched
    assert len(for_detection.names) == sample[1].read_text().count(">")
    assert first.names == list(map(str, range(len(first.names))))
    assert set(first.descriptions) == {""}
    assert set(first.sequences) != set(second.sequences)


def test_a_search_that_hides_its_decoys_fails(sample, monkeypatch):
    assess = search_module.assess

    def dishonest(source, *rest):
        targets = pl.concat(source.candidates.parts()).filter(~pl.col("is_decoy"))
        return assess(source._replace(candidates=targets), *rest)

    monkeypatch.setattr(search_module, "assess", dishonest)
    summary = ionsearch.validate(*sample).summary
    assert summary["verdict"] == "failed"
    assert "failed for PSMs, peptides and proteins" in summary["explanation"]


def test_the_command_with_foreign_proteins_has_too_few_to_tell(sample, tmp_path, capsys):
    foreign = re.sub(r"(?m)^[A-Z]+$", lambda line: line[0][::-1], sample[1].read_text())
    (tmp_path / "foreign.fasta").write_text(foreign)
    arguments = ["validate", str(sample[0]), "--fasta", str(sample[1]), "--out", str(tmp_path / "out")]
    assert main([*arguments, "--entrapment", str(tmp_path / "foreign.fasta"), "--fdr", "0.005"]) == 0
    assert "too few PSMs, peptides and proteins to tell" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/entrapment.json").read_text())
    for level in ("psm", "peptide", "protein"):
        assert 0 <= summary[level]["lower"] <= summary[level]["combined"] <= 1
        assert summary[level]["paired"] is None
    assert (tmp_path / "out/entrapment.png").read_bytes().startswith(b"\x89PNG")


def test_entrapment_sequences_that_could_show_nothing_are_refused(sample):
    with pytest.raises(ionsearch.InputError, match=r"real\.fasta: has no peptide that --fasta lacks"):
        ionsearch.validate(*sample, ionsearch.ValidateSettings(entrapment=sample[1]))
    with pytest.raises(ionsearch.InputError, match="--repeats needs shuffled"):
        ionsearch.ValidateSettings(entrapment=sample[1], repeats=2)
