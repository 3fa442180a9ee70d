import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import openreadout
import pytest

import ionsearch
from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.engines.launchers.job import stage_spectra
from ionsearch.formats.spectra.lookup import fetch_spectra
from ionsearch.formats.spectra.runs import find_runs, read_scans, read_spectra
from ionsearch.formats.spectra.vendor import bruker, library, thermo
from ionsearch.formats.store.identified import locate_runs
from ionsearch.formats.store.work import file_digest

UNFINISHED = "cut short, damaged or still being acquired"


@pytest.fixture
def vendor(shared):
    return shared / "data/vendor"


@pytest.fixture
def pasef(vendor, tmp_path):
    (copy := tmp_path / "my run.d").mkdir()
    for name in bruker.FILES:
        shutil.copyfile(vendor / "ddaPASEF.d" / name, copy / name)
    return copy


def scans(path):
    return list(read_scans(find_runs([path])[0], QuietJournal()))


@pytest.mark.parametrize(
    ("raw", "mzml"), [("yeast.raw", "../runs/yeast/yeast.mzML"), ("ethcd.raw", "ethcd.mzML.gz")]
)
def test_thermo_scans_are_those_of_msconvert(vendor, raw, mzml):
    for ours, theirs in zip(scans(vendor / raw), scans(vendor / mzml), strict=True):
        for field in "spectrum_id", "scan", "level", "activation", "low_resolution":
            assert getattr(ours, field) == getattr(theirs, field)
        assert ours.rt == pytest.approx(theirs.rt)
        np.testing.assert_allclose(ours.peaks, theirs.peaks, rtol=1e-6)
        if ours.level == 2:
            assert list(ours.charges) == list(theirs.charges)
            for field in "precursor_mz", "isolation_low", "isolation_high":
                assert getattr(ours, field) == pytest.approx(getattr(theirs, field))


def test_ion_trap_spectra_are_known_and_have_their_surveys(vendor):
    (batch,) = read_spectra(find_runs([vendor / "iontrap.RAW"])[0], QuietJournal())
    assert batch.size == 49 and batch.low_resolution.all() and (batch.survey_of >= 0).all()


def test_faims_voltages_and_ms3_parents_are_kept(vendor, monkeypatch):
    """No raw file here has either, so the scans are simulated."""
    stated = [(1, -45, 0), (1, -65, 0), (2, -45, 0), (2, -65, 2), (3, -45, 3), (2, -65, 4)]
    peaks = {"mz": np.ones(1), "intensity": np.ones(1), "centroided": True}
    simulated = [
        {"scan_number": number, "ms_level": level, "scan_filter": f"FTMS + c NSI cv={volts}.00 Full", **peaks}
        for number, (level, volts, _) in enumerate(stated, 1)
    ]
    monkeypatch.setattr(library, "scans_of", lambda *_: simulated)
    monkeypatch.setattr(thermo, "read_trailers", lambda *_: {"Master Scan Number": [m for *_, m in stated]})
    read = scans(vendor / "ethcd.raw")
    assert [scan.faims_voltage for scan in read] == [volts for _, volts, _ in stated]
    assert [scan.parents[0][-6:] for scan in read[2:]] == ["scan=1", "scan=2", "scan=3", "scan=2"]


def test_a_pasef_spectrum_is_centroided_and_keeps_its_mobility(vendor):
    (spectrum,) = (scan for scan in scans(vendor / "ddaPASEF.d") if scan.level == 2)
    assert (spectrum.spectrum_id, spectrum.parents, spectrum.charges) == ("precursor=1", ("frame=30",), [1])
    assert spectrum.ion_mobility == pytest.approx(1.3711, abs=1e-4)
    mz, intensity = spectrum.peaks
    assert intensity.sum() == 38979  # the file's total ion current
    assert mz[intensity.argmax()] == pytest.approx(spectrum.precursor_mz, rel=5e-6)


def test_timstof_masses_are_those_of_msconvert(vendor):
    ours = next(bruker.read_scans(vendor / "diaPASEF.d", "dia", QuietJournal())).peaks
    mz, intensity = scans(vendor / "diaPASEF.mzML.gz")[0].peaks
    assert len(ours.mz) == bruker.SURVEY_PEAKS
    for peak in ours.mz[np.argsort(ours.intensity)[-50:]]:
        near = np.abs(mz / peak - 1) < 20e-6
        assert np.average(mz[near], weights=intensity[near]) == pytest.approx(peak, rel=2e-6)


def test_a_run_without_calibration_gets_a_notice(vendor, monkeypatch):
    journal, notices = QuietJournal(), []
    monkeypatch.setattr(journal, "notice", notices.append)
    (batch,) = read_spectra(find_runs([vendor / "timsrust_test.d"])[0], journal)
    assert batch.size == 3 and "tens of ppm" in notices[0]


def test_dia_is_refused(vendor):
    with pytest.raises(InputError, match=r"diaPASEF\.d: .*DIA"):
        find_runs([vendor / "diaPASEF.d"])


@pytest.mark.parametrize("end", [100, 1_700_000, -20_000, -100])
def test_a_cut_raw_file_is_refused(vendor, tmp_path, end):
    (tmp_path / "a.raw").write_bytes((vendor / "yeast.raw").read_bytes()[:end])
    with pytest.raises(InputError, match=UNFINISHED):
        find_runs([tmp_path])


def test_a_raw_file_without_its_run_header_is_refused(vendor, tmp_path):
    """That header is written after the scans, when the run ends."""
    with openreadout.open(vendor / "yeast.raw") as file:
        address = file.vendor["run_header"]["address"]
    so_far = (vendor / "yeast.raw").read_bytes()[:address].replace(struct.pack("<Q", address), bytes(8), 1)
    (tmp_path / "a.raw").write_bytes(so_far)
    with pytest.raises(InputError, match=UNFINISHED):
        find_runs([tmp_path])


@pytest.mark.parametrize("name", bruker.FILES)
@pytest.mark.parametrize("share", [0, 0.5, 0.98])
def test_a_cut_d_folder_is_refused(pasef, name, share):
    content = (pasef / name).read_bytes()
    (pasef / name).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(InputError, match=UNFINISHED):
        find_runs([pasef])


def test_a_d_folder_that_is_being_acquired_is_refused(pasef):
    with closing(sqlite3.connect(pasef / "analysis.tdf")) as tables, tables:
        tables.execute("UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'ClosedProperly'")
    with pytest.raises(InputError, match="has not closed it"):
        find_runs([pasef])


def test_a_d_folder_serves_wherever_a_file_does(pasef, tmp_path):
    (run,) = find_runs([tmp_path, pasef, pasef / "*"])
    assert (run.name, run.path, run.format) == ("my run", pasef, "d")
    assert fetch_spectra(pasef, ["precursor=1"]).size == 1
    assert locate_runs(["my run"], {"my run": "/moved/my run.d"}, tmp_path, ()) == {"my run": pasef}
    (scratch := tmp_path / "scratch").mkdir()
    stage_spectra([run], scratch)
    assert file_digest(scratch / "spectra/my run.d") == (before := file_digest(pasef))
    (pasef / "analysis.tdf_bin").write_bytes(b"other peaks")
    assert file_digest(pasef) != before


def test_a_raw_file_gives_the_psms_of_its_mzml(shared):
    def first_ranked(path):
        psms = ionsearch.search(shared / "data" / path, shared / "data/fasta/yeast.fasta.gz").psms
        accepted = psms.filter(~psms["is_decoy"], rank=1)
        return set(accepted.select("spectrum_id", "peptidoform").rows())

    raw, converted = first_ranked("vendor/yeast.raw"), first_ranked("runs/yeast")
    assert len(converted) >= 72 and len(raw & converted) >= 0.95 * len(converted)
