import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from ideal import fragments, mgf_entry, search_text

import ionsearch
from ionsearch import InputError, SearchSettings
from ionsearch.cli import main
from ionsearch.formats.exports import Exportable
from ionsearch.matching.scoring.fragments import NO_PEAK, SERIES
from ionsearch.report.search import search_report
from ionsearch.spectra.batch import PeakLists
from ionsearch.workflows.results.exhibits import annotated

SECTIONS = [
    *(
        "Mass shifts",
        "Modifications",
        "Modifications by residue",
        "PSMs by type",
        "Targets and decoys",
        "Yield",
    ),
    *("Mass error", "Retention", "Feature weights", "Runs", "PSMs"),
]
FASTA = ">a\nMKSAMPLEDHTNGYFKVVAAGGDDR\n"


def test_the_page_shows_what_the_tables_hold(simulated, browse):
    with browse(simulated.out / "report.html") as page:
        assert page.locator("h2").all_inner_texts() == page.locator("nav a").all_inner_texts() == SECTIONS
        assert f"{simulated.result.summary['peptides']:,}\npeptides" in page.inner_text(".tiles")
        assert page.locator(".chart").count() == page.locator(".chart .plot-container").count() >= 8
        assert "Phospho" in page.locator(".chart").first.locator(".annotation").all_text_contents()
        assert page.inner_text("#psms .count").endswith(f"of {simulated.result.summary['psms']}")


def test_a_search_and_a_click_show_the_spectrum_and_text_stays_text(simulated, browse):
    psm = simulated.psms.filter(spectrum_id=simulated.title).row(0, named=True)
    with browse(simulated.out / "report.html") as page:
        page.fill("#psms .filter", "試料 PHOSPHO")
        assert page.inner_text("#psms .count") == "1 to 1 of 1"
        page.click("#psms tbody tr")
        assert page.inner_text("#psms .peptidoform").startswith(psm["peptidoform"])
        assert simulated.title in page.inner_text("#psms .details")
        assert page.locator("img").count() == 0
        traces = page.evaluate("document.querySelector('#psms .spectrum').data")
    drawn = [point for trace in traces for point in zip(trace["text"], trace["x"], trace["y"], strict=True)]
    seen = {name: mz for name, mz, height in drawn if re.fullmatch(r"y\d+\*?", name or "") and height > 0}
    expected = fragments(psm["peptidoform"])[1][::-1]
    assert len(seen) > 3 and any((height or 0) < 0 for *_, height in drawn)
    for name, mz in seen.items():
        number = int(name.strip("y*"))
        assert mz == pytest.approx(expected[number - 1], abs=0.03)
        assert name.endswith("*") == (number > len(psm["peptide"]) - psm["modification_site"])


def test_a_search_with_no_psm_and_a_rescoring_have_a_page_too(simulated, browse, tmp_path):
    (tmp_path / "run.mgf").write_text("BEGIN IONS\nPEPMASS=9\n100 1\nEND IONS\nBEGIN IONS\nEND IONS\n")
    (tmp_path / "db.fasta").write_text(FASTA)
    ionsearch.search(tmp_path / "run.mgf", tmp_path / "db.fasta", out=tmp_path / "none")
    with browse(tmp_path / "none/report.html") as page:
        assert "skipped 1 spectra without a precursor" in page.inner_text(".notices")
    ionsearch.rescore(simulated.out / "psms.pin", out=tmp_path / "rescored")
    with browse(tmp_path / "rescored/report.html") as page:
        assert "no spectra to show" in page.inner_text("#psms")


def test_a_million_long_psms_give_a_small_page_that_says_what_is_left_out(simulated):
    rng, size, summary = np.random.default_rng(0), 1_000_000, simulated.result.summary
    long, kind = "SAMPLEDHTNGYFKVAAGDR" * 2, pl.Series(rng.integers(3000, size=size))
    q_value = pl.when(kind < 1000).then(kind / 40_000 * rng.uniform(0.8, 1.2, size))
    psms = simulated.psms.sample(size, with_replacement=True, seed=0).with_columns(
        **dict.fromkeys(["error", "precursor_drift_ppm", "predicted_rt", "rt"], rng.random(size)),
        **dict.fromkeys(["peptide", "peptidoform"], pl.lit(long)),
        **dict.fromkeys(["proteins", "spectrum_id"], pl.lit("<" * 300)),
        accepted=True,
        peptide_hash=pl.int_range(size) // 4,
        observed_mass=4000.0,
        mass_shift=0.0,
        modification=pl.when(kind < 1000).then(kind.cast(pl.String)),
        modification_mass=pl.when(kind < 1000).then(kind / 2),
        modification_q_value=q_value,
        match_type=pl.when(kind < 1000).then(pl.lit("modified")).otherwise(pl.lit("exact")),
        is_sure=(q_value <= 0.01).fill_null(True),
    )
    mz, asked = np.sort(np.concatenate([*fragments(long), rng.uniform(100, 2000, 120)])), []

    def annotate(shown):
        asked.append(shown)
        peaks = PeakLists.from_arrays([mz] * shown.height, [rng.random(len(mz))] * shown.height)
        return annotated(shown, peaks, SearchSettings(), summary["runs"])

    page = search_report(Exportable(None, (), psms, psms, None, SearchSettings(), {}, summary), annotate)
    assert len(page.encode()) < 18e6
    assert f"{asked[0].height:,} of the 1,000,000 accepted PSMs" in page
    assert "Each list holds its 300 commonest" in page
    assert set(asked[0]["modification"]) == set(psms["modification"])


def test_fragments_agree_with_pyteomics_and_electrons_give_c_and_z(tmp_path):
    form = "SAMPLEDHT[Phospho]NGYFK"
    result = search_text(tmp_path, mgf_entry(form), FASTA)
    b, y = fragments(form)
    for activation, expected in {"collisional": (y, b), "ETD": (y - 16.01872, b + 17.02655)}.items():
        peaks = PeakLists.from_arrays([np.concatenate(expected)], [np.ones(2 * len(b))])
        psms = result.psms.with_columns(activation=pl.lit(activation))
        found = annotated(psms, peaks, SearchSettings(), result.summary["runs"]).fragments
        found = np.sort(found[found["peak"] != NO_PEAK], order=["series", "mz"])
        assert found["mz"] == pytest.approx(np.r_[expected[0][::-1], expected[1]], abs=1e-4)
        assert {SERIES[code] for code in found["series"]} == set("cz" if activation == "ETD" else "by")
        assert found["is_shifted"].tolist() == [False] * 5 + [True] * 8 + [False] * 8 + [True] * 5


def test_plot_saves_any_spectrum(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    psm = simulated.psms.filter(spectrum_id=simulated.title).row(0, named=True)
    assert main(["plot", str(simulated.out), simulated.title, "--out", "a.svg"]) == 0
    text = "".join(ElementTree.parse("a.svg").getroot().itertext())
    assert simulated.title in text and psm["peptidoform"] in text and re.search(r"y\d+\*", text)

    shutil.copytree(simulated.out, "moved")
    simulated.psms.clear().write_csv("moved/psms.tsv", separator="\t")
    assert ionsearch.plot("moved", simulated.title).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"out": "a.pdf"}, ".png or .svg"), ({"run": "b"}, "its runs are run"), ({}, "has no MS2 spectrum")],
)
def test_plot_errors(simulated, given, cause):
    with pytest.raises(InputError, match=cause):
        ionsearch.plot(simulated.out, "absent", **given)


def test_plot_finds_runs_that_have_moved(simulated, tmp_path):
    out = shutil.copytree(simulated.out, tmp_path / "a/out")
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    summary["runs"][0]["path"] = "C:\\gone\\run.mgf"
    (out / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="cannot find the run"):
        ionsearch.plot(out, simulated.title)
    assert ionsearch.plot(out, simulated.title, spectra=simulated.out.parent, out=tmp_path / "a.png").exists()


def test_plot_refuses_a_run_that_has_changed(simulated, tmp_path):
    (tmp_path / "run.mgf").write_text(mgf_entry("GGGK", title=simulated.title), "utf-8")
    with pytest.raises(InputError, match="another spectrum"):
        ionsearch.plot(simulated.out, simulated.title, spectra=tmp_path)
