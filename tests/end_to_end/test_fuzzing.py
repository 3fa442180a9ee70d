"""Any damage to a good file ends in a result or an InputError. Set FUZZ to try more cases than usual."""

import os
import random
import re
import warnings
from contextlib import suppress

import pytest
from ideal import mgf_entry, search_text, unimod
from mzml_documents import document, scan
from samples import CLEAN_MGF, FASTA, FRAGGER_PARAMS, MS2, PEFF, UNIPROT_XML, mzxml

from ionsearch.chemistry.labels import LABELS
from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.database.known_forms import known_forms
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.candidates import read_candidates
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.libraries.retention import read_retention
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.quant.design import read_design
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.formats.store.settings import read_settings, settings_text
from ionsearch.matching.peptides.space import chemistry_of
from ionsearch.settings import SearchSettings

CASES = int(os.environ.get("FUZZ", "150"))
TMT = LABELS["tmt"].reporters
HOSTILE = [
    *(
        b"",
        b"\n",
        b"\t",
        b" ",
        b"\0",
        b"\xff\xfe",
        b"\xc2\xb2",
        b"\xd9\xa3",
        b"nan",
        b"inf",
        b"-1",
        b"0",
        b"1e999",
    ),
    *(b"9" * 30, b"9" * 5000, b"[" * 2000, b"(" * 2000, b'"', b"=", b",", b"<", b"&", b"|", b"/", b"@", b"."),
]
PEAKS = "".join(f"{100 + 37 * peak} {peak + 1}\n" for peak in range(12))
PIN = "SpecId\tLabel\tScanNr\tExpMass\tscore\tPeptide\tProteins\n" + "".join(
    f"a.{n}.{n}.2\t{1 - n % 2 * 2}\t{n}\t900.1\t{n}.5\tK.PEM[15.99]TIDEK.A\tp{n}\tq\n" for n in range(4)
)
PEPXML = """<msms_pipeline_analysis><msms_run_summary base_name="a"><search_summary search_engine="Comet"/>
<spectrum_query spectrum="a.1.1.2" start_scan="1" assumed_charge="2" precursor_neutral_mass="900.4">
<search_hit hit_rank="1" peptide="PEMTIDEK" protein="p" massdiff="0.1" calc_neutral_pep_mass="900.3">
<modification_info><mod_aminoacid_mass position="3" mass="147.035"/></modification_info>
<search_score name="expect" value="0.1"/></search_hit></spectrum_query>
</msms_run_summary></msms_pipeline_analysis>"""


def spectra(path, journal):
    assert all(batch.peaks.offsets[-1] for batch in read_spectra(find_runs([path])[0], journal))


def proteins(path, journal):
    known_forms(read_proteins([path], journal), unimod(), [], 30, journal)


def settings(path, journal):
    chosen = read_settings(path, SearchSettings, journal=journal)
    if chosen.unimod is None and random.random() < 0.2:
        chemistry_of(unimod(), chosen)


def psms(path, journal):
    with suppress(InputError):
        read_candidates(path, unimod(), journal, "")
    read_engine_result(path, unimod(), journal)


SAMPLES = {
    "a.mgf": (CLEAN_MGF * 2, spectra),
    "a.mzML": (document(scan("s", 1), scan(packed=True)), spectra),
    "a.mzXML": (mzxml(packed=True), spectra),
    "a.ms2": (MS2 * 2, spectra),
    "a.fasta": (">a b\nPEPTIDEK\nMK*\n>rev_a\nKEDIT\n", proteins),
    "a.peff": (PEFF, proteins),
    "a.xml": (UNIPROT_XML, proteins),
    "a.toml": (settings_text(SearchSettings(custom_mods="Mine=C2H(3)@K")), settings),
    "a.params": (FRAGGER_PARAMS, settings),
    "a.pin": (PIN, psms),
    "a.pep.xml": (PEPXML, psms),
    "library.mgf": (mgf_entry("PEPTIDEK").replace("CHARGE", "SEQ=PEPTIDEK\nCHARGE"), read_library),
    "a.msp": (
        f"Name: PEMTIDEK/2\nComment: Parent=489.72 Mods=1(2,M,Oxidation)\nNum peaks: 12\n{PEAKS}",
        read_library,
    ),
    "a.mzspeclib.txt": (
        "<mzSpecLib>\n<Spectrum=1>\nMS:1003208|experimental precursor monoisotopic m/z=464.73\n<Analyte=1>\n"
        f"MS:1003270|proforma peptidoform ion notation=PEPTIDEK/2\n<Peaks>\n{PEAKS}",
        read_library,
    ),
    "design.csv": (
        "run,channel,condition\na,126,x\na,127N,y\n",
        lambda path, journal: read_design(path, ["a"], list(TMT), journal),
    ),
    "lot.csv": (
        "tag,-1,+15N,127C\n126,1,2,3\n",
        lambda path, journal: read_impurities(path, TMT, ["126"], journal),
    ),
    "a.csv": (
        "seq,modifications,rt\nPEMK,3|Oxidation,1.5\nPEPTIDEK,,7\n",
        lambda path, journal: read_retention(path, unimod(), journal),
    ),
}


def damaged(data, draw):
    words = re.findall(rb"[\w.]+|.", data, re.S)
    for _ in range(draw.randint(1, 3)):
        place, other = draw.randrange(len(words)), draw.randrange(len(words))
        ways = [[draw.choice(HOSTILE)]] * 4 + [words[other : other + 5], [words[place], draw.randbytes(1)]]
        words[place : place + 1] = draw.choice(ways)
    return b"".join(words[: draw.randrange(len(words)) if draw.random() < 0.1 else None])


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_one_line(tmp_path, capfd, name):
    (sample, read), path = SAMPLES[name], tmp_path / name
    path.write_text(sample)
    read(path, QuietJournal())
    for seed in range(CASES):
        random.seed(seed)
        path.write_bytes(damaged(sample.encode(), random))
        with suppress(InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
            read(path, QuietJournal())
    assert capfd.readouterr() == ("", "")


def test_absurd_spectra_beside_a_good_one_change_nothing(tmp_path):
    good, fasta = mgf_entry("SAMPLEDHTNGYFK"), FASTA
    absurd = [
        f"BEGIN IONS\nPEPMASS={mz}\nCHARGE={charge}\nRTINSECONDS={rt}\n{peaks}END IONS\n"
        for mz in (1e-9, 1, 50, 999_999, 1e300)
        for charge, rt in ((1, 0), (30, "1e999"))
        for peaks in (PEAKS, "1e-300 1e300\n1e300 1\n7999.9 1e-300\n999999 1e38\n", "500 1\n" * 3000)
    ]
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = search_text(tmp_path, "".join([*absurd, good]), fasta)
    assert result.psms.filter(spectrum_id="only")["peptidoform"].to_list() == ["SAMPLEDHTNGYFK"]
