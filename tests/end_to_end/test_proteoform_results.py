"""What a top-down search writes and prints, for a few simulated spectra."""

import re

import numpy as np
import polars as pl
import pytest
from pyteomics import mass, mzid, mztab, pepxml

import ionsearch
from ionsearch.cli.summary import show_search
from ionsearch.core.errors import InputError
from ionsearch.database.proteins import Proteins
from ionsearch.database.whole_proteins import shuffled_proteome
from ionsearch.evaluation.entrapment_sequences import shuffled_proteins
from ionsearch.tables.proteoforms import Ambiguity

RNG = np.random.default_rng(3)
PROTEINS = ["MA" + "".join(RNG.choice(list("ADEFGHKLNPQRSTVWY"), size)) for size in (300, *[90] * 20)]
ODD_SHIFT = 211.37  # no formula has such a mass defect


def spectrum(scan, residues, shifts=(), unseen=()):
    masses = np.array([mass.std_aa_mass[letter] for letter in residues])
    for place, shift in shifts:
        masses[place] += shift
    whole = masses.sum() + 18.010565
    b = np.delete(np.cumsum(masses)[:-1], list(unseen))
    peaks = "".join(f"{one:.5f}\t1000\t3\n" for one in [*b, *(whole - b[::3])])
    return (
        f"BEGIN IONS\nID={scan}\nSCANS={scan}\nRETENTION_TIME={scan}\nACTIVATION=HCD\nPRECURSOR_CHARGE=35\n"
        f"PRECURSOR_MZ={whole / 35 + 1.007276:.6f}\nPRECURSOR_MASS={whole:.5f}\n{peaks}END IONS\n"
    )


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proteoforms")
    entries = [f">P{number} GN=g{number}\n{one}\n" for number, one in enumerate([*PROTEINS, PROTEINS[2]])]
    (folder / "db.fasta").write_text("".join(entries))
    (folder / "run.msalign").write_text(
        spectrum(1, PROTEINS[0][1:])
        + spectrum(2, PROTEINS[1][10:], [(40, ODD_SHIFT)], range(38, 43))
        + spectrum(3, PROTEINS[2])
        + spectrum(4, PROTEINS[3][1:], [(0, 42.010565)])
    )
    return folder / "run.msalign", folder / "db.fasta"


@pytest.fixture(scope="module")
def searched(inputs):
    out = inputs[0].parent / "out"
    settings = ionsearch.SearchSettings(threads=1, export=["mzid,mztab,pepxml,parquet"])
    return ionsearch.search(*inputs, settings, out=out), out


def test_proteoforms_are_in_protein_numbering_with_their_ambiguity(searched):
    table = searched[0].proteoforms.sort("scan")
    ranged = f"{PROTEINS[1][48]}49-{PROTEINS[1][53]}54"
    assert table.select("protein", "first_residue", "last_residue", "ambiguity_level").rows() == [
        ("P0", 2, 302, "1"),
        ("P1", 11, 92, "3"),
        ("P2", 1, 92, "2D"),
        ("P3", 2, 92, "1"),
    ]
    assert re.fullmatch(rf"{ranged}\[\+211\.3\d+\]", table["modifications"][1])
    assert table["modifications"][3] == "N-term[Acetyl]"
    assert np.allclose(table["theoretical_mass"], table["observed_mass"], atol=0.02)


@pytest.mark.parametrize(
    ("kinds", "level"),
    [("0000", "1"), ("1000", "2A"), ("0100", "2B"), ("0010", "2C"), ("1110", "4"), ("1111", "5")],
)
def test_levels_are_those_of_smith(kinds, level):
    assert Ambiguity(*(kind == "1" for kind in kinds)).level == level


def test_few_spectra_are_shown_but_not_validated(searched, capsys):
    result, out = searched
    assert not pl.read_csv(out / "proteoforms.tsv", separator="\t")["is_validated"].any()
    show_search(result.summary, result.modifications, out, result.proteoforms)
    for text in capsys.readouterr().out, (out / "report.html").read_text("utf-8"):
        assert "NOT VALIDATED" in text
        assert "proteoforms" in text


def test_plot_names_ions_beyond_255_residues(searched, tmp_path):
    picture = ionsearch.plot(searched[1], 1, out=tmp_path / "one.svg").read_text("utf-8")
    assert max(map(int, re.findall(r">[by](\d+)<", picture))) > 255
    assert "NOT VALIDATED" in picture


def test_exports_put_a_range_on_its_likeliest_residue(searched):
    result, out = searched
    site = result.psms.filter(scan=2)["modification_site"].item()
    with mzid.read(str(out / "psms.mzid"), retrieve_refs=True) as reader:
        items = {one["spectrumID"]: one["SpectrumIdentificationItem"][0] for one in reader}
    assert [one["location"] for one in items["scan=2"]["Modification"]] == [site]
    with pepxml.read(str(out / "run.pep.xml")) as reader:
        hits = {one["start_scan"]: one["search_hit"][0] for one in reader}
    assert [one["position"] for one in hits[2]["modifications"]] == [site]
    with (out / "psms.mzTab").open() as file:
        rows = mztab.MzTab(file).spectrum_match_table
    assert rows[rows["accession"] == "P1"][["start", "end"]].to_numpy().tolist() == [[11, 92]]


def test_its_settings_repeat_the_search(searched, inputs):
    again = ionsearch.search(*inputs, ionsearch.read_settings(searched[1] / "settings.toml"))
    assert again.proteoforms.equals(searched[0].proteoforms)


@pytest.mark.parametrize(
    ("given", "word"),
    [
        ({"enzyme": "trypsin"}, "--enzyme"),
        ({"glycans": "n"}, "--glycans"),
        ({"label": "tmt"}, "--label"),
        ({"scheduler": "local"}, "--scheduler"),
        ({"index_folder": "index"}, "--index"),
        ({"semi_specific": True}, "--semi-specific"),
        ({"export": ["library"]}, "library"),
        ({"group_by": "retention_error"}, "--group-by"),
    ],
)
def test_what_cannot_work_is_refused_before_the_fasta_is_read(inputs, given, word):
    with pytest.raises(InputError, match=word):
        ionsearch.search(inputs[0], "absent.fasta", ionsearch.SearchSettings(**given))


def test_commands_for_peptides_refuse(searched, inputs, tmp_path):
    with pytest.raises(InputError, match="top-down"):
        ionsearch.quantify(searched[1])
    with pytest.raises(InputError, match="top-down"):
        ionsearch.benchmark(*inputs, out=tmp_path)


def test_entrapment_proteins_are_not_the_decoys():
    real = Proteins(["a", "b", "c"], [PROTEINS[1], PROTEINS[2], PROTEINS[1]], [""] * 3)
    twins = shuffled_proteins(real, 0).proteins
    assert twins.sequences[0] == twins.sequences[2] != real.sequences[0]
    assert [(one[:2], sorted(one)) for one in twins.sequences] == [
        ("MA", sorted(one)) for one in real.sequences
    ]
    decoys = np.split(shuffled_proteome(real, np.empty(0, np.uint32)).text, 2)[1]
    assert (np.split(shuffled_proteome(twins, np.empty(0, np.uint32)).text, 2)[0] == decoys).mean() < 0.2


def test_validate_searches_as_the_search_does(inputs, tmp_path):
    run = tmp_path / "run.msalign"
    run.write_text(
        inputs[0].read_text() + spectrum(5, PROTEINS[4], [(PROTEINS[4].index("S", 10), 79.966331)])
    )
    result = ionsearch.validate(run, inputs[1], ionsearch.ValidateSettings(threads=1, fdr=0.3))
    assert (result.summary["psm"]["accepted"], result.summary["psm"]["traps"]) == (5, 0)
    assert "S[Phospho]" in result.psms.filter(scan=5)["peptidoform"].item()
    assert "proteoforms" in result.summary["explanation"]
    acetylated = result.psms.filter(scan=4).row(0, named=True)
    assert acetylated["peptidoform"].startswith("[Acetyl]-")
    assert acetylated["modification"] is None
