import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import CLEAN_MGF

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.spectra.intact import read_deconvoluted
from ionsearch.formats.spectra.runs import find_runs, is_top_down
from ionsearch.spectra.batch import Activation

PEAKS = "2000.5\t30.0\t3\n1000.25\t20.0\t2\n"
CLEAN = f"""#TopFD 1.3.0
BEGIN IONS
ID=0
SCANS=12
RETENTION_TIME=90.00
LEVEL=2
ACTIVATION=CID
PRECURSOR_MZ=501.00728
PRECURSOR_CHARGE=40
PRECURSOR_MASS=20000.0
{PEAKS}END IONS
"""
SURVEY = f"BEGIN IONS\nID=0\nSCANS=11\nRETENTION_TIME=89.00\n{PEAKS}END IONS\n"


def read(folder, content):
    (folder / "a.msalign").write_text(content, encoding="utf-8")
    return read_deconvoluted(*find_runs([folder / "a.msalign"]), QuietJournal(), 1)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        SURVEY + CLEAN,
        CLEAN.replace("ID=0", "SPECTRUM_ID=0\nPRECURSOR_FEATURE_ID=7"),
        CLEAN.replace("SCANS=12", "SCANS=12 13"),
        CLEAN.replace("LEVEL=2\n", ""),
        CLEAN.replace("PRECURSOR_CHARGE=40\n", ""),
        CLEAN.replace("\t3\n", "\t3\t0.98\n"),
        CLEAN.replace("#TopFD 1.3.0", "#Version:\t1.8.0").replace("90.00", "1.50"),
        CLEAN.replace("90.00", "1.5000\nPRECURSOR_QSCORE=0.9"),
        CLEAN.replace(".", ","),
    ],
)
def test_forms_of_one_spectrum(tmp_path, content):
    spectra = read(tmp_path, content)
    assert [list(field) for field in spectra[:3]] == [["scan=12"], [12], [90]]
    assert spectra.peaks.mz - PROTON == pytest.approx([1000.25, 2000.5])
    assert [list(field) for field in spectra.precursors] == [[0], [40], [20000]]
    assert spectra.precursor_mz == pytest.approx([501.007 + 12 / 40], abs=0.002)


def test_several_precursors_share_a_window(tmp_path):
    window = "LEVEL=2\nPRECURSOR_WINDOW_BEGIN=499\nPRECURSOR_WINDOW_END=504"
    content = CLEAN.replace("=40", "=40:20").replace("20000.0", "20000.0:10010.5").replace("LEVEL=2", window)
    spectra = read(tmp_path, content)
    assert [list(field) for field in spectra.precursors] == [[0, 0], [40, 20], [20000, 10010.5]]
    assert (*spectra.precursor_mz, *spectra.half_window) == (501.5, 2.5)


@pytest.mark.parametrize("mass", ["0.00000", ""])
def test_a_spectrum_may_lack_a_precursor_mass(tmp_path, mass):
    spectra = read(tmp_path, CLEAN.replace("20000.0", mass))
    assert (list(spectra.precursor_mz), len(spectra.precursors.mass)) == ([501.00728], 0)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("HCD", "COLLISIONAL"), ("ETD", "ETD"), ("EThcD", "ETHCD"), ("UVPD", "ETHCD"), ("", "ETHCD")],
)
def test_activations(tmp_path, name, kind):
    assert list(read(tmp_path, CLEAN.replace("CID", name)).activation) == [Activation[kind]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("20000.0", "heavy", "line 2.*PRECURSOR_MASS"),
        ("END IONS\n", "", "cut short"),
        ("=40", "=-40", "negative mode"),
    ],
)
def test_faults_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_folder_of_topfd_gives_each_run_once(tmp_path):
    for name, content in {"a_ms1.msalign": SURVEY, "a_ms2.msalign": CLEAN, "a.mgf": CLEAN_MGF}.items():
        (tmp_path / name).write_text(content)
    runs = find_runs([tmp_path], journal := QuietJournal())
    assert [(run.name, run.format) for run in runs] == [("a_ms2", "msalign")]
    assert "MS1 scans: 1" in journal.notices[0]


def test_msalign_needs_no_flag_unless_it_is_mixed(tmp_path):
    (tmp_path / "a.msalign").write_text(CLEAN)
    (tmp_path / "b.mgf").write_text(CLEAN_MGF)
    intact, other = find_runs([tmp_path], Journal())
    assert is_top_down([intact], False) and is_top_down([intact, other], True)
    assert not is_top_down([other], False)
    with pytest.raises(InputError, match=r"a\.msalign.*b\.mgf.*--top-down"):
        is_top_down([intact, other], False)


@given(st.lists(st.lists(st.floats(50, 1e5), min_size=1, max_size=9), min_size=1, max_size=4))
def test_masses_come_back_sorted(tmp_path_factory, spectra):
    entries = (CLEAN.replace(PEAKS, "".join(f"{mass!r}\t1\t2\n" for mass in some)) for some in spectra)
    found = read(tmp_path_factory.mktemp("masses"), "".join(entries))
    assert len(set(found.spectrum_id)) == len(spectra)
    assert found.peaks.mz - PROTON == pytest.approx(np.concatenate([sorted(some) for some in spectra]))


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text("0189:-.e=\n\tnaif", max_size=6))
def test_damage_gives_an_input_error_or_sound_spectra(tmp_path_factory, start, length, text):
    with contextlib.suppress(InputError):
        if spectra := read(tmp_path_factory.mktemp("damage"), CLEAN[:start] + text + CLEAN[start + length :]):
            positive = np.r_[
                spectra.precursor_mz, spectra.half_window, spectra.peaks.mz, *spectra.precursors[1:]
            ]
            assert np.isfinite(positive).all() and (positive > 0).all()
