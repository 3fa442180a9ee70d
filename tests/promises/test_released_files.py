"""What a user stored with a release opens, whole, and is used."""

import gzip
import json
import re
import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest
from record_release import RELEASES, SAMPLE, run

import ionsearch

SPECTRA, FASTA = "sample/run.mgf.gz", "sample/proteins.fasta.gz"
FDR = 0.02  # that of the recorded commands


@pytest.fixture(params=sorted(RELEASES.glob("*/")), ids=lambda folder: folder.name, autouse=True)
def stored(request, tmp_path, monkeypatch):
    """Each test works in its own copy of a release's files."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))
    return Path.cwd()


def read_json(path):
    return json.loads(Path(path).read_bytes())


def read_toml(path):
    values = tomllib.loads(Path(path).read_text("utf-8"))
    return {name: value for name, value in values.items() if name != "format_version"}


def read_table(path):
    return pl.read_csv(path, separator="\t", infer_schema_length=None)


def accepted(psms):
    return psms.filter(~pl.col("is_decoy"), pl.col("q_value") <= FDR)


def assert_finds_the_planted_peptides(psms):
    """By sequence, as a PIN file renames its spectra. No spectrum tells I from L."""
    planted, found = (
        set(table["peptide"].drop_nulls().str.replace_all("I", "L"))
        for table in (read_table("sample/truth.tsv"), accepted(psms))
    )
    # Release 73a498d finds them all, and from 96.6% to 99.3% of what it finds is planted.
    assert len(found & planted) >= 0.97 * len(planted)
    assert len(found & planted) >= 0.95 * len(found)


def test_each_settings_file_opens_with_every_value():
    files = sorted(Path("settings").glob("*.toml"))
    assert len(files) >= 6
    for file in files:
        settings = ionsearch.read_settings(file, getattr(ionsearch, file.stem))
        for name, value in read_toml(file).items():
            expected = None if value == "auto" else tuple(value) if isinstance(value, list) else value
            assert getattr(settings, name) == expected, f"{name} of {file}"


def test_stored_settings_repeat_the_search(stored):
    run(f"search {SAMPLE} --config result/settings.toml --out again", stored)
    assert read_toml("again/settings.toml").items() >= read_toml("result/settings.toml").items()
    assert read_json("again/summary.json")["runs"][0]["fragment_tol"] == "25ppm"
    before, after = (read_table(f"{folder}/psms.tsv") for folder in ("result", "again"))
    assert_finds_the_planted_peptides(after)
    same = accepted(before).join(accepted(after), on=["spectrum_id", "peptidoform"], how="semi")
    assert same.height >= 0.9 * accepted(before).height


@pytest.mark.parametrize("name", ["search", "search_xgboost", "rescore"])
def test_a_saved_score_is_applied(name):
    file = Path("score_model.json")
    file.write_bytes(gzip.decompress(Path(f"scores/{name}.json.gz").read_bytes()))
    if name == "rescore":
        result = ionsearch.rescore("sample/run.pin.gz", ionsearch.RescoreSettings(saved_model=file, fdr=FDR))
    else:
        result = ionsearch.search(SPECTRA, FASTA, ionsearch.SearchSettings(saved_model=file, fdr=FDR))
    # A score that was learned anew would have other weights.
    released, applied = read_json("promises.json")["scores"][name], result.summary["score"]
    assert applied["method"] == released["method"]
    assert applied["weights"] == pytest.approx(released["weights"])
    assert_finds_the_planted_peptides(result.psms)


def test_a_result_folder_is_quantified_in_place():
    before = {file: file.read_bytes() for file in Path("result").glob("[!.]*")}
    settings = ionsearch.QuantifySettings(label="tmt")
    result = ionsearch.quantify("result", settings, design="sample/design.tsv", out="result")
    summary = read_json("result/summary.json")
    assert result.reporters.height == summary["psms"]
    assert result.proteins.height == summary["proteins"]
    assert result.sites.height and result.differential["p_value"].count()
    assert Path("result/protein_quant.tsv").is_file()
    assert {file: file.read_bytes() for file in before} == before


def test_a_result_folder_is_plotted():
    psm = accepted(read_table("result/psms.tsv")).filter(modification="Phospho").row(0, named=True)
    picture = ionsearch.plot("result", psm["spectrum_id"], out="spectrum.svg").read_text("utf-8")
    assert psm["spectrum_id"] in picture
    assert "Phospho" in picture


def test_a_result_folder_is_combined_with_a_new_one():
    ionsearch.search(SPECTRA, FASTA, ionsearch.SearchSettings(closed=True, keep_all=True), out="closed")
    result = ionsearch.combine(["result", "closed"], ionsearch.CombineSettings(fdr=FDR))
    assert result.summary["engines"][0]["spectra"] == read_table("result/psms.tsv")["spectrum_id"].n_unique()
    assert_finds_the_planted_peptides(result.psms)  # a closed search alone misses a third of them


def test_a_result_folder_trains_a_model():
    metrics = ionsearch.train("result", out="trained").metrics
    assert "intensity" in metrics["trained"]
    assert metrics["libraries"][0]["usable"] >= 0.95 * read_json("result/summary.json")["psms"]


def test_a_result_folder_is_known_as_ours_and_replaced(stored):
    run("rescore sample/run.pin.gz --out result", stored)
    assert read_json("result/summary.json")["runs"][0]["path"].endswith("run.pin.gz")


def test_a_model_folder_searches():
    result = ionsearch.search(SPECTRA, FASTA, ionsearch.SearchSettings(models="models", fdr=FDR))
    assert_finds_the_planted_peptides(result.psms)
    # The weights must also mean what they meant.
    released = read_json("promises.json")["intensity_correlation"]
    assert result.summary["intensity_adaptation"]["before"] == pytest.approx(released, abs=0.03)


def test_no_stored_model_is_passed_over_for_a_shipped_one():
    for file in sorted(Path("models").iterdir()):
        whole = file.read_bytes()
        file.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(ionsearch.InputError, match=re.escape(file.name)):
            ionsearch.search(SPECTRA, FASTA, ionsearch.SearchSettings(models="models"))
        file.write_bytes(whole)


def test_the_files_are_small_and_name_no_folder_of_the_machine_that_made_them(stored):
    files = [file for file in stored.rglob("*") if file.is_file()]
    assert sum(file.stat().st_size for file in files) < 850_000
    for file in (file for file in files if file.suffix != ".npz"):
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        assert not re.search(rb'(?m)(^|["\t])(/\w+/|[A-Z]:\\)', content), file
