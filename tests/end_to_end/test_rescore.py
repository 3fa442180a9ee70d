import gzip
import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionsearch import InputError, RescoreSettings, rescore
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.pin import read_pin

HEADER = "SpecId\tLabel\tScanNr\tExpMass\txcorr\trank\tCharge2\tCharge3\tPeptide\tProteins\n"
SMALL = (
    HEADER
    + "a\t1\t5\t900.5\t2.5\t1\t1\t0\tK.PEPM[15.9949]IDEK.A\tP1\tP2\n"
    + "b\t-1\t6\t800.5\t-1e-2\t2\t0\t1\t-.n[42.0106]EDITPEPK.-\trev_P1\n"
)


def write(path, text):
    path.write_text(text, encoding="utf-8", newline="")
    return path


def simulated(path, spectra, seed=0, shift=0.0):
    """Two candidates a spectrum. `xcorr` and `rank` both tell the right ones, whose SpecId says so."""
    generator = np.random.default_rng(seed)
    lines = [HEADER]
    for row in range(2 * spectra):
        is_right = row % 4 == 0
        is_decoy = not is_right and generator.random() < 0.5
        peptide = "".join(generator.choice(list("ACDEFGHLMNPQSTVWY"), generator.integers(7, 10))) + "K"
        first, second = generator.normal(size=2) + is_right * np.array([3.0 + shift, -2.5])
        name, protein = f"{'right' if is_right else 'wrong'}{row}", f"{'rev_' * is_decoy}P{row % 500}"
        three = row // 4 % 2
        cells = (
            name,
            1 - 2 * is_decoy,
            row // 2,
            900,
            first,
            second,
            1 - three,
            three,
            f"K.{peptide}.A",
            protein,
        )
        lines.append("\t".join(map(str, cells)) + "\n")
    return write(path, "".join(lines))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("pin") / "large.pin", 2000)


def right_and_wrong(psms):
    right = psms["spectrum_id"].str.starts_with("right").sum()
    return right, psms.height - right


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\ufeff" + text + "\n\n",
        lambda text: text.replace("SpecId\tLabel\tScanNr", "specid\tLABEL\tscannr"),
        lambda text: text.replace("\t-1\t", "\t0\t"),
        lambda text: text.replace("Proteins\n", "Proteins\nDefaultDirection\t-\t-\t-\t1\t0\n"),
        lambda text: text.replace("\n", "\t\n"),
        lambda text: text.replace("P1\tP2", "P1;P2"),
    ],
)
def test_spellings_of_a_pin_file_read_the_same(tmp_path, change):
    plain = read_pin(write(tmp_path / "a.pin", SMALL), Journal())
    other = read_pin(write(tmp_path / "a.pin", change(SMALL)), Journal())
    assert plain.rows["proteins"].to_list() == ["P1;P2", "rev_P1"]
    assert other.rows.equals(plain.rows)
    assert other.extras.equals(plain.extras)


@settings(max_examples=25, deadline=None)
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 10**9), st.floats(allow_nan=False)), min_size=1))
def test_values_are_read_exactly(tmp_path_factory, rows):
    lines = "".join(f"x\t{1 - 2 * decoy}\t{scan}\t{value}\tAK\tP\n" for decoy, scan, value in rows)
    path = write(
        tmp_path_factory.getbasetemp() / "any.pin", "Id\tLabel\tScanNr\tf\tPeptide\tProteins\n" + lines
    )
    pin = read_pin(path, Journal())
    assert pin.rows.select("is_decoy", "scan").hstack(pin.extras).rows() == rows


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (HEADER, "no PSMs"),
        (SMALL.replace("\t", ","), "not a tab-separated PIN"),
        (SMALL.replace("\t-1\t", "\t1\t").replace("rev_", ""), "no decoys"),
        (SMALL.replace("a\t1", "a\t-1"), "only decoys"),
        (SMALL.replace("\t-1\t", "\t2\t"), "line 3: Label is '2'"),
        (SMALL.replace("2.5", "2,5").replace("-1e-2", "0,01"), "line 2: xcorr .* decimal points"),
        (SMALL.replace("\t2.5", ""), "line 2: .* not a peptide"),
        (SMALL.replace("2.5", "high"), "line 2: xcorr .* not a number"),
        (SMALL[:-12], "line 3: .*cut short"),
        (SMALL.replace("rank", "xcorr"), "two columns"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=rf"bad\.pin.*{complaint}"):
        rescore(write(tmp_path / "bad.pin", text))


def test_columns_are_filled_and_gaps_are_noticed(tmp_path):
    text = SMALL + "c\t1\t7\t700\tinf\tNA\t1\t0\tK.PEPMIDEK2.A\tP1\n"
    (tmp_path / "run.pin.gz").write_bytes(gzip.compress(text.encode()))
    result = rescore(tmp_path / "run.pin.gz", RescoreSettings(keep_all=True))
    assert result.psms.select("run", "scan", "rank", "charge", "peptide", "peptidoform").rows() == [
        ("run", 5, 1, 2, "PEPMIDEK", "PEPM[Oxidation]IDEK"),
        ("run", 6, 1, 3, "EDITPEPK", "[Acetyl]-EDITPEPK"),
        ("run", 7, 1, 2, "PEPMIDEK", "PEPMIDEK"),
    ]
    assert result.peptides.height == 3
    assert any("xcorr, engine:rank" in notice for notice in result.summary["notices"])


@pytest.mark.parametrize("model", ["svm", "xgboost", "forest"])
def test_each_learner_keeps_the_error_rate_and_can_be_saved(tmp_path, large, model):
    result = rescore(large, RescoreSettings(model=model, export="model", threads=2), out=tmp_path / "out")
    right, wrong = right_and_wrong(result.psms)
    assert right > 880
    assert wrong < 0.025 * right
    weights = result.summary["score"]["weights"]
    assert weights["xcorr"] > 3 * abs(weights["Charge2"])
    assert rescore(large, RescoreSettings(saved_model=tmp_path / "out")).psms.equals(result.psms)
    assert rescore(large, RescoreSettings(model=model, threads=1)).psms.equals(result.psms)


def test_a_saved_model_helps_a_small_run_and_must_fit_it(tmp_path, large):
    rescore(large, RescoreSettings(export="model"), out=tmp_path)
    saved, small = tmp_path / "score_model.json", simulated(tmp_path / "small.pin", 50, seed=1)
    helped = rescore(small, RescoreSettings(saved_model=saved))
    assert helped.summary["score"]["method"] == "linear SVM" != rescore(small).summary["score"]["method"]
    assert right_and_wrong(helped.psms)[0] >= 20

    other = write(tmp_path / "other.pin", small.read_text().replace("xcorr", "hyperscore"))
    with pytest.raises(InputError, match=r"needs features .*xcorr"):
        rescore(other, RescoreSettings(saved_model=saved))
    with pytest.raises(InputError, match="lacks features"):
        rescore([small, other])
    stored = saved.read_text()
    for text, complaint in [
        (stored[:-50], "not a whole"),
        (stored.replace('"sign": 1', '"sign": -1'), "not a whole"),
        (json.dumps({"format_version": 2}), "version 2"),
    ]:
        with pytest.raises(InputError, match=complaint):
            rescore(small, RescoreSettings(saved_model=write(saved, text)))


def test_any_scikit_learn_classifier_serves(tmp_path, large):
    from sklearn.naive_bayes import GaussianNB

    result = rescore(large, classifier=GaussianNB())
    assert result.summary["score"]["method"] == "GaussianNB"
    weights = result.summary["score"]["weights"]
    assert max(weights, key=weights.get) in ("xcorr", "engine:rank")
    assert right_and_wrong(result.psms)[0] > 850
    with pytest.raises(InputError, match="must be a scikit-learn classifier"):
        rescore(large, classifier=GaussianNB)
    with pytest.raises(InputError, match="cannot be saved"):
        rescore(large, RescoreSettings(export="model"), classifier=GaussianNB(), out=tmp_path)


def test_runs_never_mix_and_each_has_its_own_confidence(tmp_path, large):
    poor = simulated(tmp_path / "large.pin", 1000, seed=2, shift=-2)
    result = rescore([large, poor], RescoreSettings(keep_all=True, group_by="Charge2"))
    assert [(run["run"], run["spectra"]) for run in result.summary["runs"]] == [
        ("large", 2000),
        ("large_2", 1000),
    ]
    assert result.psms.height == 3000
    for column, within in ("run_q_value", "run"), ("group_q_value", "charge"):
        for part in result.psms.filter(pl.col(column) <= 0.05).partition_by(within):
            decoys = part["is_decoy"].sum()
            assert (decoys + 1) / (part.height - decoys) == pytest.approx(part[column].max(), abs=0.004)
    with pytest.raises(InputError, match='no column "Charge9"'):
        rescore(large, RescoreSettings(group_by="Charge9"))


def test_the_command_exports_a_pin_file_that_rescores_the_same(tmp_path, large, capsys):
    assert main(["rescore", str(large), "--out", str(tmp_path), "--export", "pin,model"]) == 0
    psms = json.loads((tmp_path / "summary.json").read_text())["psms"]
    assert f"{psms:,} PSMs" in capsys.readouterr().out
    assert rescore(tmp_path / "psms.pin").summary["psms"] == psms
    assert main(["rescore", str(large), "--out", str(tmp_path), "--export", "pim"]) == 1
    assert 'no format "pim"' in capsys.readouterr().err
