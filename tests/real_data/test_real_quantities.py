"""Quantification of real runs and results."""

import gzip
import re

import numpy as np
import polars as pl
import pytest
import quant_benchmark
from pyteomics import mzml
from quant_benchmark import DESIGN
from reporter_results import TMT6, write_result

import ionsearch
from ionsearch import QuantifySettings

TMT11 = TMT6 | {
    "127C": 127.131081,
    "128N": 128.128116,
    "129C": 129.137790,
    "130N": 130.134825,
    "131C": 131.144499,
}


@pytest.mark.parametrize(("name", "level"), [("tmt_ms2", 2), ("tmt11_ms3", 3)])
def test_reporters_are_the_raw_peaks(shared, tmp_path, name, level):
    with gzip.open(path := shared / f"data/runs/tmt/{name}.mzML.gz") as stream:
        scans = [scan for scan in mzml.MzML(stream, use_index=False) if scan["ms level"] == level]
    ids = [
        scan["id"] if level == 2 else scan["precursorList"]["precursor"][0]["spectrumRef"] for scan in scans
    ]
    settings = QuantifySettings(label="tmt", normalise=False, min_purity=0)
    result = ionsearch.quantify(write_result(tmp_path, ids, name), settings, spectra=path)
    for channel, mz in TMT11.items():
        raw = [
            scan["intensity array"][np.abs(scan["m/z array"] - mz) < 0.003].max(initial=0) for scan in scans
        ]
        assert result.reporters[channel].fill_null(0).to_list() == pytest.approx(raw, rel=1e-6)
    both = result.reporters.join(result.peptides, on="peptidoform")
    assert both.height > 20 and both["126"].to_list() == pytest.approx(both["126_right"].to_list())
    pure = ionsearch.quantify(tmp_path, QuantifySettings(label="tmt", min_purity=0.9), spectra=path)
    assert 0 < pure.peptides.height == both.filter(pl.col("purity").fill_null(1) >= 0.9).height < both.height

    # Without the references, the filter lines tell which MS2 an MS3 scan belongs to.
    (tmp_path / f"{name}.mzML").write_bytes(
        re.sub(rb' spectrumRef=".*?"', b"", gzip.decompress(path.read_bytes()))
    )
    assert ionsearch.quantify(tmp_path, settings).reporters[list(TMT11)].equals(result.reporters[list(TMT11)])


def test_real_replicates_agree(shared, tmp_path):
    figures = quant_benchmark.replicates(tmp_path)
    assert figures["in all three"] >= 20 and figures["median Pearson"] >= 0.85


def test_scaled_peptides_of_a_real_run(shared, tmp_path):
    assert quant_benchmark.scaled(tmp_path) == pytest.approx({"scaled": 3, "others": 1}, rel=0.1)


def test_channels_planted_in_a_real_run(shared, tmp_path):
    for (label, ratio), figures in quant_benchmark.channels(tmp_path, ratios=(1, 1 / 3, 1 / 10, 0)).items():
        measured, ions = figures["ions with a ratio"]
        if ratio:
            assert figures["median over planted"] == pytest.approx(1, abs=0.1), (label, ratio)
            assert figures["within 25%"] > 0.77 and measured > 0.75 * ions
        else:
            assert measured < 0.04 * ions
        if ratio and label == "15n":
            assert figures["efficiency"] == pytest.approx(0.98, abs=0.003)


def test_a_real_silac_pair_is_measured_from_either_psm(shared, tmp_path):
    light, ratios = "RDILSSNNQHGILPLSWNIPELVNM[Oxidation]GQWK", []
    for form in light, light + "[Label:13C(6)15N(2)]":
        psm = {"run": "silac", "peptidoform": form, "charge": 4, "precursor_mz": 845.1904, "rt": 5940.1}
        pl.DataFrame(psm | {"proteins": "P"}).write_csv(tmp_path / "psms.tsv", separator="\t")
        spectra = shared / "data/runs/other/silac.mzML.gz"
        result = ionsearch.quantify(tmp_path, QuantifySettings(label="silac:K8"), spectra=spectra)
        assert result.peptides.drop_nulls()["peptidoform"].to_list() == [light]
        ratios.append(result.ratios["ratio"][0])
    assert ratios[0] == pytest.approx(ratios[1], rel=0.1)


def test_real_transfers(shared, tmp_path):
    shares = {name: found / tried for name, (found, tried) in quant_benchmark.transfers(tmp_path).items()}
    assert shares["hela_low"] < 0.01 and shares["absent"] < 0.06 and shares["present"] > 0.7


def test_real_fragpipe_files_reach_a_volcano_plot_and_agree_with_directlfq(shared, tmp_path):
    (tmp_path / "d.csv").write_text(DESIGN)
    result = ionsearch.quantify(
        shared / "data/engines/fragpipe_lfq", design=tmp_path / "d.csv", out=tmp_path / "out"
    )
    assert result.summary["quantity"] == "spectral count"
    assert "log2 B / A, proteins" in (tmp_path / "out/report.html").read_text("utf-8")
    (scratch := tmp_path / "simulated").mkdir()
    simulated = quant_benchmark.with_simulated_intensities(shared / "data/engines/fragpipe_lfq", scratch)
    assert quant_benchmark.against_directlfq(simulated, tmp_path)["Pearson of logs"] >= 0.99
