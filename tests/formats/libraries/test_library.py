import gzip
import json
import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pytest

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.library import read_library, sample_library
from ionsearch.formats.unimod import read_unimod

MZ = 340.6356  # of PEM[Oxidation]C[Carbamidomethyl]K at charge 2


def entry(peptide="PEM[+15.99492]C[+57.02146]K", charge="2+", peaks="300.5 2\n200.25 1\n250 0\n", title="a"):
    return f"BEGIN IONS\nTITLE={title}\nPEPMASS={MZ}\nCHARGE={charge}\nSEQ={peptide}\n{peaks}END IONS\n"


def assert_is_the_spectrum(library):
    (spectrum,) = library
    assert (spectrum.peptide, spectrum.charge) == ("PEMCK", 2)
    assert spectrum.shifts == pytest.approx([0, 0, 15.995, 57.021, 0], abs=1e-3)
    assert (spectrum.mz.tolist(), spectrum.intensity.tolist()) == ([200.25, 300.5], [1, 2])


TEXTS = {
    "mgf": entry(),
    "unsaid cysteine": entry("PEM(ox)CK"),
    "msp": f"Name: PEMCK/2_2_46eV\nComment: Mods=2(2,M,Oxidation)(3,C,CAM) Parent={MZ}\n"
    'Num peaks: 7\n200.25\t1\t"b2/5ppm"\n300.5\t2\t"?"\n',
    "old msp": f"Name: PEM(O)CK/2\nComment: Mods=2/2,M,Oxidation/3,C,Carbamidomethyl Parent={MZ}\n"
    "Num peaks: 2\n200.25 1; 300.5 2;\n",
    "sptxt": f"### SpectraST\nName: PEM[147]C[160]K/2\nPrecursorMZ: {MZ}\n"
    "NumPeaks: 2\n200.25\t1\t?\n300.5\t2\ty2\n",
    "mzspeclib": "<mzSpecLib>\n<AttributeSet Spectrum=all>\nMS:1000041|charge state=2\n<Spectrum=1>\n"
    f"MS:1000744|selected ion m/z={MZ}\n<Analyte=1>\n"
    "MS:1003169|proforma peptidoform sequence=PEM[Oxidation]C[UNIMOD:4]K\n<Peaks>\n200.25\t1\t?\n300.5\t2\n",
}


@pytest.mark.parametrize("layout", TEXTS)
def test_text_formats_agree(tmp_path, layout):
    (tmp_path / "any").write_bytes(gzip.compress(TEXTS[layout].replace("\n", "\r\n").encode("utf-16")))
    assert_is_the_spectrum(read_library(tmp_path / "any", Journal()))


def test_bibliospec(tmp_path):
    path = tmp_path / "a #1.blib"
    with closing(sqlite3.connect(path)) as library, library:
        library.executescript(f"""
            CREATE TABLE RefSpectra (id, peptideSeq, precursorMZ, precursorCharge, numPeaks);
            CREATE TABLE Modifications (RefSpectraID, position, mass);
            CREATE TABLE RefSpectraPeaks (RefSpectraID, peakMZ, peakIntensity);
            INSERT INTO RefSpectra VALUES (1, 'PEMCK', {MZ}, 2, 2);
            INSERT INTO Modifications VALUES (1, 3, 16.0), (1, 4, 57.021464);""")
        blobs = zlib.compress(np.array([200.25, 300.5]).tobytes()), np.float32([1, 2]).tobytes()
        library.execute("INSERT INTO RefSpectraPeaks VALUES (1, ?, ?)", blobs)
    assert_is_the_spectrum(read_library(path, Journal()))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="BiblioSpec"):
        read_library(path, Journal())


def test_a_moved_result_gives_its_accepted_first_ranks(tmp_path):
    (folder := tmp_path / "result").mkdir()
    (folder / "summary.json").write_text(
        json.dumps({"fdr": 0.01, "runs": [{"run": "r", "path": r"D:\old\r.mgf"}]})
    )
    rows = ["spectrum_id rank is_decoy q_value site_probability", "a 1 false 0.01 1", "b 2 false 0 1"]
    rows += ["c 1 true 0 1", "d 1 false 0.5 1", "e 1 false 0 0.5"]
    shared = ["run charge peptidoform"] + ["r 2 PEM[Oxidation]C[Carbamidomethyl]K"] * 5
    (folder / "psms.tsv").write_text(
        "".join(f"{a} {b}\n" for a, b in zip(rows, shared, strict=True)).replace(" ", "\t")
    )
    with pytest.raises(InputError, match="put it in or beside"):
        read_library(folder, Journal())
    (tmp_path / "r.mgf").write_text("".join(entry(title=title) for title in "abcde"))
    assert_is_the_spectrum(read_library(folder, Journal()))


def test_unusable_spectra_are_counted_by_reason(tmp_path):
    path, journal = tmp_path / "a.mgf", Journal()
    faults = [entry("PEMCK"), entry("PEM[What]CK"), entry(charge="2+ and 3+"), entry(peaks=""), entry("")]
    path.write_text(entry() + "".join(faults))
    assert_is_the_spectrum(read_library(path, journal))
    assert list(journal.skipped.values()) == [1] * len(faults)
    (notice,) = journal.notices
    assert notice.startswith("a.mgf has") and "without peaks, left out: 1 (first at entry 5)" in notice


def test_decoys_are_left_out(tmp_path):
    (tmp_path / "a").write_text(
        TEXTS["sptxt"] + TEXTS["sptxt"].replace("NumPeaks", "Comment: Remark=DECOY_1\nNumPeaks")
    )
    assert_is_the_spectrum(read_library(tmp_path / "a", Journal()))


def test_spectra_that_run_together_are_left_out(tmp_path):
    (tmp_path / "a").write_text(TEXTS["msp"] * 2 + TEXTS["msp"].replace("Name", "Nme"))
    assert_is_the_spectrum(read_library(tmp_path / "a", Journal()))


def test_a_sample_is_drawn_from_the_whole_file(tmp_path):
    (tmp_path / "a.mgf").write_text("".join(entry(peaks=f"{mz} 1\n") for mz in range(1, 1001)))
    sample = sample_library(tmp_path / "a.mgf", read_unimod(), Journal(), size=100)
    assert (len(sample.kept), sample.usable) == (100, 1000)
    assert 400 < np.mean([one.spectrum.mz[0] for one in sample.kept]) < 600


@pytest.mark.parametrize(
    "text", ["", ">a\nPEK\n", entry("123"), entry() + entry()[:-9], entry(peaks="200 x\n")]
)
def test_a_bad_library_is_named(tmp_path, text):
    (tmp_path / "bad.mgf").write_text(text)
    with pytest.raises(InputError, match=r"bad\.mgf"):
        read_library(tmp_path / "bad.mgf", Journal())
