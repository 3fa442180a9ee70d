"""Searches of real intact proteins."""

import gzip
import re

import polars as pl
from test_real_searches import yardstick

import ionsearch


def first_ranks(shared, spectra, *fasta, **settings):
    folder, chosen = shared / "data/topdown", ionsearch.SearchSettings(top_down=True, max_rank=1, **settings)
    return ionsearch.search(folder / spectra, [folder / name for name in fasta], chosen).psms


def test_salmonella_gives_more_than_toppic_with_the_error_rate_held(shared, tmp_path):
    fasta = tmp_path / "salmonella.fasta"
    yardstick(
        shared,
        "make_inputs.py",
        "database",
        fasta,
        shared / "data/topdown/salmonella.fasta.gz",
        "--trap",
        "--whole",
    )
    psms = first_ranks(shared, "st_1_ms2.msalign.gz", fasta)
    hits = psms["proteins"].str.starts_with("trap_").sum()
    assert hits <= 3
    assert psms.height - 2 * hits >= 220
    assert psms["proteins"].n_unique() >= 38
    methylated = psms.filter(pl.col("proteins").str.contains("RL33"), pl.col("modification_q_value") <= 0.01)
    assert set(methylated["modification"]) == {"Methyl"}


def test_antibody_chains_are_told_apart(shared):
    folder = shared / "data/topdown"
    psms = first_ranks(
        shared, "waters_mab_ms2.msalign.gz", "antibodies.fasta.gz", fixed_mods=[], keep_all=True
    )
    text = gzip.decompress((folder / "waters_mab_ms2.msalign.gz").read_bytes()).decode()
    scan_of = dict(re.findall(r"\nID=(\d+).*?SCANS=(\d+)", text, re.S))
    truth = pl.read_csv(folder / "waters_mab_truth.txt.gz", separator="\t", infer_schema=False).rows()
    found = dict(psms.select("scan", "proteins").rows())
    assert sum(chain in found[int(scan_of[number])].split(";") for number, chain in truth) >= 47


def test_raw_envelopes_give_cytochrome_b5_without_its_methionine(shared):
    psms = first_ranks(shared, "yeast_td.mzML.gz", "salmonella.fasta.gz", "cyb5.fasta.gz")
    assert psms["proteins"].to_list() == ["sp|P40312|CYB5_YEAST"]
    assert re.fullmatch("PKV[A-Z]{113}LNE", psms["peptidoform"][0])
