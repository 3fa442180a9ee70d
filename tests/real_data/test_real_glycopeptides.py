"""Real glycopeptides, beside the answers of GlycReSoft and MetaMorpheus."""

import re

import polars as pl
from test_real_searches import yardstick

import ionsearch
from ionsearch.chemistry.glycans import Glycan


def first_ranks(spectra, fasta, **settings):
    return ionsearch.search(spectra, fasta, ionsearch.SearchSettings(**settings)).psms.filter(rank=1)


def test_n_glycopeptides_agree_with_glycresoft_and_have_no_neugc(shared, tmp_path):
    data, fasta = shared / "data", tmp_path / "proteins.fasta"
    proteins = data / "glyco/agp.fasta.gz", data / "fasta/ecoli.fasta.gz"
    yardstick(shared, "make_inputs.py", "database", fasta, *proteins, "--trap")
    psms = first_ranks(data / "glyco/agp.mzML.gz", fasta, glycans="n", semi_specific=True)
    theirs = pl.read_csv(data / "glyco/agp_glycresoft.tsv.gz", separator="\t").filter(
        pl.col("q_value") <= 0.01
    )

    def answer(text):
        counts = re.findall(r"(\w+):(\d+)", text.replace("Neu5", "Neu"))
        return re.sub(r"\(.*?\)|\{.*", "", text), str(
            Glycan(**{sugar.lower(): int(n) for sugar, n in counts})
        )

    expected = {(scan, *answer(text)) for scan, text, _ in theirs.iter_rows()}
    assert len(expected & set(psms.select("spectrum_id", "peptide", "glycan").rows())) >= 152
    sure = psms.filter(pl.col("glycan_q_value") <= 0.01)
    assert sure.height >= 135
    assert not sure["glycan"].str.contains("NeuGc").any()


def test_o_glycopeptides_agree_with_metamorpheus(shared):
    folder = shared / "data/glyco"
    psms = first_ranks(folder / "glycopepmix.mzML.gz", folder / "glycopepmix.fasta.gz", glycans="o")
    theirs = pl.read_csv(folder / "glycopepmix_mm.psmtsv.gz", separator="\t", infer_schema=False)
    sugars = {"N": "hexnac", "H": "hex", "A": "neuac"}
    rows = theirs.select("Scan Number", "Base Sequence", "Plausible GlycanComposition").drop_nulls().rows()
    expected = {
        (int(scan), peptide, str(Glycan(**{sugars[s]: int(n) for s, n in re.findall(r"(\D)(\d)", text)})))
        for scan, peptide, text in rows
    }
    assert len(expected) == 9
    assert expected <= set(psms.select("scan", "peptide", "glycan").rows())


def test_single_spectra_are_first_against_human(shared):
    spectra = [shared / f"data/glyco/{name}.mgf.gz" for name in ("n_3383", "o_21707")]
    psms = first_ranks(spectra, shared / "data/fasta/human.fasta.gz", glycans="n,o", keep_all=True)
    assert set(psms.select("peptidoform", "activation").rows()) == {
        ("TKPREEQYN[Glycan:HexNAc4Hex3Fuc1]STYR", "collisional"),
        ("AAT[Glycan:HexNAc1]VGSLAGQPLQER", "ETD"),
    }
