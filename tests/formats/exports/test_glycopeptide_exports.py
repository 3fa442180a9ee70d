"""Glycopeptides in the exports, placed, unplaced and with adducts, as other programs read them."""

import csv

import polars as pl
import pyopenms
import pytest
from lxml import etree
from psm_utils.io import read_file
from pyteomics import pepxml
from pyteomics.mass import fast_mass
from test_strict_readers import converted, in_openms, items_of, rows_of

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import PROTON
from ionsearch.core.journal import Journal
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.store.results import OutputFolder
from ionsearch.settings import SearchSettings

PEPTIDE = "ANSTK"
# The peptidoform, `glycan`, `glycan_q_value`, the mass on each site, and the mass without a site.
ROWS = [
    ("AN[Glycan:HexNAc2Hex5]STK", "HexNAc(2)Hex(5)", 0.001, {2: 1216.423}, 0),
    ("ANS[Glycan:HexNAc1]T[Glycan:HexNAc1Hex1]K", "HexNAc(2)Hex(1)", 0.002, {3: 203.079, 4: 365.132}, 0),
    (f"ANS[{Glycan(1, hexa=1).tag}]TK", "HexNAc(1)HexA(1)", 0.003, {3: 379.111}, 0),
    ("{Glycan:HexNAc2}{Cation:Na}ANSTK", "HexNAc(2)", 0.004, {}, 428.141),
    ("{Cation:Fe[III]}AN[Glycan:HexNAc2Hex5]STK", "HexNAc(2)Hex(5)", 0.005, {2: 1216.423}, 52.911),
    ("ANST[Glycan:HexNAc1]K", "HexNAc(1)", 0.5, {4: 203.079}, 0),
]
FORMS, GLYCANS, Q_VALUES, SITES, LABILE = map(list, zip(*ROWS, strict=True))
PLACED = [fast_mass(PEPTIDE) + sum(sites.values()) for sites in SITES]
WHOLE = [placed + labile for placed, labile in zip(PLACED, LABILE, strict=True)]


@pytest.fixture(scope="module")
def out(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("glycopeptides")
    titles = [f"s{number}" for number in range(len(ROWS))]
    run = folder / "run.mgf"
    run.write_text("".join(f"BEGIN IONS\nTITLE={title}\nPEPMASS=500\n100 1\nEND IONS\n" for title in titles))
    psms = simulated.psms.head(len(ROWS)).with_columns(
        peptidoform=pl.Series(FORMS),
        peptide=pl.lit(PEPTIDE),
        glycan=pl.Series(GLYCANS),
        glycan_q_value=pl.Series(Q_VALUES),
        spectrum_id=pl.Series(titles),
        precursor_mz=pl.Series(WHOLE) / 2 + PROTON,
        site_probabilities=pl.Series(["N2[Glycan:HexNAc2Hex5]:1"] + [None] * (len(ROWS) - 1)),
        **dict.fromkeys(["modification_mass", "second_modification", "modification_q_value", "scan"]),
        is_decoy=False,
        rank=1,
        charge=2,
    )
    summary = simulated.result.summary | {"runs": [simulated.result.summary["runs"][0] | {"path": str(run)}]}
    winners = psms.with_columns(accepted=True, is_sure=True)
    found = Exportable(None, (), winners, psms, None, SearchSettings(glycans="n,o"), {"psms": psms}, summary)
    with OutputFolder(folder / "out") as written:
        for export in chosen_exports(["mzid,mztab,pepxml,ionbot,library"]):
            export.write(found, written)
    return folder / "out"


def test_mzid_through_idconvert(out, tmp_path):
    items = [item for _, item in items_of(converted(out / "psms.mzid", tmp_path))]
    assert [(item["peptidoform"], item["glycan"], item["glycan_q_value"]) for item in items] == [
        row[:3] for row in ROWS
    ]
    assert [
        {m["location"]: round(m["monoisotopicMassDelta"], 3) for m in item.get("Modification", [])}
        for item in items
    ] == SITES


@pytest.mark.parametrize("name", ["psms.mzid", "run.pep.xml"])
def test_openms_gets_the_placed_mass(out, name):
    masses = [one.getHits()[0].getSequence().getMonoWeight() for one in in_openms(out / name)[1]]
    assert masses == pytest.approx(PLACED, abs=0.002)


def test_pepxml(out, tmp_path):
    converted(out / "run.pep.xml", tmp_path)
    with pepxml.PepXML(str(out / "run.pep.xml")) as reader:
        hits = [query["search_hit"][0] for query in reader]
    assert [hit["massdiff"] for hit in hits] == pytest.approx(LABILE, abs=0.002)
    stated = etree.parse(out / "run.pep.xml").xpath("//*[starts-with(@name, 'glycan')]/@value")
    assert stated == [str(value) for row in ROWS for value in row[1:3]]


def test_mztab(out):
    rows = rows_of(out)
    assert [(row["calc_mass_to_charge"] - PROTON) * 2 for row in rows] == pytest.approx(WHOLE, abs=0.002)
    assert {(row["opt_global_glycan"], row["opt_global_glycan_q_value"]) for row in rows} == {
        row[1:3] for row in ROWS
    }
    assert rows[0]["modifications"] == "2[MS, MS:1001876, modification probability, 1]-CHEMMOD:+1216.4229"
    pyopenms.MzTabFile().load(str(out / "psms.mzTab"))


@pytest.mark.parametrize(("kind", "name"), [("mzid", "psms.mzid"), ("ionbot", "ionbot.first.csv")])
def test_psm_utils_gets_the_placed_mass(out, kind, name):
    masses = [psm.peptidoform.theoretical_mass for psm in read_file(out / name, filetype=kind)]
    assert masses == pytest.approx(PLACED, abs=0.002)


def test_ionbot_names_only_sure_glycans(out):
    rows = list(csv.DictReader((out / "ionbot.first.csv").read_text().splitlines()))
    assert [row["glycan"] for row in rows] == GLYCANS
    assert [float(row["peptide_mass"]) for row in rows] == pytest.approx(WHOLE, abs=0.002)
    assert rows[3]["unexpected_modification"] == "Glycan:HexNAc2|[30]Cation:Na"
    assert rows[5]["modifications"] == "4|+203.07937[T]"


def test_the_library_holds_sure_placed_glycans(out):
    listed = pl.read_csv(out / "library.ssl", separator="\t")
    assert set(listed["sequence"]) == {"AN[+1216.4229]STK", "ANS[+203.0794]T[+365.1322]K", "ANS[+379.1115]TK"}
    assert "Glycan=HexNAc(2)Hex(5) GlycanQValue=0.001" in (out / "library.msp").read_text()


def test_training_skips_the_glycopeptides_of_a_library(tmp_path):
    forms = {"PEPTIDEK": 0, "PEPT[Glycan:HexNAc1]IDEK": 203.0794}
    (tmp_path / "a.mgf").write_text(
        "".join(
            f"BEGIN IONS\nSEQ={form}\nCHARGE=2+\nPEPMASS={(fast_mass('PEPTIDEK') + shift) / 2 + PROTON}\n"
            "100 1\nEND IONS\n"
            for form, shift in forms.items()
        )
    )
    journal = Journal()
    assert len(read_library(tmp_path / "a.mgf", journal)) == 1
    assert journal.skipped["a.mgf", "spectra with a glycan"] == 1
