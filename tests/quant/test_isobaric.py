import numpy as np
import polars as pl
import pytest
from reporter_results import TMT6, peptide, write_result, write_run

import ionsearch
from ionsearch import InputError, QuantifySettings
from ionsearch.chemistry.labels import LABELS
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.quant.reporters import precursor_purity, spill_matrix

ITRAQ = [114.1107, 115.1077, 116.1111, 117.1144]
DESIGN = "channel,condition\n" + "".join(f"TMT{name[:3]},{'AB'[at // 3]}\n" for at, name in enumerate(TMT6))


def test_purity_counts_the_precursors_isotopes_in_the_window():
    mz, heights = np.array([498, 499.7, 500, 500.5017, 500.8]), np.array([50, 1, 4, 2, 1])
    assert precursor_purity(mz, heights, (499, 501), 500, 2) == 0.75


def test_impurities_are_taken_out_and_missing_stays_missing(tmp_path):
    (tmp_path / "lot.csv").write_text(
        "Reporter;-2;-1;1;2\n114;0;1;6;0,2\n115;0;2;5%;\n116;0;3;4;0\n117;0,1;4;3;0\n"
    )
    shares = np.array([[92.8, 6, 0.2, 0], [2, 93, 5, 0], [0, 3, 93, 4], [0, 0.1, 4, 92.9]]) / 100
    true = np.array([[1000, 100, 500, 50], [1000, 0, 0, 0]])
    write_result(tmp_path, write_run(tmp_path, ITRAQ, true @ shares))
    settings = QuantifySettings(label="itraq4", impurities=tmp_path / "lot.csv", normalise=False)
    found = ionsearch.quantify(tmp_path, settings).peptides
    assert found.drop("peptidoform").fill_null(0).to_numpy() == pytest.approx(true, abs=1e-3)
    assert found["117"][1] is None


def test_a_step_of_carbon_and_one_of_nitrogen_reach_other_channels(tmp_path):
    (tmp_path / "lot.tsv").write_text(
        "tag\t-13C\t-15N\tmonoisotopic\t+13C\n126\t\t\t100\t25\n127N\t\t25\t100\n127C\t25\t\t100\n"
    )
    mz = {name: LABELS["tmt"].reporters[name] for name in ("126", "127N", "127C")}
    shares = spill_matrix(
        read_impurities(tmp_path / "lot.tsv", LABELS["tmt"].reporters, mz, Journal()), mz, 0.001
    )
    assert shares.tolist() == [[0.8, 0, 0.2], [0.2, 0.8, 0], [0.2, 0, 0.8]]
    with pytest.raises(InputError, match="no row for 128N"):
        read_impurities(tmp_path / "lot.tsv", LABELS["tmt"].reporters, ["128N"], Journal())


def test_a_labelled_study_finds_its_changes_despite_uneven_loading(tmp_path):
    rng, protein = np.random.default_rng(0), np.arange(600) // 3
    heights = rng.lognormal(10, 1, (600, 1)) * rng.lognormal(0, 0.1, (600, 6)) * [1, 2, 1, 3, 1, 2]
    heights[protein < 20, 3:] *= 4
    write_result(tmp_path, write_run(tmp_path, TMT6.values(), heights), proteins=[f"P{n}" for n in protein])
    (tmp_path / "design.csv").write_text(DESIGN)
    result = ionsearch.quantify(tmp_path, QuantifySettings(label="tmt"), design=tmp_path / "design.csv")
    changed = result.differential.filter(pl.col("q_value") < 0.001, level="protein")
    assert set(changed["feature"]) == {f"P{number}" for number in range(20)}
    assert changed["log2_fold_change"].median() == pytest.approx(2, abs=0.1)
    assert result.peptides.columns == ["peptidoform", *TMT6]
    assert result.msstats.height == 600 * 6 and set(result.msstats["Channel"]) == set(TMT6)


def test_check_ratios_tells_wrong_psms_from_right_ones(tmp_path, capsys):
    """The last 200 spectra are human, and the second result calls them bacterial."""
    rng, amounts = np.random.default_rng(0), np.array([1, 2, 4, 8, 4, 1])
    heights = rng.lognormal(10, 1, (800, 1)) * rng.lognormal(0, 0.2, (800, 6))
    heights[:600] *= amounts / 3
    ids = write_run(tmp_path, TMT6.values(), heights)
    for name, own in {"good": range(400, 600), "bad": range(600, 800)}.items():
        rows = [*range(400), *own]
        write_result(
            tmp_path / name, [ids[n] for n in rows], peptides=[*map(peptide, rows)], proteins="X_ECOLI"
        )
    (tmp_path / "mix.csv").write_text(f"proteins,{','.join(TMT6)}\n_ECOLI,1,2,4,8,4,1\n*,1,1,1,1,1,1\n")
    paths = [str(tmp_path / name) for name in ("good", "bad", "mix.csv", "out")]
    assert main(["check-ratios", *paths[:2], "--ratios", paths[2], "--out", paths[3], "--label", "tmt"]) == 0
    tests = pl.read_csv(
        tmp_path / "out/ratio_check.tsv", separator="\t", schema_overrides={"sample": pl.String}
    )
    good, bad = (tests.filter(only_in=path) for path in paths[:2])
    assert good.height == bad.height == 20 and bad["q_value"].max() < 1e-4
    assert (good["q_value"] < 0.05).sum() <= 1
    assert good["median_log2"].to_list() == pytest.approx(good["expected_log2"].to_list(), abs=0.25)
    assert "ratio_check.tsv" in capsys.readouterr().out


def test_a_carrier_that_is_left_out_is_still_corrected_for(tmp_path):
    (tmp_path / "lot.csv").write_text("channel,+1\n114,7\n115,7\n116,7\n")
    (tmp_path / "d.csv").write_text("channel,condition\n114,empty\n115,A\n116,B\n")
    write_result(tmp_path, write_run(tmp_path, ITRAQ[:3], [[1860, 140 + 93, 7 + 93]]))
    settings = QuantifySettings(label="itraq4", impurities=tmp_path / "lot.csv")
    result = ionsearch.quantify(tmp_path, settings, design=tmp_path / "d.csv")
    assert result.peptides.drop("peptidoform").to_dicts() == [pytest.approx({"115": 100, "116": 100})]


def test_a_plex_run_again_with_swapped_labels_adds_no_replicates_and_no_change(tmp_path):
    """The second run is ten times weaker, and lacks the reporters of B for some peptides."""
    rng = np.random.default_rng(0)
    heights = rng.lognormal(10, 1, (200, 1)) * rng.lognormal(0, 0.1, (200, 6))
    again = heights[:, ::-1] / 10
    again[:20, :3] = 0
    tables, rows = [], []
    for run, values, order in ("one", heights, 1), ("two", again, -1):
        ids = write_run(tmp_path, TMT6.values(), values)
        (tmp_path / "run.mgf").rename(tmp_path / f"{run}.mgf")
        tables.append(pl.read_csv(write_result(tmp_path, ids, run) / "psms.tsv", separator="\t"))
        rows += [f"{run},{name},{'AB'[at // 3]},{at % 3}\n" for at, name in enumerate(list(TMT6)[::order])]
    pl.concat(tables).write_csv(tmp_path / "psms.tsv", separator="\t")
    (tmp_path / "d.csv").write_text("run,channel,condition,replicate\n" + "".join(rows))
    result = ionsearch.quantify(tmp_path, QuantifySettings(label="tmt"), design=tmp_path / "d.csv")
    assert result.summary["replicates"] == {"A": 3, "B": 3}
    assert result.differential.filter(level="peptide")["log2_fold_change"].abs().max() < 0.45


def test_an_unnamed_shift_is_one_peptidoform_and_a_known_form_does_not_speak_for_its_protein(tmp_path):
    forms = ["PEPTIDEK", "PEV[-73.0152]K", "PEV[-73.0162]K", "PES[Phospho]K"]
    write_result(
        tmp_path, write_run(tmp_path, ITRAQ[:2], [[10, 10], [1, 8], [1, 8], [5, 40]]), peptides=forms
    )
    pl.read_csv(tmp_path / "psms.tsv", separator="\t").with_columns(
        modification_mass=pl.Series([None, -73.0152, -73.0162, None]),
        known_form=pl.Series([None, None, None, "modification"]),
    ).write_csv(tmp_path / "psms.tsv", separator="\t")
    result = ionsearch.quantify(tmp_path, QuantifySettings(label="itraq4"))
    assert result.peptides.height == 3 and result.proteins["114", "115"].row(0) == pytest.approx((10, 10))


def test_normalising_the_noise_of_an_unused_channel_is_told(tmp_path):
    heights = np.arange(1, 41)[:, None] * [200_000, 1000, 900, 1100, 20, 15]  # the first is a carrier
    write_result(tmp_path, write_run(tmp_path, TMT6.values(), heights))

    def told(**design):
        result = ionsearch.quantify(tmp_path, QuantifySettings(label="tmt"), **design)
        return " ".join(result.summary["notices"])

    assert "of the others' signal: 130C, 131N (first in run)" in told()
    (tmp_path / "d.csv").write_text("channel,condition\n126,A\n127N,A\n128C,B\n129N,B\n130C,NA\n131N,empty\n")
    assert "signal" not in told(design=tmp_path / "d.csv")
