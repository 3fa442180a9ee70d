import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import CLEAN_MGF, MGF_PEAKS

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats import text
from ionsearch.formats.spectra import mgf
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.spectra.batch import BATCH_SIZE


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
        ("SCANS=10", "SCANS=MS: 9/12 MSMS: 10/13"),
        ("SCANS=", "scans[0] = "),
        ("60.1", "60.1-63.0"),
        ("IONS", "ions"),
        ("\n", " \n\n# a=1\n;\n!\n/\n\t"),
        (MGF_PEAKS, "200.25\t7.5\t2+\n100.5 1.2E4 1\n"),
        (MGF_PEAKS, f"50 0\n60 NaN\n61 -nan(ind)\n70 inf\n80 -1\n{MGF_PEAKS}"),
        (".", ","),
        ("END IONS\n", "END IONS"),
    ],
)
def test_forms_of_one_spectrum(tmp_path, monkeypatch, block_size, old, new):
    monkeypatch.setattr(text, "BLOCK_SIZE", block_size)
    (batch,) = read(tmp_path, CLEAN_MGF.replace(old, new))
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
    content = top + CLEAN_MGF.replace("CHARGE=2+", "").replace("TITLE=a", own)
    assert read(tmp_path, content)[0].charges.tolist() == [bits]


def test_every_spectrum_gets_its_own_id(tmp_path):
    lines = ["", "TITLE=a", "TITLE=a", 'TITLE=b="c"\td']
    (batch,) = read(tmp_path, "".join(CLEAN_MGF.replace("TITLE=a", line) for line in lines))
    assert batch.spectrum_id == ["index=0", "a", "a (index=2)", 'b="c"\td']


def test_skipped_spectra_are_counted(tmp_path):
    faults = [("PEPMASS=500.25", ""), (MGF_PEAKS, ""), (MGF_PEAKS, "1 0\n"), ("2+", "99+"), ("2+", "2-")]
    journal = Journal()
    (batch,) = read(tmp_path, "".join(CLEAN_MGF.replace(*fault) for fault in faults) + CLEAN_MGF, journal)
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
        (CLEAN_MGF + CLEAN_MGF[:-12], "line 10: is cut short"),
        (CLEAN_MGF.replace("END IONS", "") + CLEAN_MGF, "line 1: .* no END IONS"),
        (MGF_PEAKS + CLEAN_MGF, "no BEGIN IONS"),
        (CLEAN_MGF.replace("200.25 7.5", "200,25 7"), "line 8: .* decimal comma"),
        (CLEAN_MGF.replace("7.5", "7.5x"), "line 8: '200.25 7.5x'"),
        (CLEAN_MGF.replace(" 7.5", ""), "line 8"),
        (CLEAN_MGF.replace("500.25", "abc"), "PEPMASS"),
        (CLEAN_MGF.replace("2+", "two"), "charge"),
        (CLEAN_MGF.replace("2+", "2-"), "negative mode"),
    ],
)
def test_errors(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_batches_have_a_fixed_size(tmp_path):
    assert [batch.size for batch in read(tmp_path, CLEAN_MGF * (BATCH_SIZE + 1))] == [BATCH_SIZE, 1]


@given(st.lists(st.floats(-1e30, 1e30), min_size=1), st.sampled_from(["", ".5f", ".25f", "E", "+.0f"]))
def test_numbers_agree_with_python(tmp_path_factory, values, style):
    words = [format(value, style) for value in values]
    path = tmp_path_factory.getbasetemp() / "numbers.mgf"
    path.write_text("BEGIN IONS\nseq=PEK\n" + "".join(f"{word} {word}\n" for word in words) + "END IONS")
    (entry,) = mgf.read_entries(path, "numbers", Journal())
    assert entry.fields == {"SEQ": "PEK"}
    np.testing.assert_allclose(entry.peaks, [[float(word) for word in words]] * 2, rtol=1e-15)


@pytest.mark.parametrize(
    ("title", "seconds"),
    [
        (" Cmpd 1, +MSn(759.7913), 7.5 min", 450),
        ("Cmpd 12, +MS2(759.7913), 25.1eV, 7,5-7,7min #311", 450),
        ("File: a.wiff, Elution: 7.5 to 7.7 min, Period: 1", 450),
        ("a RT=450 s", 450),
        ("a RT:7.5", np.nan),
        ("heat shock, 30 min", np.nan),
    ],
)
def test_a_title_gives_the_time_that_no_line_gives(tmp_path, title, seconds):
    timed, journal = CLEAN_MGF.replace("TITLE=a", f"TITLE={title}"), Journal()
    (batch,) = read(tmp_path, timed + timed.replace("RTINSECONDS=60.1\n", ""), journal)
    assert list(batch.rt) == pytest.approx([60.1, seconds], nan_ok=True)
    assert ("taken from the title: 1" in journal.notices[0]) == (seconds > 0)
