"""Sage and MSFragger are played by stand_in_engine.py. Only ionsearch is really run."""

import gzip
import json
import os
import sys
from pathlib import Path

import polars as pl
import pytest
from engine_jobs import job, values_of

import ionsearch
from ionsearch.chemistry.masses import Tolerance
from ionsearch.cli import main
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.evaluation.intensity_correlation import correlations
from ionsearch.evaluation.simulation import Plant, simulate
from ionsearch.formats.engines.launchers import msfragger, ours, sage
from ionsearch.formats.engines.launchers.process import run_measured
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.formats.store.models import read_models
from ionsearch.formats.tables import read_table
from ionsearch.formats.unimod import read_unimod
from ionsearch.workflows.benchmark.psms import list_spectra

STAND_IN = Path(__file__).parents[1] / "stand_in_engine.py"
SPECTRA = 300


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a sample")
    made = simulate([Plant("plain", SPECTRA)], proteins=60)
    (folder / "simulated.mgf").write_text(made.mgf)
    (folder / "simulated.mgf.gz").write_bytes(gzip.compress(made.mgf.encode()))
    (folder / "simulated.fasta").write_text(made.fasta)
    made.truth.write_csv(folder / "truth.tsv", separator="\t")
    (folder / "stand-in.jar").write_text("stand-in")
    (folder / "broken-stand-in.jar").write_text("broken")
    for name in "java", "stand-in-sage":
        if os.name == "nt":
            (folder / f"{name}.bat").write_text(f'@"{sys.executable}" "{STAND_IN}" %*')
        else:
            (folder / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" "{STAND_IN}" "$@"\n')
            (folder / name).chmod(0o755)
    rows = [
        f"simulated.{scan}.{scan}.2\t{peptide}\t\t2\t1\t\t0\tP\t\t1e-9"
        for scan, peptide in enumerate(made.truth["peptide"][:50], 1)
    ]
    header = "Spectrum,Peptide,Assigned Modifications,Charge,Retention,Observed M/Z,Delta Mass,Protein,"
    header += "Mapped Proteins,Expectation"
    for name in "a&b$psm.tsv", "psm.tsv":
        (folder / name).write_text("\n".join([header.replace(",", "\t"), *rows]) + "\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        patch.setenv("STAND_IN_SAMPLE", str(folder))
        yield folder


def command(sample, out, *more):
    inputs = sample / "simulated.mgf.gz", "--fasta", sample / "simulated.fasta", "--out", out
    return main(["benchmark", *map(str, (*inputs, "--no-warm-up", "--threads", 1, *more))])


@pytest.fixture(scope="module")
def out(sample):
    engines = "--sage", "stand-in-sage", "--msfragger", sample / "stand-in.jar"
    assert (
        command(sample, sample / "out", *engines, "--result", sample / "a&b$psm.tsv", sample / "psm.tsv") == 0
    )
    return sample / "out"


def engines_of(out):
    return {one["name"]: one for one in json.loads((out / "benchmark.json").read_text())["engines"]}


def test_every_engine_is_counted_by_one_rule(out):
    engines = engines_of(out)
    for name in "Sage", "MSFragger":
        found = engines[name]["psms"]
        assert (found["accepted"], found["traps"], found["net"]) == (240, 1, 238)
        assert found["fdp"] == pytest.approx(2 / 240)
    assert engines["ionsearch"]["psms"]["net"] > 0.9 * SPECTRA
    assert engines["ionsearch"]["accepted_by"] == "common rule"
    assert engines["ionsearch"]["peak_memory_bytes"] > 50e6
    assert engines["ionsearch"]["lower_ranks"] and not engines["Sage"]["lower_ranks"]


def test_finished_output_has_no_time_or_entrapment(out):
    found = engines_of(out)["MSFragger (psm.tsv)"]
    assert (found["psms"]["accepted"], found["accepted_by"]) == (50, "own filter")
    assert found["seconds"] is found["peak_memory_bytes"] is found["psms"]["traps"] is None


def test_overlap_adds_up_to_each_engine(out):
    overlap = json.loads((out / "benchmark.json").read_text())["overlap"]
    for name, found in engines_of(out).items():
        for level, sets in overlap.items():
            assert sum(one["count"] for one in sets if name in one["engines"]) == found[level]["accepted"]


def test_a_wrong_psm_correlates_badly(out):
    psms = read_table(out / "benchmark_psms.tsv").filter(engine="Sage")
    assert psms.filter("is_trap")["correlation"].item() < 0.2 < psms["correlation"].median()
    assert engines_of(out)["ionsearch"]["correlation"]["alone"]["measured"] > 30


def test_an_unplaced_shift_is_not_held_against_an_engine(tmp_path):
    made = simulate([Plant("Phospho", 40, "modified", 79.966331, "S")], proteins=30)
    (tmp_path / "run.mgf").write_text(made.mgf)
    runs, model = find_runs([tmp_path / "run.mgf"]), read_models(None, Journal()).intensity
    bare = list_spectra(runs, Journal()).select(
        "spectrum", precursor_mz="stated_mz", charge=pl.lit(None, pl.Int64), peptidoform=made.truth["peptide"]
    )
    sites = made.truth.select("peptide", "modification_site").iter_rows()
    placed = bare.with_columns(peptidoform=pl.Series([f"{p[:at]}[Phospho]{p[at:]}" for p, at in sites]))
    unplaced, known = (
        correlations(psms, read_spectra(runs[0], Journal()), Tolerance(ppm=20), model, read_unimod(None))
        for psms in (bare, placed)
    )
    assert known.median() > 0.3
    assert unplaced.median() == pytest.approx(known.median(), abs=0.05)


def test_the_page_is_offline_and_keeps_text_as_text(out):
    page = (out / "benchmark.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 3 and "http:" not in page and "https:" not in page
    assert "a&amp;b$psm.tsv" in page and "a&b" not in page
    assert not list(out.glob(".benchmark-*"))


def test_a_failed_engine_gives_one_line_and_keeps_its_log(sample, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ours, "_PROGRAM", [sys.executable, "-c", "pass"])
    engines = "--sage", "stand-in-sage", "--msfragger", sample / "broken-stand-in.jar"
    assert command(sample, tmp_path, *engines) == 1
    line = capsys.readouterr().err.splitlines()[-1]
    assert (
        line.startswith("error: ionsearch wrote no psms.tsv") and "MSFragger ended with exit code 1" in line
    )
    assert "<out> of memory" in (tmp_path / "msfragger.log").read_text()
    assert "&lt;out&gt; of memory" in (tmp_path / "benchmark.html").read_text(encoding="utf-8")
    assert list(engines_of(tmp_path)) == ["Sage"]


def test_the_log_is_kept_when_no_engine_is_left(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(ours, "_PROGRAM", [sys.executable, "-c", "raise SystemExit('no luck')"])
    assert command(sample, tmp_path) == 1
    assert "no luck" in (tmp_path / "ionsearch.log").read_text()


@pytest.mark.parametrize("given", ["sage", "msfragger", "results"])
def test_a_missing_file_is_refused_before_any_search(sample, tmp_path, given):
    inputs = sample / "simulated.mgf", sample / "simulated.fasta"
    with pytest.raises(InputError, match="absent"):
        ionsearch.benchmark(*inputs, out=tmp_path / "out", **{given: tmp_path / "absent"})
    assert not (tmp_path / "out").exists()


def test_memory_includes_child_processes(tmp_path):
    child = "import time; held = b'x' * 200_000_000; time.sleep(0.5)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    assert (
        run_measured([sys.executable, "-c", parent], tmp_path, tmp_path / "log", {}).peak_memory_bytes > 2e8
    )


def test_a_variable_modification_replaces_a_fixed_one_for_msfragger_too():
    written = values_of(msfragger.parameters(job({"K": 229.162932}, variable_mods=["Acetyl@K"])))
    assert written["variable_mod_01"] == "-187.152367 K 2"
    assert written["add_C_cysteine"] == "0.000000"


def test_sage_gets_its_window_mirrored():
    written = json.loads(sage.configuration(job({"n": 229.16}, enzyme="asp-n")))
    assert written["precursor_tol"] == {"da": [-500, 150]}
    assert written["database"]["static_mods"] == {"^": 229.16}
    assert written["database"]["enzyme"].items() >= {"cleave_at": "D", "c_terminal": False}.items()
