"""`denovo` and `search --de-novo`, on simulated spectra."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from pyteomics import mztab

import ionsearch
from ionsearch import DeNovoSettings, InputError, SearchSettings
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.evaluation.simulation import simulate
from ionsearch.formats.tables import read_table
from ionsearch.tables import de_novo

SAMPLE = simulate()
SPECTRA = re.findall(r"(?s)BEGIN IONS.*?END IONS\n", SAMPLE.mgf)[::3]
UNREADABLE = "BEGIN IONS\nTITLE==odd\nPEPMASS=30.0\nCHARGE=2+\n100.0 5\n200.0 5\nEND IONS\n"
SKIPPED = "BEGIN IONS\nTITLE=empty\nPEPMASS=500.0\nCHARGE=2+\nEND IONS\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("de_novo")
    (folder / "runs").mkdir()
    (folder / "runs/a.mgf").write_text("".join([SKIPPED, UNREADABLE, *SPECTRA[::2]]))
    (folder / "runs/b.mgf").write_text("".join(SPECTRA[1::2]))
    (folder / "db.fasta").write_text(SAMPLE.fasta)
    return folder


@pytest.fixture(scope="module")
def alone(folder):
    return ionsearch.denovo(folder / "runs", DeNovoSettings(threads=2), out=folder / "alone")


def search(folder, out=None, journal=None, **settings):
    settings = SearchSettings(keep_all=True, detect=False, **settings)
    return ionsearch.search(folder / "runs", folder / "db.fasta", settings, out=out, journal=journal)


@pytest.fixture(scope="module")
def beside(folder):
    return search(folder, folder / "beside", de_novo=True)


def notices(result):
    return " ".join(result.summary["notices"])


def test_every_spectrum_has_a_row_and_plain_peptides_are_read(folder, alone):
    table = read_table(folder / "alone/denovo.tsv")
    assert table.height == alone.summary["spectra"] == len(SPECTRA) + 1
    assert table.row(0)[:6] == ("a", "=odd", None, None, None, None)
    read = table.drop_nulls("peptide")
    assert (read["residue_probabilities"].str.count_matches(";") + 1 == read["peptide"].str.len_chars()).all()
    plain = table.join(SAMPLE.truth.filter(match_type="exact"), on="spectrum_id")
    assert (plain["peptide"] == plain["peptide_right"].str.replace_all("I", "L")).sum() > 0.25 * plain.height
    assert "resolution" not in notices(alone)


def test_pyteomics_reads_the_mztab(folder, alone):
    with (folder / "alone/denovo.mztab").open(encoding="utf-8") as file:
        found = mztab.MzTab(file).spectrum_match_table
    read = alone.readings.drop_nulls("peptide")
    assert list(found["sequence"]) == list(read["peptide"])
    assert list(found["opt_ms_run[1]_proforma"]) == list(read["peptidoform"])
    assert list(found["search_engine_score[1]"]) == pytest.approx(list(read["probability"]), rel=1e-5)
    assert [len(text.split(",")) for text in found["opt_ms_run[1]_aa_scores"]] == list(
        map(len, read["peptide"])
    )
    assert found["spectra_ref"].iloc[0] == "ms_run[1]:index=2"
    assert "ms_run[2]:index=0" in set(found["spectra_ref"])
    alkylated = found[found["sequence"].str.contains("C")].iloc[0]
    assert f"{alkylated['sequence'].index('C') + 1}-UNIMOD:4" in alkylated["modifications"]


def test_the_command_repeats_from_its_settings_and_loads_nothing_heavy(folder, alone, tmp_path):
    heavy = "'sklearn', 'xgboost', 'scipy.optimize', 'scipy.stats', 'plotly', 'matplotlib', 'jinja2'"
    code = (
        f"import sys, ionsearch.cli as c; sys.exit(c.main() or sorted({{{heavy}}} & set(sys.modules)) or 0)"
    )
    flags = "--config", folder / "alone/settings.toml", "--threads", "1", "--out", tmp_path
    done = subprocess.run(
        [sys.executable, "-c", code, "denovo", folder / "runs", *flags], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert f"Sequenced {alone.readings.height} spectra".encode() in done.stdout
    assert (tmp_path / "denovo.tsv").read_bytes() == (folder / "alone/denovo.tsv").read_bytes()
    assert json.loads((tmp_path / "summary.json").read_bytes())["format_version"] == 1


def test_reporter_ions_without_a_label_get_a_notice(tmp_path):
    reporters = "126.12773 900\n127.12476 900\n128.13444 900\nEND IONS"
    (tmp_path / "a.mgf").write_text("".join(SPECTRA[:10]).replace("END IONS", reporters))
    assert "--label tmt" in notices(ionsearch.denovo(tmp_path / "a.mgf"))
    labelled = ionsearch.denovo(tmp_path / "a.mgf", DeNovoSettings(label="tmt"))
    assert "--label" not in notices(labelled)
    assert labelled.readings["peptidoform"].str.starts_with("[TMT6plex]-").mean() == 1


def test_blurred_peaks_get_a_tolerance_in_daltons(tmp_path):
    rng = np.random.default_rng(0)
    text = re.sub(
        r"(?m)^[\d.]+", lambda mz: f"{float(mz[0]) + rng.normal(0, 0.1):.3f}", "".join(SPECTRA[:30])
    )
    (tmp_path / "a.mgf").write_text(text)
    result = ionsearch.denovo(tmp_path / "a.mgf")
    assert "learned from high resolution" in notices(result)
    assert result.summary["runs"][0]["ion_trap_fragment_tol"] == "0.5Da"


def test_electron_spectra_get_a_notice(shared):
    assert "ETD or EThcD" in notices(ionsearch.denovo(shared / "data/runs/other/yeast_etd.mzML.gz"))


def test_intact_proteins_and_empty_runs_are_refused(folder, tmp_path, capsys):
    masses = (
        "BEGIN IONS\nID=0\nSCANS=1\nPRECURSOR_CHARGE=9\nPRECURSOR_MASS=9000.0\n1000.0\t5.0\t1\nEND IONS\n"
    )
    (tmp_path / "a.msalign").write_text(masses)
    (tmp_path / "b.mgf").write_text(SKIPPED)
    for name, cause in ("a.msalign", "holds intact proteins"), ("b.mgf", "holds no MS2 spectrum"):
        assert main(["denovo", str(tmp_path / name), "--out", str(tmp_path / "out")]) == 1
        assert f"{name}: {cause}" in capsys.readouterr().err and not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="top-down search cannot use --de-novo"):
        search(folder, de_novo=True, top_down=True)


def test_readings_change_nothing_but_the_doubt_of_names(folder, beside):
    plain = search(folder)
    assert plain.denovo is None and plain.psms["de_novo"].count() == 0
    changed = "de_novo", "modification_pep", "modification_q_value"
    assert beside.psms.drop(changed).equals(plain.psms.drop(changed))
    assert (beside.psms["modification_pep"] >= plain.psms["modification_pep"]).all()
    assert beside.peptides["peptide"].equals(plain.peptides["peptide"])


def test_a_search_lists_readings_with_their_proteins(folder, beside):
    table = read_table(folder / "beside/denovo.tsv")
    assert table.height == beside.summary["spectra"] and (folder / "beside/denovo.mztab").is_file()
    rows = beside.psms.join(table, on=["run", "spectrum_id"])
    assert rows["de_novo"].equals(rows["peptidoform_right"])
    same = rows.filter(
        ~pl.col("is_decoy"), pl.col("peptide").str.replace_all("I", "L") == pl.col("peptide_right")
    )
    assert same.height > 40 and same["nearest_protein"].equals(same["proteins"])
    assert (same["shared_residues"] == same["peptide"].str.len_chars()).all()


def test_another_species_gets_a_notice_and_a_list(folder, beside, tmp_path, monkeypatch):
    # Simulated intensities are random, so few readings are as sure as those of real spectra.
    monkeypatch.setattr(de_novo, "IS_CONFIDENT", pl.col("probability").rank(descending=True) <= 30)
    own = de_novo.database_counts(beside.denovo, beside.psms.with_columns(accepted=pl.col("q_value") <= 0.01))
    assert own["long_peptides"] >= de_novo.FEWEST_TELLING and not list(de_novo.wrong_species(own))
    shutil.copytree(folder / "runs", tmp_path / "runs")
    (tmp_path / "db.fasta").write_text(simulate(seed=1).fasta)
    result = search(tmp_path, tmp_path, de_novo=True)
    assert "probably of the wrong species" in notices(result)
    surest = result.denovo.sort("probability", nulls_last=True, descending=True)["peptidoform"][0]
    assert f">{surest}</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_resumed_and_clustered_searches_read_the_same(folder, beside, tmp_path):
    class Interrupting(Journal):
        calls = 0

        def advance(self, units):
            self.calls += 1
            if self.calls == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        search(folder, tmp_path, journal=Interrupting(), de_novo=True)
    resumed = search(folder, tmp_path, de_novo=True)
    assert "Resumed: 1 of 2" in notices(resumed)
    for result in resumed, search(folder, de_novo=True, scheduler="local", threads=1):
        assert result.denovo.equals(beside.denovo) and result.psms.equals(beside.psms)


def test_real_yeast_spectra_tell_that_contaminants_are_the_wrong_database(shared):
    run, fasta = shared / "data/runs/yeast/yeast.mzML", shared / "data/fasta/crap.fasta.gz"
    result = ionsearch.search(run, fasta, SearchSettings(de_novo=True, detect=False))
    assert "probably of the wrong species" in notices(result)
