"""What sites.tsv, the summary and quantification make of `site_probabilities`."""

import polars as pl
import pytest
from test_proteins import found, proteome_of

from ionsearch.chemistry.placed import DOUBT_COLUMNS, Declared
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import KnownForms
from ionsearch.formats.unimod import declared_of
from ionsearch.quant.features import levels_of
from ionsearch.settings import SearchSettings
from ionsearch.tables.proteins import Reporting, protein_tables
from ionsearch.tables.summary import site_counts

PEPTIDE = "SMSTDYK"


def psms_of(*rows, **columns):
    """From (peptidoform, site_probabilities, pep), best score first."""
    forms, listed, peps = zip(*rows, strict=True)
    plain = ((PEPTIDE, "A", -number, False) for number in range(len(rows)))
    return found(*plain, peptidoform=forms, site_probabilities=listed, pep=peps, **columns)


@pytest.fixture
def sites_of(tmp_path):
    proteome = proteome_of(tmp_path, a=f">A\nMGGGGGGGGK{PEPTIDE}\n")
    reporting = Reporting(declared=declared_of(SearchSettings(variable_mods=["Mine=12.5@K"])))
    return lambda psms: protein_tables(psms, psms, proteome, KnownForms(), reporting, Journal())[1]


def test_positions_that_cannot_be_parted_are_shown_beside_their_site_only(sites_of):
    listed = "S1[Phospho]:1;M2[Oxidation]:0.9;S3[Phospho]:0.5;T4[Phospho]:0.4;Y6[Phospho]:0.1"
    sites = sites_of(psms_of(("S[Phospho]M[Oxidation]S[Phospho]TDYK", listed, 0.0)))
    assert sites["position", "site_probability", "site_alternatives"].rows() == [
        (11, 1, None),
        (12, 0.9, None),
        (13, 0.5, "T14:0.4;Y16:0.1"),
    ]


def test_a_site_is_placed_by_its_surest_psm(sites_of):
    form = "SMS[Phospho]TDYK"
    psms = psms_of(
        (form, "S3[Phospho]:0.5;T4[Phospho]:0.5", 0.0),
        (form, "S1[Phospho]:0.1;S3[Phospho]:0.9", 0.1),
        (form, "S3[Phospho]:1", 0.5),
    )
    site = sites_of(psms)["score", "site_probability", "site_alternatives", "site_q_value"]
    assert site.rows() == [(0, 0.9, "S11:0.1", pytest.approx(1 - 0.9 * 0.9))]


def test_each_modification_has_its_own_false_localisation_rate(sites_of):
    sites = sites_of(
        psms_of(
            ("S[Phospho]M[Oxidation]STDYK", "S1[Phospho]:0.99;M2[Oxidation]:1", 0.0),
            ("SMST[Phospho]DYK", "T4[Phospho]:0.81", 0.0),
            ("SMSTDY[Phospho]K", "Y6[Phospho]:0.6", 0.0),
            modification_site=[None, None, 6],
            modification_q_value=[None, None, 0.5],
        )
    )
    assert sites["site_q_value"].to_list() == pytest.approx([0.01, 0, 0.1, 0.4])
    assert site_counts(sites, 0.05) == [
        {"modification": "Phospho", "sites": 2, "localised": 1},
        {"modification": "Oxidation", "sites": 1, "localised": 1},
    ]


def test_every_kind_of_tag_finds_its_probability(sites_of):
    form = "[Acetyl]-SMS[+3.1416]TD[Cation:Fe[II]]YK[+12.50000]-[Amidated]"
    listed = "S1[Acetyl]:0.1;S3[+3.1416]:0.2;D5[Cation:Fe[II]]:0.3;K7[+12.50000]:0.4;K7[Amidated]:0.5"
    sites = sites_of(psms_of((form, listed, 0.0)))
    assert dict(sites["modification", "site_probability"].rows()) == {
        **{"Acetyl": 0.1, "+3.1416": 0.2, "Cation:Fe[II]": 0.3},
        **{"Mine": 0.4, "Amidated": 0.5},
    }


def test_results_without_the_column_have_no_rate(sites_of):
    psms = psms_of(
        ("SMS[Phospho]TDYK", "", 0.0), modification=["Phospho"], modification_site=[3], site_probability=[0.6]
    )
    sites = sites_of(psms.drop("site_probabilities"))
    assert sites["site_probability", "site_q_value", "site_alternatives"].rows() == [(0.6, None, None)]


def test_quantification_leaves_out_and_counts_the_sites_that_no_psm_places():
    psms = psms_of(
        ("S[Phospho]MS[Phospho]TDYK", "S1[Phospho]:0.6;S3[Phospho]:0.5;T4[Phospho]:0.5", 0.0),
        ("S[Phospho]MS[Phospho]TDYK", "S1[Phospho]:0.75;S3[Phospho]:0.7;T4[Phospho]:0.3", 0.0),
    ).with_columns(pl.lit(None, dtype).alias(name) for name, dtype in DOUBT_COLUMNS.items())
    levels = levels_of(psms, None, Declared(), 0.75, 0.01)
    assert levels.site.members["feature"].to_list() == [f"A:{PEPTIDE}:S1[Phospho]"]
    assert (levels.unlocalised_sites, levels.peptide.features.height) == (1, 1)
    earlier = levels_of(psms.drop("site_probabilities"), None, Declared(), 0.75, 0.01)
    assert (earlier.unlocalised_sites, earlier.site.features.height) == (0, 2)
