import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mgf as reference

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats import text
from ionsearch.formats.spectra import mgf
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.spectra.batch import BATCH_SIZE

PEAKS = "100.5 12000\n200.25 7.5\n"
CLEAN = f"BEGIN IONS\nTITLE=a\nPEPMASS=500.25\nCHARGE=2+\nSCANS=10\nRTINSECONDS=60.1\n{PEAKS}END IONS\n"


def read(folder, content, journal=None):
    (folder / "a.mgf").write_text(content, encoding="utf-8")
    return list(read_spectra(Run("a", folder / "a.mgf", "MGF"), journal or Journal()))


@pytest.mark.parametrize("block_size", [3, 1000])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("500.25\nCHARGE=2+", "500.25 12000 2+"),
        ("500.25", "500.25\t12000"),
        ("2+", "2"),
        ("2+", "+2"),
        ("SCANS=10", "SCANS=10-12"),
        ("SCANS=", "scans[0] = "),
        ("60.1", "60.1-63.0"),
        ("IONS", "ions"),
        ("\n", " \n\n# a=1\n;\n!\n/\n\t"),
        (PEAKS, "200.25\t7.5\t2+\n100.5 1.2E4 1\n"),
        (PEAKS, f"50 0\n60 NaN\n61 -nan(ind)\n70 inf\n80 -1\n{PEAKS}"),
        (".", ","),
        ("END IONS\n", "END IONS"),
    ],
)
def test_forms_of_one_spectrum(tmp_path, monkeypatch, block_size, old, new):
    monkeypatch.setattr(text, "BLOCK_SIZE", block_size)
    (batch,) = read(tmp_path, CLEAN.replace(old, new))
    assert [list(field) for field in batch[:5]] == [["a"], [10], [60.1], [500.25], [1 << 2]]
    assert [list(field) for field in batch.peaks] == [[100.5, 200.25], [12000, 7.5], [0, 2]]


@pytest.mark.parametrize(
    ("top", "own", "bits"),
    [
        ("", "CHARGE=2+ and 3+", 0b1100),
        ("", "CHARGE=2,3", 0b1100),
        ("", "CHARGE=0", 0),
        ("", "", 0),
        ("CHARGE=3+\n", "", 0b1000),
        ("CHARGE=3+\n", "CHARGE=2+", 0b100),
        ("CHARGE=3+\n", "PEPMASS=500.25 9 2+", 0b100),
    ],
)
def test_charges(tmp_path, top, own, bits):
    content = top + CLEAN.replace("CHARGE=2+", "").replace("TITLE=a", own)
    assert read(tmp_path, content)[0].charges.tolist() == [bits]


def test_every_spectrum_gets_its_own_id(tmp_path):
    lines = ["", "TITLE=a", "TITLE=a", 'TITLE=b="c"\td']
    (batch,) = read(tmp_path, "".join(CLEAN.replace("TITLE=a", line) for line in lines))
    assert batch.spectrum_id == ["index=0", "a", "a (index=2)", 'b="c"\td']


def test_skipped_spectra_are_counted(tmp_path):
    faults = [("PEPMASS=500.25", ""), (PEAKS, ""), (PEAKS, "1 0\n"), ("2+", "99+"), ("2+", "2-")]
    journal = Journal()
    (batch,) = read(tmp_path, "".join(CLEAN.replace(*fault) for fault in faults) + CLEAN, journal)
    assert batch.size == 1
    assert {reason: count for (_, reason), count in journal.skipped.items()} == {
        "spectra without a precursor m/z": 1,
        "spectra without peaks": 2,
        "peaks that are zero, negative or not a number": 1,
        "spectra with a charge above 30": 1,
        "spectra of negative ions": 1,
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + CLEAN[:-12], "line 10: is cut short"),
        (CLEAN.replace("END IONS", "") + CLEAN, "line 1: .* no END IONS"),
        (PEAKS + CLEAN, "no BEGIN IONS"),
        (CLEAN.replace("200.25 7.5", "200,25 7"), "line 8: .* decimal comma"),
        (CLEAN.replace("7.5", "7.5x"), "line 8: '200.25 7.5x'"),
        (CLEAN.replace(" 7.5", ""), "line 8"),
        (CLEAN.replace("500.25", "abc"), "PEPMASS"),
        (CLEAN.replace("2+", "two"), "charge"),
        (CLEAN.replace("2+", "2-"), "negative mode"),
    ],
)
def test_errors(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_batches_have_a_fixed_size(tmp_path):
    assert [batch.size for batch in read(tmp_path, CLEAN * (BATCH_SIZE + 1))] == [BATCH_SIZE, 1]


@given(st.lists(st.floats(-1e30, 1e30), min_size=1), st.sampled_from(["", ".5f", ".25f", "E", "+.0f"]))
def test_numbers_agree_with_python(tmp_path_factory, values, style):
    words = [format(value, style) for value in values]
    path = tmp_path_factory.getbasetemp() / "numbers.mgf"
    path.write_text("BEGIN IONS\nseq=PEK\n" + "".join(f"{word} {word}\n" for word in words) + "END IONS")
    (entry,) = mgf.read_entries(path, "numbers", Journal())
    assert entry.fields == {"SEQ": "PEK"}
    np.testing.assert_allclose(entry.peaks, [[float(word) for word in words]] * 2, rtol=1e-15)


@pytest.mark.parametrize("name", ["iontrap/ecoli.mgf", "other/nontryptic.mgf.gz", "qtof/ups2.mgf.gz"])
def test_real_files_agree_with_pyteomics(shared, name):
    path = shared / "data/runs" / name
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as stream:
        for ours, theirs in zip(mgf.read_scans(path, name, Journal()), reference.MGF(stream), strict=True):
            assert ours.spectrum_id == theirs["params"]["title"]
            assert ours.precursor_mz == theirs["params"]["pepmass"][0]
            assert ours.charges == set(theirs["params"].get("charge", []))
            assert np.allclose(ours.peaks, [theirs["m/z array"], theirs["intensity array"]], 1e-15, 0)
