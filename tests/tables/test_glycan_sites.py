"""Glycans in sites.tsv."""

import pytest
from test_proteins import found, proteome_of, tables


def test_an_n_glycan_is_only_in_proteins_that_complete_its_sequon(tmp_path):
    proteome = proteome_of(tmp_path, a=">A\nMKGGFDNKAGR\n>B\nMAKGGFDNKTGR\n>C\nMKGGFDNK\n")
    psms = found(("GGFDNK", "A;B;C", 1, False), peptidoform=["GGFDN[Glycan:HexNAc2Hex5]K"])
    _, sites, psms = tables(psms, proteome)
    assert sites["protein", "position", "proteins", "glycan"].rows() == [("B", 8, "B", "HexNAc(2)Hex(5)")]
    assert psms["protein_site"].item() == "B:N8[Glycan:HexNAc2Hex5]"


def test_glycans_share_a_false_localisation_rate_and_their_doubt_spares_other_sites(tmp_path):
    psms = found(
        *[("SMTK", "A", 1, False)] * 3,
        peptidoform=["S[Glycan:HexNAc1]MTK", "S[Glycan:HexNAc2]MTK", "SM[Oxidation]T[Glycan:HexNAc1]K"],
        site_probabilities=["S1[Glycan:HexNAc1]:1", "S1[Glycan:HexNAc2]:0.8", "M2[Oxidation]:1"],
        glycan_q_value=[0.001, 0.002, 0.3],
        pep=[0.0] * 3,
    )
    sites = tables(psms, proteome_of(tmp_path, a=">A\nSMTK\n"))[1]
    assert sites["position", "psms", "unsure_psms", "glycan_q_value", "site_q_value"].rows() == [
        (1, 1, 0, 0.001, 0),
        (1, 1, 0, 0.002, pytest.approx(0.1)),
        (2, 1, 0, None, 0),
        (3, 0, 1, 0.3, None),
    ]
