import sys

import numpy as np
import pytest

from ionsearch.core.errors import InputError
from ionsearch.formats.spectra import runs
from ionsearch.formats.spectra.batching import RawPeaks
from ionsearch.formats.spectra.vendor.bruker import merge_bins
from ionsearch.formats.spectra.vendor.thermo import activation_in
from ionsearch.spectra.batch import Activation

MGF = "BEGIN IONS\nPEPMASS=500.25\n100.5 3\nEND IONS\n"
THERMO_START = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


@pytest.mark.parametrize(
    ("line", "activation"),
    [
        ("FTMS + c NSI d Full ms2 488.73@hcd42.00 [100.00-990.00]", Activation.COLLISIONAL),
        ("ITMS + c NSI d Full ms2 488.73@etd100.00 [100.00-990.00]", Activation.ETD),
        ("ITMS + c NSI d sa Full ms2 488.73@etd100.00 [100.00-990.00]", Activation.ETD),
        ("FTMS + c NSI d Full ms2 797.16@etd14.96@hcd25.00 [120.00-4000.00]", Activation.ETHCD),
    ],
)
def test_activation_is_read_from_the_filter_line(line, activation):
    assert activation_in(line) == activation


def test_bins_merge_into_peaks_and_single_ions_stay():
    mz = np.array([126.127, 126.133, 500.0, 899.995, 900.0, 900.005, 900.010, 900.5, 901.0])
    peaks = merge_bins(RawPeaks(mz, np.array([5, 6, 1, 10, 40, 40, 10, 7, 0], np.float32)))
    assert peaks.mz == pytest.approx([126.127, 126.133, 500.0, 900.0025, 900.5], abs=1e-6)
    assert peaks.intensity.tolist() == [5, 6, 1, 100, 7]
    assert not len(merge_bins(RawPeaks(np.empty(0), np.empty(0))).mz)


@pytest.mark.parametrize("name", ["a.raw", "a.d"])
def test_without_the_extra_one_line_says_what_to_install(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "openreadout", None)
    (tmp_path / "a.raw").write_bytes(THERMO_START)
    (tmp_path / "a.d").mkdir()
    for part in "analysis.tdf", "analysis.tdf_bin":
        (tmp_path / "a.d" / part).touch()
    with pytest.raises(InputError, match=rf'{name}: .*pip install "ionsearch\[vendor\]"$'):
        runs.find_runs([tmp_path / name])
    (tmp_path / "b.mgf").write_text(MGF)
    assert [run.name for run in runs.find_runs([tmp_path])] == ["b"]


def test_a_converted_file_stands_for_its_original(tmp_path, monkeypatch):
    monkeypatch.setattr(runs.thermo, "check", lambda path: None)
    monkeypatch.setattr(runs.library, "is_installed", lambda: True)
    for name in "A.RAW", "b.raw", "c.raw", "c_2.raw", "d1.raw", "d10.raw":
        (tmp_path / name).write_bytes(THERMO_START)
    for name in "a.mgf", "b_calibrated.mgf", "c_2.mgf", "d10.mgf":
        (tmp_path / name).write_text(MGF)
    found = [run.path.name for run in runs.find_runs([tmp_path])]
    assert found == ["a.mgf", "b_calibrated.mgf", "c.raw", "c_2.mgf", "d1.raw", "d10.mgf"]
