import pytest
from readers import read_batch
from samples import MS2, mzxml

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.spectra.batch import Activation


def read(folder, content, journal=None):
    path = folder / ("a.mzxml" if content.startswith("<") else "a.MS2")
    path.write_text(content)
    return read_batch(path, journal)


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
    assert (batch.low_resolution, batch.activation) == (True, Activation.ETD)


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


def test_an_mzxml_scan_without_peaks_is_counted(tmp_path):
    bare, journal = '<scan num="8" msLevel="2"><precursorMz>9</precursorMz></scan></msRun>', Journal()
    assert read(tmp_path, mzxml().replace("</msRun>", bare), journal).size == 1
    assert journal.skipped == {("a", "spectra without peaks"): 1}
