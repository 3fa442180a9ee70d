"""The files here are written from the specifications of PEFF and of UniProt's XML."""

import random
import re

import polars as pl
import pytest
from ideal import mgf_entry, search_text, unimod
from samples import PEFF, SEQUENCE, UNIPROT_XML

from ionsearch.chemistry import annotations
from ionsearch.chemistry.annotations import annotated_rule
from ionsearch.evaluation.simulation import simulate

EXPECTED = {
    "SAMPLEDHTNGYFK": (None, None, None),
    "SAVPLEDHTNGYFK": ("variant", "M14V", None),
    "VVGGDDR": ("variant", "A28_A29del", None),
    "WYTLAGR": ("variant", "Q86K", None),
    "[Acetyl]-ASDEFGHNTK": ("modification", None, "N-term2[Acetyl]"),
    "LLQEWS[Phospho]PNTYR": ("modification", None, "S40[Phospho]"),
    "LLQEWS[Phospho]PNT[Phospho]YR": ("modification", None, "S40[Phospho];T43[Phospho]"),
}
NOT_EXPECTED = ["SAMPWEDHTNGYFK", "S[Phospho]AMPLEDHTNGYFK", "MA[Acetyl]SDEFGHNTK"]


@pytest.mark.parametrize("database", [PEFF, UNIPROT_XML], ids=["PEFF", "UniProt"])
def test_known_forms_are_found_in_a_closed_search_and_no_others(tmp_path, database):
    spectra = "".join(mgf_entry(form, title=form) for form in [*EXPECTED, *NOT_EXPECTED])
    result = search_text(tmp_path, spectra, database, closed=True)
    named = pl.col("known_variant", "protein_site").str.replace_all("sp|P1|ONE_HUMAN:", "", literal=True)
    found = result.psms.select("spectrum_id", "peptidoform", "known_form", named).rows()
    assert found == [(form, form, *flags) for form, flags in EXPECTED.items()]
    assert result.psms["known_q_value"].to_list() == [None, *[pytest.approx(1 / 3)] * 6]
    protein = result.proteins["protein", "description", "length"].rows()
    assert protein == [("sp|P1|ONE_HUMAN", "First protein", len(SEQUENCE))]
    assert [entry["count"] for entry in result.summary["skipped"]] == [1] * (2 + (database == UNIPROT_XML))


def test_a_variant_takes_an_unexpected_modification_at_its_place_in_the_protein(tmp_path):
    psms = search_text(tmp_path, mgf_entry("SAVPLEDHTNGY[Nitro]FK"), PEFF).psms
    assert psms["modification", "known_form", "protein_site"].rows() == [
        ("Nitro", "variant", "sp|P1|ONE_HUMAN:Y23[Nitro]")
    ]


def test_false_annotations_draw_as_many_decoys_as_targets(tmp_path):
    sample, draw, entries = simulate(), random.Random(0), []
    for entry in sample.fasta.split(">")[1:]:
        header, *lines = entry.split("\n")
        sequence = "".join(lines)
        variants = "".join(
            f"({draw.randint(1, len(sequence))}|{draw.choice('ADEFGKLPSTV')})" for _ in range(30)
        )
        sites = "".join(
            f"({place}|UNIMOD:737|TMT)" for place, letter in enumerate(sequence, 1) if letter in "ST"
        )
        entries.append(
            f">{header.split()[0]} \\VariantSimple={variants} \\ModResUnimod={sites}\n{sequence}\n"
        )
    # No spectrum is of these proteins once each precursor has moved.
    moved = re.sub(r"PEPMASS=(\S+)", lambda found: f"PEPMASS={float(found[1]) + 7.0035:.5f}", sample.mgf)
    psms = search_text(tmp_path, moved, "".join(entries), closed=True, keep_all=True, max_rank=1).psms
    for kind in "variant", "modification":
        own = psms.filter(known_form=kind)
        assert own.height > 50 and 0.38 < own["is_decoy"].mean() < 0.62
        assert own["known_q_value"].min() > 0.05


@pytest.mark.parametrize(
    ("name", "residue", "expected"),
    [
        ("N6,N6,N6-trimethyllysine; alternate", "K", "Trimethyl@K"),
        ("N6-acetyl-L-lysine", "K", "Acetyl@K"),
        ("N-acetylserine", "S", "Acetyl@N-term S"),
        ("Omega-N-methylarginine", "R", "Methyl@R"),
        ("Asymmetric dimethylarginine", "R", "Dimethyl@R"),
        ("(3R)-3-hydroxyasparagine", "N", "Oxidation@N"),
        ("O4'-phospho-L-tyrosine", "Y", "Phospho@Y"),
        ("N6-(2-hydroxyisobutyryl)lysine", "K", "hydroxyisobutyryl@K"),
        ("N6-glutaryllysine", "K", "Gluratylation@K"),
        ("Methionine (R)-sulfoxide", "M", "Oxidation@M"),
        ("Pyrrolidone carboxylic acid", "Q", "Gln->pyro-Glu@N-term Q"),
        ("Cysteine methyl ester", "C", "Methyl@C-term C"),
        ("Leucine amide", "L", "Amidated@C-term L"),
        ("O-linked (GlcNAc) serine", "S", "HexNAc@S"),
        ("N-linked (GlcNAc...) asparagine", "N", None),
        ("O-linked (GlcNAc...) serine", "S", None),
        ("3,4-dihydroxyproline", "P", None),
        ("Phosphoserine", "G", None),
    ],
)
def test_names_of_modified_residues(name, residue, expected):
    rule = annotated_rule(name, residue, False, unimod())
    assert (rule and f"{rule.modification.name}@{rule.site}") == expected


def test_every_counterpart_is_in_unimod():
    names = [*annotations._GROUPS.values(), *annotations._WHOLE_NAMES.values()]
    assert [name for name in names if not unimod().get(name)] == []


def test_sites_after_a_deletion_keep_their_numbers_and_cysteine_its_alkylation(tmp_path):
    database = ">P \\VariantComplex=(14|15|) \\ModRes=(2||N-acetylcysteine)\nMCSDEFGHNTKSAGGMPLEDHTNGYFK\n"
    forms = ["[Acetyl]-C[Carbamidomethyl]SDEFGHNTK", "SAM[Oxidation]PLEDHTNGYFK"]
    psms = search_text(
        tmp_path, "".join(mgf_entry(form, title=form) for form in forms), database, closed=True
    ).psms
    assert psms["peptidoform", "protein_site"].rows() == [
        (forms[0], "P:N-term2[Acetyl]"),
        (forms[1], "P:M16[Oxidation]"),
    ]
