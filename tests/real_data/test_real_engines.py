"""Other engines' real results and settings, and `combine` on the output of the real programs."""

import gzip
import os
import re

import other_engines
import polars as pl
import pytest
import system_packages
from engine_jobs import job, values_of
from readers import UNIMOD, read_engine

import ionsearch
from ionsearch import InputError, RescoreSettings, rescore
from ionsearch.chemistry.proforma import parse_peptide
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.evaluation.entrants import first_ranks
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.launchers import msfragger
from ionsearch.formats.proteins.fasta import read_proteins, write_fasta
from ionsearch.formats.store.settings import read_settings
from ionsearch.formats.tables import read_table
from ionsearch.formats.unimod import read_unimod
from ionsearch.workflows.benchmark.psms import read_entrant


@pytest.mark.parametrize("kind", ["open", "closed"])
def test_fragger_params_are_those_of_the_real_templates(shared, kind):
    real = values_of((shared / f"data/engines/msfragger/{kind}_fragger.params").read_text())
    mods = "Oxidation@M", "Acetyl@Protein N-term"
    alike = job(closed=kind == "closed", max_length=50, max_variable_mods=3, variable_mods=mods)
    differing = {key for key, value in values_of(msfragger.parameters(alike)).items() if real[key] != value}
    assert differing == {"database_name", "calibrate_mass", "report_alternative_proteins"}


@pytest.mark.parametrize("name", ["search.pepXML.gz", "search.pin", "v4_psm.tsv"])
def test_real_msfragger_output_is_counted_only_on_its_own_spectra(shared, name):
    path, unimod = shared / "data/engines/msfragger" / name, read_unimod(None)
    matches = read_engine_result(path, unimod, Journal()).psms
    spectra = matches.unique(["run", "scan"]).select(
        "run", "scan", spectrum_id=pl.lit("?"), stated_mz="precursor_mz", spectrum=pl.int_range(pl.len())
    )
    spectra = spectra.with_columns(pl.col("stated_mz").fill_null(500))
    psms, peptides = first_ranks(read_entrant(path, spectra, unimod, Journal()), 0.01)
    assert 0 < peptides.height <= psms.height <= spectra.height
    for other in {"run": pl.col("run") + "x"}, {"scan": pl.col("scan") + 10**7}:
        with pytest.raises(InputError, match="give the s"):
            read_entrant(path, pl.concat([spectra.with_columns(**other)] * 2), unimod, Journal())


def test_pepxml_is_rescored(shared):
    result = rescore(shared / "data/engines/msfragger/search.pepXML.gz", RescoreSettings(keep_all=True))
    assert result.psms.height == result.summary["spectra"]
    assert result.psms["is_decoy"].any()
    assert result.psms["charge"].null_count() == 0


def test_rescoring_a_single_cell_run_finds_more_than_mokapots_3046_psms(shared):
    assert rescore(shared / "data/engines/scope2_FP97AA.pin.gz").summary["psms"] >= 3130


def test_msfraggers_pepxml_and_pin_agree(shared):
    xml, pin = (
        read_engine(shared / "data/engines/msfragger" / name) for name in ("search.pepXML.gz", "search.pin")
    )
    both = xml.psms.join(pin.psms, on=["run", "scan", "charge", "peptidoform", "is_decoy"])
    assert (xml.engine, pin.engine) == ("MSFragger", "MSFragger")
    assert both.height == xml.psms.height == 708
    assert (both["score"] - both["score_right"]).abs().max() < 1e-3


def test_pepxml_agrees_with_pyteomics(shared, monkeypatch):
    monkeypatch.setattr("socket.getaddrinfo", lambda *_, **__: pytest.fail("the network was asked"))
    from pyteomics import pepxml

    path = shared / "data/engines/msfragger/search.pepXML.gz"
    with gzip.open(path) as stream:
        queries = pepxml.PepXML(stream, read_schema=False, use_index=False)
        hits = [(query["start_scan"], hit) for query in queries for hit in query["search_hit"]]
    ours = read_engine(path).psms
    assert ours.select("scan", "peptide").rows() == [(scan, hit["peptide"]) for scan, hit in hits]
    masses = [parse_peptide(text, UNIMOD).mass for text in ours["peptidoform"]]
    assert masses == pytest.approx([hit["calc_neutral_pep_mass"] for _, hit in hits], abs=0.003)


def test_fragpipes_table(shared):
    psms = read_engine(shared / "data/engines/fragpipe_lfq/A1_psm.tsv.gz").psms
    assert (psms.height, psms["is_decoy"].sum()) == (3125, 60)


@pytest.fixture(scope="module")
def real(shared, tmp_path_factory):
    """A run of HeLa, searched by three engines against a small part of the human proteins."""
    if absent := system_packages.absent(other_engines.PROGRAMS):
        reason = f"Debian's {' and '.join(absent)} must be installed, which `make test` does as root"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    folder, spectra = tmp_path_factory.mktemp("engines"), shared / "data/runs/hela_low/hela_K13.mzML"
    human = read_proteins([shared / "data/fasta/human.fasta.gz"], Journal())
    abundant = re.compile(r"\|(R[LS]\d|HS[P79]|TB[AB]|ACT|H[1-4]|EF|HNR|ENO|G3P|K[12]C|IF|TCP|ANX|PRDX|LDH)")
    entries = zip(human.names, human.sequences, strict=True)
    write_fasta(folder / "targets.fasta", (entry for entry in entries if abundant.search(entry[0])))
    assert main(["decoys", str(folder / "targets.fasta"), "--out", str(folder / "both.fasta")]) == 0
    settings = ionsearch.SearchSettings(closed=True, keep_all=True, threads=1)
    ionsearch.search(spectra, folder / "both.fasta", settings, out=folder / "ours")
    mgf = other_engines.as_mgf(spectra, folder)
    return [
        folder / "ours",
        other_engines.comet(mgf, folder / "both.fasta", folder),
        other_engines.tandem(mgf, folder / "both.fasta", folder),
    ]


def test_real_engines_spell_their_sure_psms_alike(real):
    ours, *others = (read_engine(path).psms.filter(rank=1) for path in real)
    sure = ours.filter(match_type="exact").top_k(20, by="score")
    for other in others:
        both = sure.join(other, on=["run", "spectrum_id", "scan", "charge", "peptidoform", "is_decoy"])
        assert both.height >= 17
        # Ours is calibrated, and this run reads 5 ppm low.
        assert (both["mass_shift"] - both["mass_shift_right"]).abs().max() < 0.015


def test_real_engines_combine(real, tmp_path):
    assert main(["combine", *map(str, real), "--out", str(tmp_path), "--fdr", "0.05", "--threads", "1"]) == 0
    psms, ours = read_table(tmp_path / "psms.tsv"), read_table(real[0] / "psms.tsv")
    assert psms.height >= 0.9 * ours.filter(~pl.col("is_decoy"), pl.col("q_value") <= 0.05).height > 20
    assert psms["engines"].mode().to_list() == ["Comet;X!Tandem;ionsearch"]


def test_comets_own_decoys_are_told_from_ours(real, tmp_path):
    folder = real[0].parent
    own = other_engines.comet(folder / "hela_K13.mgf", folder / "targets.fasta", tmp_path, decoy_search=1)
    pin = real[1].with_name("hela_K13.pin")
    sharing = ionsearch.combine([own, pin, real[2]]).summary["shared_decoys"]
    assert sharing["with_missed_cut"] == [["Comet"], ["Comet 2", "X!Tandem"]]


def test_msfraggers_own_templates(shared):
    opened, closed, hla = (
        read_settings(shared / f"data/engines/msfragger/{kind}_fragger.params")
        for kind in ("open", "closed", "nonspecific")
    )
    assert (opened.closed, opened.min_shift, opened.max_shift, opened.enzyme) == (False, -150, 500, "trypsin")
    assert opened.variable_mods == ("Oxidation@M", "Acetyl@Protein N-term")
    assert (closed.closed, closed.precursor_tol, hla.enzyme) == (True, "20ppm", "nonspecific")
