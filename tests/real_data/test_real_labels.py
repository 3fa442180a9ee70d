"""Isotope labels in a real SILAC run, and in real spectra whose peaks were moved by a label."""

import pytest

import ionsearch
from ionsearch.chemistry.labels import NITROGENS

HEAVY = ["Carbamidomethyl@C", "Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R"]
NITROGEN = ["Carbamidomethyl@C", *(f"Label:15N({count})@{residue}" for residue, count in NITROGENS.items())]


def first_ranks(shared, name, **settings):
    case = shared / "cases/label_and_modification"
    result = ionsearch.search(case / name, case / "db.fasta", ionsearch.SearchSettings(**settings))
    assert not result.sites["modification"].str.starts_with("Label").any()
    return result.psms.filter(rank=1)


@pytest.mark.parametrize(
    "label", [{"fixed_mods": HEAVY}, {"label": "silac", "scheduler": "local", "threads": 1}]
)
def test_gg_is_found_on_heavy_lysine(shared, label):
    psms = first_ranks(shared, "heavy_gg.mgf.gz", variable_mods=["Oxidation@M", "GG@K"], **label)
    assert psms["peptidoform"].str.contains("K[Label:13C(6)15N(2)][GG]", literal=True).sum() in (21, 22)


@pytest.mark.parametrize("label", [{"fixed_mods": NITROGEN}, {"label": "15n"}])
def test_15n_goes_with_alkylated_cysteine(shared, label):
    assert first_ranks(shared, "n15.mgf.gz", **label).filter(match_type="exact").height >= 118


def test_a_silac_peptide_is_found_though_its_precursors_are_isotopes_high(shared, tmp_path):
    peptide, fasta = "RDILSSNNQHGILPLSWNIPELVNMGQWK", tmp_path / "proteins.fasta"
    others = (shared / "cases/label_and_modification/db.fasta").read_text()
    fasta.write_text(f">known\nMAK{peptide}AAR\n{others}")
    settings = ionsearch.SearchSettings(label="silac:K8")
    psms = ionsearch.search(shared / "data/runs/other/silac.mzML.gz", fasta, settings).psms
    assert psms.filter(peptide=peptide).select("scan", "rank", "channel").rows() == [
        (23891, 1, "light"),
        (23891, 2, "heavy"),
        (23920, 1, "light"),
        (23961, 1, "light"),
    ]
