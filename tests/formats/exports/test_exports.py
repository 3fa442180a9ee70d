"""Each export is read back by a reader that shares no code with its writer."""

import csv
import shutil
from importlib.resources import files

import mokapot
import polars as pl
import pyopenms
import pytest
from ideal import unimod
from lxml import etree
from polars.testing import assert_frame_equal
from psm_utils.io import read_file
from pyteomics import mzid, mztab, pepxml

from ionsearch.chemistry.placed import is_sure
from ionsearch.chemistry.proforma import parse_own
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.tables import write_table
from ionsearch.settings import RescoreSettings, SearchSettings
from ionsearch.workflows.rescore import rescore
from ionsearch.workflows.search import search

TITLE = '=a "b" & <c>\t\x01'
FORMS = {
    "[Acetyl]-PEM[Oxidation]K-[Amidated]": [(0, 42.0106), (3, 15.9949), (5, -0.984)],
    "PEM[+15.9950]K": [(3, 15.995)],
    "{Hex}PEMK": [],
    "PE[Cation:Fe[III]]MK": [(2, 52.9115)],
    "P[Pro->Ala]EMK": [(1, -26.0157)],
}


def exported(psms, simulated, out):
    """As from an mzML file, whose ids are written as they are."""
    runs = [run | {"format": "mzML"} for run in simulated.result.summary["runs"]]
    summary = simulated.result.summary | {"runs": runs}
    settings = SearchSettings(label="tmt", variable_mods=["Acetyl@Protein N-term", "Mine=12.5@K"])
    exportable = Exportable(None, (), psms, psms, None, settings, {"psms": psms}, summary)
    with OutputFolder(out) as folder:
        for export in chosen_exports(["ionbot,mzid,mztab,pepxml"]):
            export.write(exportable, folder)
    return out


@pytest.fixture
def odd(simulated, tmp_path):
    psms = simulated.psms.head(len(FORMS)).with_columns(
        peptidoform=pl.Series(list(FORMS)),
        peptide=pl.lit("PEMK"),
        spectrum_id=pl.lit(TITLE),
        rank=pl.Series(range(1, 6)),
        second_modification=None,
        modification_q_value=None,
    )
    return exported(psms, simulated, tmp_path)


def read_xml(path):
    # Through its index, pyteomics reads any pepXML again from the start for each query.
    reader = (
        mzid.MzIdentML(str(path)) if path.suffix == ".mzid" else pepxml.PepXML(str(path), use_index=False)
    )
    with reader:
        return list(reader)


def spelled(psm):
    """psm-utils' reading in our ProForma, without the look-up of names that would need its Unimod."""

    def tag(value):
        numbered = unimod().get(f"UNIMOD:{value}")
        return f"[{value:+.4f}]" if isinstance(value, float) else f"[{numbered.name if numbered else value}]"

    def tags(modifications):
        return "".join(tag(modification.value) for modification in modifications or ())

    ends = psm.peptidoform.properties
    residues = "".join(residue + tags(own) for residue, own in psm.peptidoform.parsed_sequence)
    return "-".join(filter(None, [tags(ends["n_term"]), residues, tags(ends["c_term"])]))


@pytest.mark.parametrize(("kind", "names"), [("mzid", "psms.mzid"), ("ionbot", "ionbot.*.csv")])
def test_psm_utils_reads_every_psm(simulated, tmp_path, kind, names):
    some = simulated.psms.group_by("modification", "match_type", "is_decoy", maintain_order=True).head(1)
    psms = [
        psm
        for path in exported(some, simulated, tmp_path).glob(names)
        for psm in read_file(path, filetype=kind)
    ]
    found = {(psm.spectrum_id, psm.score, psm.qvalue, psm.is_decoy): spelled(psm) for psm in psms}
    expected = some.filter(is_sure(0.01), ~pl.col("peptidoform").str.contains(r"[{]|\]\]"))
    assert len(psms) == some.height
    for *psm, form in expected["spectrum_id", "score", "q_value", "is_decoy", "peptidoform"].rows():
        assert found[tuple(psm)] == form


def test_mzid(simulated, odd):
    schema = etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzIdentML1.2.0.xsd"))
    for folder in simulated.out, odd:
        schema.assertValid(etree.parse(folder / "psms.mzid"))
    (spectrum,) = read_xml(odd / "psms.mzid")
    assert spectrum["spectrumID"] == TITLE.replace("\x01", "\ufffd")
    for item, (form, expected) in zip(spectrum["SpectrumIdentificationItem"], FORMS.items(), strict=True):
        changes = [
            (m["location"], round(m["monoisotopicMassDelta"], 4)) for m in item.get("Modification", [])
        ]
        assert (item["peptidoform"], changes) == (form, expected)


def test_pepxml(simulated, odd):
    hits = [query["search_hit"][0] for query in read_xml(simulated.out / "run.pep.xml")]
    found = [(hit["peptide"], hit["search_score"]["score"]) for hit in hits]
    assert found == simulated.psms["peptide", "score"].rows()
    changes = read_xml(odd / "run.pep.xml")[0]["search_hit"][0]["modifications"]
    assert {m["position"]: round(m["mass"], 2) for m in changes} == {0: 43.02, 3: 147.04, 5: 16.02}


@pytest.mark.parametrize("scan", [None, 7])
def test_pepxml_names_each_query_apart(simulated, tmp_path, scan):
    psms = simulated.psms.head(4).with_columns(
        spectrum_id=pl.Series(list("aabc")),
        rank=pl.Series([1, 2, 1, 1]),
        charge=2,
        scan=pl.lit(scan, pl.Int64),
    )
    queries = read_xml(exported(psms, simulated, tmp_path) / "run.pep.xml")
    assert [query["spectrumNativeID"] for query in queries] == list("aabc")


def test_openms_reads_the_masses_of_pepxml(simulated):
    _, spectra = pyopenms.PepXMLFile().load(str(simulated.out / "run.pep.xml"))
    masses = [spectrum.getHits()[0].getSequence().getMonoWeight() for spectrum in spectra]
    stated = [
        query["search_hit"][0]["calc_neutral_pep_mass"] for query in read_xml(simulated.out / "run.pep.xml")
    ]
    assert masses == pytest.approx(stated, abs=0.01)


def test_mztab(simulated, odd):
    rows, odd_rows = (
        mztab.MzTab(str(folder / "psms.mzTab"), table_format="dict").spectrum_match_table["rows"]
        for folder in (simulated.out, odd)
    )
    found = {row["PSM_ID"]: (row["sequence"], row["search_engine_score[1]"]) for row in rows}
    assert list(found.values()) == simulated.psms["peptide", "score"].rows()
    changes = list({row["PSM_ID"]: row["modifications"] for row in odd_rows}.values())
    assert changes[:3] == ["0-UNIMOD:1,3-UNIMOD:35,5-UNIMOD:2", "3-CHEMMOD:+15.9950", "UNIMOD:41"]


def test_ionbot(odd):
    (row,) = csv.DictReader((odd / "ionbot.first.csv").read_text().splitlines())
    assert row["modifications"] == "0|[1]Acetyl[N-TERM]|3|[35]Oxidation[M]|5|[2]Amidated[C-TERM]"
    assert row["spectrum_title"] == '\'=a "b" & <c>  '
    lower = [spelled(psm) for psm in read_file(odd / "ionbot.lower.csv", filetype="ionbot")]
    assert lower == ["PEM[+15.9950]K", "PEMK", "PE[Cation:Fe[III]]MK", "P[Pro->Ala]EMK"]


@pytest.fixture
def doubted(simulated, tmp_path):
    """One pair as sure and as unsure, then a disulfide and labile shifts."""
    pair = ("PC[Carbamidomethyl]S[Phospho]CK-[Methyl]", 14.01565, 5, "C-term", "Phospho@3")
    rows = [
        (*pair, 0.001, 0.002),
        (*pair, 0.5, 0.25),
        ("PC[Dehydro]SC[Dehydro]K", -1.007825, 2, "C", "Dehydro@4", 0.001, 0.002),
        ("{Hex}{Cation:Na}PCSCK", 162.052824, None, None, "Cation:Na", 0.5, 0.25),
        ("{+97.9624}PCSCK", 97.9624, None, None, None, 0.001, 0.002),
    ]
    columns = ["peptidoform", "modification_mass", "modification_site", "modification_residue"]
    columns += ["second_modification", "modification_pep", "modification_q_value"]
    psms = simulated.psms.head(len(rows)).with_columns(
        *pl.DataFrame(rows, columns, orient="row"),
        peptide=pl.lit("PCSCK"),
        spectrum_id=pl.Series(list("abcde")),
        proteins=pl.lit("P"),
        is_decoy=False,
        rank=1,
    )
    return exported(psms, simulated, tmp_path)


def test_an_unsure_name_is_a_mass_in_ionbot(doubted):
    rows = pl.read_csv(doubted / "ionbot.first.csv")
    assert rows["unexpected_modification", "modification_pep", "modification_q_value"].rows() == [
        ("[34]Methyl[C-TERM]|[21]Phospho[S]", 0.001, 0.002),
        ("+14.01565[C-TERM]|+79.96633[S]", 0.5, 0.25),
        ("[374]Dehydro[C]|[374]Dehydro[C]", 0.001, 0.002),
        ("+162.05282|+21.98194", 0.5, 0.25),
        ("+97.96240", 0.001, 0.002),
    ]


def test_an_unsure_name_is_a_mass_in_mztab(doubted):
    rows = mztab.MzTab(str(doubted / "psms.mzTab"), table_format="dict").spectrum_match_table["rows"]
    assert [(row["modifications"], row["opt_global_modification_q_value"]) for row in rows] == [
        ("2-UNIMOD:4,3-UNIMOD:21,6-UNIMOD:34", 0.002),
        ("2-UNIMOD:4,3-CHEMMOD:+79.9663,6-CHEMMOD:+14.0157", 0.25),
        ("2-UNIMOD:374,4-UNIMOD:374", 0.002),
        ("CHEMMOD:+162.0528,CHEMMOD:+21.9819", 0.25),
        ("CHEMMOD:+97.9624", 0.002),
    ]


def test_the_xml_formats_carry_the_doubt(doubted):
    sure, unsure, *_ = (found["SpectrumIdentificationItem"][0] for found in read_xml(doubted / "psms.mzid"))
    assert [change["name"] for change in sure["Modification"]] == ["Carbamidomethyl", "Phospho", "Methyl"]
    assert ["unknown modification" in change for change in unsure["Modification"]] == [False, True, True]
    assert (unsure["modification_pep"], unsure["modification_q_value"]) == (0.5, 0.25)
    stated = etree.parse(doubted / "run.pep.xml").iterfind(".//{*}parameter[@name='modification_q_value']")
    assert [float(figure.get("value")) for figure in stated] == [0.002, 0.25, 0.002, 0.25, 0.002]


def test_training_leaves_out_an_unsure_name(simulated, tmp_path):
    named = simulated.psms.filter(
        pl.col("site_probability") > 0.9, is_decoy=False, rank=1, match_type="modified"
    )
    psms = named.head(2).with_columns(modification_q_value=pl.Series([0.01, 0.02]))
    write_table(psms, tmp_path / "psms.tsv")
    shutil.copy(simulated.out / "summary.json", tmp_path)
    assert [spectrum.peptide for spectrum in read_library(tmp_path, Journal())] == [psms["peptide"][0]]


def test_mokapot_reads_the_pin(simulated):
    dataset = mokapot.read_pin(str(simulated.out / "psms.pin"))
    assert set(simulated.result.summary["score"]["weights"]) <= set(dataset.features)
    # Modifications are renamed once the PSMs are accepted, which the candidates come before.
    candidates = [parse_own(peptide[2:-2], unimod()) for peptide in set(dataset.peptides)]
    assert set(simulated.psms["peptide"]) <= {form.peptide for form in candidates}
    assert any(change.modification for form in candidates for change in form.changes)
    assert 0 < dataset.targets.sum() < len(dataset)


def test_parquet(simulated):
    for name in "psms", "peptides", "proteins", "modifications", "sites":
        assert_frame_equal(
            pl.read_parquet(simulated.out / f"{name}.parquet"), getattr(simulated.result, name)
        )


def test_library(simulated):
    best = simulated.psms.filter(
        pl.col("q_value") <= 0.01,
        is_sure(0.01),
        ~pl.col("peptidoform").str.starts_with("{"),
        is_decoy=False,
        rank=1,
    )
    expected = sorted(best.unique(["peptidoform", "charge"])["peptide", "charge"].rows())
    spectra = read_library(simulated.out / "library.msp", Journal())
    assert sorted((spectrum.peptide, spectrum.charge) for spectrum in spectra) == expected
    theirs = pyopenms.MSExperiment()
    pyopenms.MSPGenericFile().load(str(simulated.out / "library.msp"), theirs)
    assert {spectrum.getName() for spectrum in theirs} == {
        f"{peptide}/{charge}" for peptide, charge in expected
    }
    listed = pl.read_csv(simulated.out / "library.ssl", separator="\t", quote_char=None)
    assert (
        sorted(listed.select(pl.col("sequence").str.replace_all("[^A-Z]", ""), "charge").rows()) == expected
    )


def test_no_psms(simulated, tmp_path):
    out = exported(simulated.psms.clear(), simulated, tmp_path)
    assert read_xml(out / "psms.mzid") == read_xml(out / "run.pep.xml") == []
    assert pl.read_csv(out / "ionbot.first.csv").is_empty()


def test_what_cannot_be_exported_is_refused_before_reading(simulated, tmp_path):
    with pytest.raises(InputError, match="only a search"):
        rescore(tmp_path / "absent.pin", RescoreSettings(export="mzid"), out=tmp_path)
    (tmp_path / "run.pep.xml").write_text("another engine's")
    with pytest.raises(InputError, match="not written by ionsearch"):
        search(
            simulated.out.parent / "run.mgf", "absent.fasta", SearchSettings(export="pepxml"), out=tmp_path
        )


def test_site_probabilities_take_the_standards_terms(simulated, tmp_path):
    psms = simulated.psms.head(1).with_columns(
        peptidoform=pl.lit("{Hex}[Acetyl]-S[Phospho]C[Carbamidomethyl]ST[Phospho]K"),
        site_probabilities=pl.lit("S1[Acetyl]:1;S1[Phospho]:0.99;S3[Phospho]:0.4;T4[Phospho]:0.6"),
        peptide=pl.lit("SCSTK"),
        second_modification=None,
        modification_q_value=None,
    )
    out = exported(psms, simulated, tmp_path)
    (item,) = read_xml(out / "psms.mzid")[0]["SpectrumIdentificationItem"]
    changes = {str(int(m["modification index"])): (m["name"], m["location"]) for m in item["Modification"]}
    scores = [value.split(":", 1) for value in item["PTM localization PSM-level statistic"]]
    assert [(*changes[index], rest) for index, rest in scores] == [
        ("Acetyl", 0, "1.0000:0:true"),
        ("Phospho", 1, "0.9900:1:true"),
        ("Phospho", 4, "0.6000:4:false"),
        ("Phospho", 4, "0.4000:3:false"),
    ]
    row = mztab.MzTab(str(out / "psms.mzTab"), table_format="dict").spectrum_match_table["rows"][0]
    assert row["modifications"].replace("MS, MS:1001876, modification probability, ", "") == (
        "UNIMOD:41,0[1]-UNIMOD:1,1[0.99]-UNIMOD:21,2-UNIMOD:4,4[0.6]|3[0.4]-UNIMOD:21"
    )
