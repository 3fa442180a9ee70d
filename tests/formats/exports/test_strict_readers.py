"""What ProteoWizard, OpenMS and the schemas make of the exports, beside the PSMs that went in."""

import os
import re
import shutil
import subprocess
from collections import Counter
from importlib.resources import files

import polars as pl
import pyopenms
import pytest
from ideal import unimod
from lxml import etree
from psm_utils.io import read_file
from pyteomics import mgf, mzid, mztab, pepxml

from ionsearch.chemistry.proforma import parse_own
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.known_forms import KnownForms, Window
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.exports.evidence import Evidence
from ionsearch.formats.store.results import OutputFolder
from ionsearch.settings import SearchSettings
from ionsearch.workflows.search import search

PROTEINS = {"A": "PEMKQEMKCEMKPECKAPEKR", "B": "GGRPEMKXPEWKPEM"}
# The mass at each location of mzIdentML.
FORMS = {
    "[Acetyl]-PEM[Oxidation]K-[Amidated]": {0: 42.011, 3: 15.995, 5: -0.984},
    "Q[Gln->pyro-Glu]EMK": {0: -17.027},
    "C[Carbamidomethyl][Ammonia-loss]EMK": {0: -17.027, 1: 57.021},
    "PEM[Met->Hsl]": {4: -48.003},
    "[-12.3456]-PEM[+15.3952]K": {0: -12.346, 3: 15.395},
    "{Hex}PEMK": {},
    "P[Pro->Ala]E[Cation:Fe[III]]MK": {1: -26.016, 2: 52.911},
    "APEK[Label:13C(6)15N(2)][GG]R": {4: 122.057},
    "<15N>PEC[Carbamidomethyl]K": {1: 0.997, 2: 0.997, 3: 58.018, 4: 1.994},
    "[TMTpro]-PEMK[TMTpro]": {0: 304.207, 4: 304.207},
    "[Phospho]-PEW[Phospho]K": {0: 79.966, 3: 79.966},
}
TITLES = ["twin", "twin", "", "17", '=a "b" & <c>', "index=0", *(f"run.{n}.{n}.2" for n in range(5))]
IDS = ["twin (index=1)", "twin (index=2)", "index=3", *TITLES[3:]]


def exported(simulated, folder, **settings):
    """FORMS, from an MGF file whose first spectrum is not among them."""
    run = folder / "my run.mgf"
    run.write_text(
        "".join(f"BEGIN IONS\nTITLE={title}\nPEPMASS=500\n100 1\nEND IONS\n" for title in ["twin", *TITLES])
    )
    peptides = [parse_own(form, unimod()).peptide for form in FORMS]
    psms = simulated.psms.head(len(FORMS)).with_columns(
        peptidoform=pl.Series(list(FORMS)),
        peptide=pl.Series(peptides),
        proteins=pl.Series([";".join(n for n, text in PROTEINS.items() if one in text) for one in peptides]),
        spectrum_id=pl.Series(IDS),
        **dict.fromkeys(["second_modification", "modification_q_value", "site_probabilities", "scan"]),
        is_decoy=False,
        rank=1,
    )
    summary = simulated.result.summary | {"runs": [simulated.result.summary["runs"][0] | {"path": str(run)}]}
    proteome = build_proteome(
        Proteins(list(PROTEINS), list(PROTEINS.values()), ["", ""]), find_enzyme("lys-c")
    )
    found = Exportable(
        None, (), psms, psms, None, SearchSettings(**settings), {"psms": psms}, summary, proteome
    )
    with OutputFolder(folder / "out") as out:
        for export in chosen_exports(["mzid,mztab,pepxml"]):
            export.write(found, out)
    return folder / "out", found


@pytest.fixture(scope="module")
def odd(simulated, tmp_path_factory):
    variable = ["Acetyl@Protein N-term", "Gln->pyro-Glu@N-term Q", "Cation:Fe[III]@E"]
    return exported(simulated, tmp_path_factory.mktemp("odd"), enzyme="trypsin", variable_mods=variable)


def converted(path, folder, *options):
    if not shutil.which("idconvert"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Debian's libpwiz-tools is not installed")
    done = subprocess.run(["idconvert", path, "-o", folder, *options], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")  # it exits with 0 even if it could not write
    (result,) = folder.iterdir()
    return result


def in_openms(path):
    reader = pyopenms.MzIdentMLFile() if path.suffix == ".mzid" else pyopenms.PepXMLFile()
    return reader.load(str(path))


def items_of(path):
    with mzid.MzIdentML(str(path)) as reader:
        return [(one["spectrumID"], item) for one in reader for item in one["SpectrumIdentificationItem"]]


def rows_of(folder):
    return mztab.MzTab(str(folder / "psms.mzTab"), table_format="dict").spectrum_match_table["rows"]


def test_idconvert_keeps_sites_proteins_and_spectra(odd, tmp_path):
    out, found = odd
    items = dict(items_of(converted(out / "psms.mzid", tmp_path)))
    for index, (form, peptide, proteins) in enumerate(
        found.psms["peptidoform", "peptide", "proteins"].rows(), 1
    ):
        item = items[f"index={index}"]
        sites = {m["location"]: round(m["monoisotopicMassDelta"], 3) for m in item.get("Modification", [])}
        assert (item["PeptideSequence"], sites) == (peptide, FORMS[form])
        assert [place["accession"] for place in item["PeptideEvidenceRef"]] == proteins.split(";")
        for place in item["PeptideEvidenceRef"]:
            around = f"-{PROTEINS[place['accession']]}-"[place["start"] - 1 : place["end"] + 2]
            assert around == place["pre"] + peptide + place["post"]


def test_idconvert_turns_a_whole_search_into_the_other_format(simulated, tmp_path):
    expected = Counter(
        (peptide, *sorted(names.split(";")))
        for peptide, names in simulated.psms["peptide", "proteins"].rows()
    )
    with pepxml.PepXML(str(converted(simulated.out / "psms.mzid", tmp_path / "a", "--pepXML"))) as reader:
        hits = [hit for query in reader for hit in query["search_hit"]]
    assert (
        Counter((hit["peptide"], *sorted(p["protein"] for p in hit["proteins"])) for hit in hits) == expected
    )
    read = etree.parse(converted(simulated.out / "run.pep.xml", tmp_path / "b"))
    peptides = {one.get("id"): one.findtext("{*}PeptideSequence") for one in read.iterfind(".//{*}Peptide")}
    items = read.iterfind(".//{*}SpectrumIdentificationItem")
    assert Counter(peptides[item.get("peptide_ref")] for item in items) == Counter(simulated.psms["peptide"])


def test_openms_reads_every_mass_at_its_site(odd):
    _, spectra = in_openms(odd[0] / "psms.mzid")
    sequences = {one.getMetaValue("spectrum_reference"): one.getHits()[0].getSequence() for one in spectra}
    for index, expected in enumerate(FORMS.values(), 1):
        sequence = sequences[f"index={index}"]
        changes = [
            sequence.getNTerminalModification(),
            *(sequence.getResidue(place).getModification() for place in range(sequence.size())),
            sequence.getCTerminalModification(),
        ]
        assert {site: round(m.getDiffMonoMass(), 3) for site, m in enumerate(changes) if m} == expected
    assert sequences["index=8"].toString() == "APEK(Label:13C(6)15N(2)+GG)R"
    assert sequences["index=10"].toString() == ".(TMTpro)PEMK(TMTpro)"


def test_the_schemas(odd):
    etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzIdentML1.2.0.xsd")).assertValid(
        etree.parse(odd[0] / "psms.mzid")
    )
    schema = etree.XMLSchema(file=str(files("pyopenms") / "share/OpenMS/SCHEMAS/pepXML_v114.xsd"))
    schema.validate(etree.parse(odd[0] / "run.pep.xml"))
    # This version lists the engines of its day, and later ones added the other two attributes.
    excused = re.compile("attribute '(search_engine|search_engine_version|spectrumNativeID)'")
    assert [error.message for error in schema.error_log if not excused.search(error.message)] == []


@pytest.mark.parametrize(
    ("enzyme", "name", "rules"),
    [
        ("trypsin", "Trypsin/P", ["(?<=[KR])"]),
        ("strict-trypsin", "Trypsin", ["(?<=[KR])(?!P)"]),
        ("lys-n", "Lys-N", ["(?=K)"]),
        ("arg-c", "Arg-C/P", ["(?<=R)"]),
        ("glu-c", "unspecific cleavage", ["(?<=[DE])"]),
        ("LysargiNase", "unspecific cleavage", ["(?=[KR])"]),
        ("lys-c+asp-n", "unspecific cleavage", ["(?<=K)", "(?=D)"]),
        ("nonspecific", "unspecific cleavage", []),
    ],
)
def test_readers_get_the_enzymes_rule(simulated, tmp_path, enzyme, name, rules):
    out, _ = exported(simulated, tmp_path, enzyme=enzyme)
    for file in "psms.mzid", "run.pep.xml":
        read = etree.parse(converted(out / file, tmp_path / file))
        assert [rule.text for rule in read.iterfind(".//{*}SiteRegexp")] == rules
    converted(out / "psms.mzid", tmp_path / "other", "--pepXML")
    for file in ["run.pep.xml"] + ["psms.mzid"] * ("trypsin" in enzyme):
        assert in_openms(out / file)[0][0].getSearchParameters().digestion_enzyme.getName() == name


def test_psm_utils_gets_the_titles_and_the_name_of_the_run(odd):
    psms = read_file(odd[0] / "psms.mzid", filetype="mzid")
    assert {psm.run for psm in psms} == {"my run"}
    assert {psm.spectrum_id for psm in psms} >= set(IDS) - {"17"}  # pyteomics makes a number of that


def test_mztab_has_indices_places_and_positions(odd):
    rows = rows_of(odd[0])
    assert all(row["spectra_ref"] == f"ms_run[1]:index={row['PSM_ID']}" for row in rows)
    places = [tuple(row[key] for key in ("accession", "pre", "start", "end", "post")) for row in rows[:3]]
    assert places == [("A", "-", 1, 4, "Q"), ("B", "R", 4, 7, "X"), ("A", "K", 5, 8, "C")]
    assert rows[2]["modifications"] == "0-UNIMOD:28"
    text = (odd[0] / "psms.mzTab").read_text()
    assert re.findall(r"variable_mod\[\d\]-position\t(.*)", text) == [
        "Protein N-term",
        "Any N-term",
        "Anywhere",
    ]
    assert '"Cation:Fe[III]"' in text
    assert "MTD\tmzTab-ID\t" in text
    assert "ms_run[1]-id_format\t[MS, MS:1000774," in text


def test_each_index_leads_to_its_spectrum(simulated):
    with mgf.MGF(str(simulated.out.parent / "run.mgf"), encoding="utf-8") as reader:
        titles = [spectrum["params"]["title"] for spectrum in reader]
    indices = {row["PSM_ID"]: int(row["spectra_ref"].partition("=")[2]) for row in rows_of(simulated.out)}
    assert [titles[index] for index in indices.values()] == simulated.psms["spectrum_id"].to_list()
    listed = pl.read_csv(simulated.out / "library.ssl", separator="\t", quote_char=None)
    held = set(simulated.psms["spectrum_id", "peptide"].rows())
    for scan, sequence in listed["scan", "sequence"].rows():
        assert (titles[int(scan.removeprefix("index="))], re.sub("[^A-Z]", "", sequence)) in held


def test_a_run_that_has_changed_is_refused(simulated, tmp_path):
    _, found = exported(simulated, tmp_path)
    found.runs["run"].write_text("BEGIN IONS\nTITLE=other\nPEPMASS=500\n100 1\nEND IONS\n")
    with pytest.raises(InputError, match="has changed"), OutputFolder(tmp_path / "again") as out:
        chosen_exports(["mztab"])[0].write(found, out)


def test_places_of_repeats_variants_and_decoys(odd):
    known = KnownForms([Window(0, 8, "XKVEMKA")])
    proteins = known.beside(Proteins(["A"], ["AGEMKGEMKKAEMKA"], [""]))
    found = odd[1]._replace(proteome=build_proteome(proteins, find_enzyme("lys-c")), known=known)
    evidence = Evidence(found, pl.DataFrame({"peptide": ["GEMK", "VEMK", "AMEK"]}))
    assert evidence.of("GEMK", "A") == {"A": (6, 9, "K", "K")}
    assert evidence.of("VEMK", "A") == {"A": (11, 14, "K", "A")}
    assert evidence.of("AMEK", "rev_A") == {"rev_A": (11, 14, "K", "A")}


def test_skyline_gets_native_ids_where_scans_repeat(shared, tmp_path):
    case = shared / "cases/waters_ids"
    settings = SearchSettings(export="library,mzid", threads=1, detect=False)
    psms = search(case / "run.mzML.gz", case / "db.fasta", settings, out=tmp_path / "out").psms
    listed = pl.read_csv(tmp_path / "out/library.ssl", separator="\t", quote_char=None)
    held = set(psms["spectrum_id", "peptide"].rows())
    assert listed["scan"].n_unique() == listed.height > 45
    assert {(scan, re.sub("[^A-Z]", "", form)) for scan, form in listed["scan", "sequence"].rows()} <= held
    items = items_of(converted(tmp_path / "out/psms.mzid", tmp_path / "read"))
    assert {(name, item["PeptideSequence"]) for name, item in items} == held
