import base64
import gzip
import zlib

import numpy as np
import pytest
from pyteomics import ms2 as reference_ms2
from pyteomics import mzxml as reference_mzxml

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.spectra.batch import Activation, SpectrumBatch

MS2 = "H\tExtractor\tx\nS\t7\t7\t500.25\nI\tRetTime\t1.5\nZ\t2\t999.49\n100.5 3\n200.25 4\n"


def peaks(bits=32, packed=False):
    data = np.array([100.5, 3, 200.25, 4], f">f{bits // 8}").tobytes()
    text = base64.b64encode(zlib.compress(data) if packed else data).decode()
    return f'<peaks precision="{bits}" compressionType="{"zlib" if packed else "none"}">{text}</peaks>'


def mzxml(**form):
    precursor = (
        '<precursorMz precursorCharge="2" windowWideness="2" activationMethod="HCD">500.25</precursorMz>'
    )
    fragments = (
        f'<scan num="7" msLevel="2" polarity="+" retentionTime="PT90S">{precursor}{peaks(**form)}</scan>'
    )
    survey = f'<scan num="6" msLevel="1" retentionTime="PT89S">{peaks()}{fragments}</scan>'
    return f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<mzXML><msRun>{survey}</msRun></mzXML>'


def read(folder, content, journal=None):
    path = folder / ("a.mzxml" if content.startswith("<") else "a.MS2")
    path.write_text(content)
    return read_file(path, journal)


def read_file(path, journal=None):
    return SpectrumBatch.join(list(read_spectra(find_runs([path])[0], journal or Journal())))


@pytest.mark.parametrize(
    "content",
    [
        mzxml(),
        mzxml(bits=64, packed=True),
        mzxml().replace("PT90S", "PT1M30S"),
        mzxml().replace("PT90S", "PT1.5M"),
        mzxml().replace("PT90S", "P0DT0H1M30S").replace('Charge="2"', 'Charge="2.0"'),
        MS2,
        MS2.replace("\t", "  ").replace(".", ","),
        MS2.replace("500.25", "500.75").replace("999.49", "999.492724"),
    ],
)
def test_forms_of_one_spectrum(tmp_path, content):
    batch = read(tmp_path, content)
    assert [list(field) for field in batch[:5]] == [["scan=7"], [7], [90], [pytest.approx(500.25)], [1 << 2]]
    assert [list(field) for field in batch.peaks] == [[100.5, 200.25], [3, 4], [0, 2]]


def test_mzxml_gives_the_survey_the_window_and_the_instrument(tmp_path):
    batch = read(tmp_path, mzxml().replace("HCD", "ETD+SA").replace('polarity="+"', 'filterLine="ITMS + c"'))
    assert (batch.survey_of, batch.isolation_low, batch.isolation_high) == (0, 499.25, 501.25)
    assert (batch.low_resolution, batch.activation) == (True, Activation.ETHCD)


def test_ms2_tries_each_charge_of_one_ion_and_counts_the_others(tmp_path):
    journal = Journal()
    batch = read(tmp_path, MS2.replace("100.5", "Z 3 1498.74\nZ 2 1001.2\n100.5"), journal)
    assert (batch.charges, list(journal.skipped.values())) == (0b1100, [1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mzxml()[:-30], "cut short"),
        (mzxml(packed=True).replace(">eJ", ">AA"), "line 2: <peaks> .* unpacked"),
        (mzxml().replace("<peaks", '<peaks contentType="m/z ruler"'), "only pairs"),
        (mzxml().replace("PT90S", "90 min"), "PT60.5S"),
        (mzxml().replace('polarity="+"', 'polarity="-"'), "negative mode"),
        (MS2 + "300", "line 7: '300'"),
        (MS2.replace("\t999.49", ""), "line 4: .* lacks a number"),
        ("1 2\n" + MS2, "without an S line"),
    ],
)
def test_errors(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_real_files_agree_with_pyteomics(shared):
    with gzip.open(path := shared / "data/runs/other/shewanella.mzXML.gz") as stream:
        theirs = [scan for scan in reference_mzxml.MzXML(stream, use_index=False) if scan["msLevel"] == 2]
    ours = read_file(path)
    assert ours.precursor_mz.tolist() == [scan["precursorMz"][0]["precursorMz"] for scan in theirs]
    assert ours.rt == pytest.approx([60 * scan["retentionTime"] for scan in theirs])
    assert np.array_equal(ours.peaks.mz, np.concatenate([scan["m/z array"] for scan in theirs]))
    with reference_ms2.MS2(str(path := shared / "data/formats/test.ms2")) as theirs:
        assert read_file(path).peaks.mz == pytest.approx(
            np.concatenate([scan["m/z array"] for scan in theirs])
        )


def test_an_mzxml_scan_without_peaks_is_counted(tmp_path):
    bare, journal = '<scan num="8" msLevel="2"><precursorMz>9</precursorMz></scan></msRun>', Journal()
    assert read(tmp_path, mzxml().replace("</msRun>", bare), journal).size == 1
    assert journal.skipped == {("a", "spectra without peaks"): 1}
