"""The readers of spectra agree with independent ones on real runs."""

import gzip

import numpy as np
import pyopenms
import pytest
from mzml_documents import assert_same_scans
from pyteomics import mgf as reference_mgf
from pyteomics import ms2 as reference_ms2
from pyteomics import mzxml as reference_mzxml
from readers import read_batch

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mgf, mzml, mzml_parts
from ionsearch.formats.spectra.mzml_fast import FastReader
from ionsearch.formats.spectra.runs import find_runs, read_spectra


@pytest.mark.parametrize("name", ["iontrap/ecoli.mgf", "other/nontryptic.mgf.gz", "qtof/ups2.mgf.gz"])
def test_real_mgf_files_agree_with_pyteomics(shared, name):
    path = shared / "data/runs" / name
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as stream:
        for ours, theirs in zip(
            mgf.read_scans(path, name, Journal()), reference_mgf.MGF(stream), strict=True
        ):
            assert ours.spectrum_id == theirs["params"]["title"]
            assert ours.precursor_mz == theirs["params"]["pepmass"][0]
            assert ours.charges == set(theirs["params"].get("charge", []))
            assert np.allclose(ours.peaks, [theirs["m/z array"], theirs["intensity array"]], 1e-15, 0)


def test_a_real_run_read_in_parts_agrees_with_a_whole_load(shared, monkeypatch):
    monkeypatch.setattr(mzml_parts, "PART_SIZE", 100_000)
    (run,) = find_runs([shared / "data/runs/yeast"])
    (batch,) = read_spectra(run, Journal())
    whole = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(run.path), whole)
    expected = [spectrum for spectrum in whole if spectrum.getMSLevel() == 2]
    assert batch.spectrum_id == [spectrum.getNativeID() for spectrum in expected]
    assert batch.precursor_mz.tolist() == [spectrum.getPrecursors()[0].getMZ() for spectrum in expected]
    assert np.array_equal(batch.peaks.mz, np.concatenate([spectrum.get_peaks()[0] for spectrum in expected]))


@pytest.mark.parametrize(
    "name",
    ["yeast/yeast.mzML", "other/ethcd_glyco.mzML.gz", "other/timstof.mzML.gz", "tmt/tmt11_ms3.mzML.gz"],
)
def test_the_lenient_reader_agrees_with_pyopenms(shared, monkeypatch, name):
    (run,) = find_runs([shared / "data/runs" / name])
    monkeypatch.setattr(FastReader, "read_part", lambda *_: None)
    (strict,) = read_spectra(run, Journal())
    monkeypatch.setattr(mzml, "_read_strictly", lambda *_: None)
    (lenient,) = read_spectra(run, Journal())
    np.testing.assert_equal(tuple(lenient), tuple(strict))


def test_the_fast_reader_agrees_with_the_general_one_on_every_real_file(shared):
    paths, taken = sorted(shared.rglob("*.mzML*")), set()
    for path in paths:
        reader = FastReader(mzml._in_ion_trap)
        for part in mzml_parts.read_parts(path):
            if fast := reader.read_part(part):
                assert_same_scans(fast, mzml._read_generally(part, path))
                taken.add(path)
    assert len(taken) > 0.8 * len(paths)


def test_real_mzxml_and_ms2_files_agree_with_pyteomics(shared):
    with gzip.open(path := shared / "data/runs/other/shewanella.mzXML.gz") as stream:
        theirs = [scan for scan in reference_mzxml.MzXML(stream, use_index=False) if scan["msLevel"] == 2]
    ours = read_batch(path)
    assert ours.precursor_mz.tolist() == [scan["precursorMz"][0]["precursorMz"] for scan in theirs]
    assert ours.rt == pytest.approx([60 * scan["retentionTime"] for scan in theirs])
    assert np.array_equal(ours.peaks.mz, np.concatenate([scan["m/z array"] for scan in theirs]))
    with reference_ms2.MS2(str(path := shared / "data/formats/test.ms2")) as theirs:
        assert read_batch(path).peaks.mz == pytest.approx(
            np.concatenate([scan["m/z array"] for scan in theirs])
        )
