"""What a file says of how its scans were measured, and what the user is told of the rest."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mzml_documents import (
    CHARGE,
    ETD,
    HCD,
    NEGATIVE,
    SECONDS,
    SELECTED_MZ,
    array,
    cv,
    document,
    filter_line,
    scan,
    scan_range,
    voltage,
    with_terms,
)
from readers import read_batch

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mgf
from ionsearch.spectra.batch import Activation

# Each sends the same spectra to another of the three readers.
READERS = {
    "fast": lambda xml: xml,
    "pyopenms": lambda xml: xml.replace("<scanList", "<!-- --><scanList"),
    "lenient": lambda xml: xml.replace("<scanList", '<userParam name="R&D"/><scanList'),
}
readers = pytest.mark.parametrize("reader", READERS.values(), ids=READERS)


def read(folder, text, journal=None, name="a.mzML"):
    (folder / name).write_text(text)
    return read_batch(folder / name, journal)


@readers
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("right", "wrong", "own"),
    [
        (voltage(-40), voltage(-60), voltage(-40)),
        (
            filter_line("cv=-40.00 Full ms"),
            filter_line("cv=-60.00 Full ms"),
            filter_line("cv=-40.00 d Full ms2"),
        ),
        (scan_range(400, 600), scan_range(600, 800), ""),
        (filter_line("SIM msx ms [400-420, 490-510]"), filter_line("SIM msx ms [420-490, 510-600]"), ""),
        ("", cv(NEGATIVE), ""),
        ("", cv(1000928), ""),
        ("", "function=3", ""),
    ],
    ids=["FAIMS", "FAIMS by filter", "ranges", "BoxCar", "polarity", "calibration", "lock mass"],
)
def test_a_spectrum_gets_the_survey_of_its_own_kind(tmp_path, reader, is_named, right, wrong, own):
    other, terms = ("function=3 scan=2", "") if wrong == "function=3" else ("function=1 scan=2", wrong)
    spectrum = with_terms(scan("function=2 scan=3"), own)
    text = document(
        with_terms(scan("function=1 scan=1", 1, [500.25], [1], rt=88), right),
        with_terms(scan(other, 1, [556.277], [1], rt=89), terms),
        spectrum.replace("<precursor>", f'<precursor spectrumRef="{other}">') if is_named else spectrum,
    )
    assert read(tmp_path, reader(text)).surveys.mz.tolist() == [500.25]


def test_mzxml_keeps_voltages_apart(tmp_path):
    def one(number, level, volts, inner):
        facts = f'num="{number}" msLevel="{level}" retentionTime="PT{number}S" compensationVoltage="{volts}"'
        return f"<scan {facts}>{inner}</scan>"

    at_100, at_200 = "<peaks>QsgAAD+AAAA=</peaks>", "<peaks>Q0gAAD+AAAA=</peaks>"
    scans = (
        one(1, 1, -40, at_100),
        one(2, 1, -60, at_200),
        one(3, 2, -40, f"<precursorMz>500</precursorMz>{at_200}"),
    )
    batch = read(tmp_path, f"<mzXML><msRun>{''.join(scans)}</msRun></mzXML>", name="a.mzXML")
    assert batch.surveys.mz.tolist() == [100]


@readers
@pytest.mark.parametrize(
    ("terms", "activation"),
    [
        ([1003294], Activation.ETD),
        ([1000250], Activation.ETD),
        ([1003182], Activation.ETD),
        ([ETD, 1002679], Activation.ETD),
        ([ETD, 1000133], Activation.ETD),
        ([ETD, 1002678], Activation.ETHCD),
        ([1003294, HCD], Activation.ETHCD),
        ([1002631], Activation.ETHCD),
        ([1002472], Activation.COLLISIONAL),
    ],
)
def test_dissociation_terms(tmp_path, reader, terms, activation):
    text = document(scan().replace(cv(HCD), "".join(map(cv, terms))))
    assert read(tmp_path, reader(text)).activation.tolist() == [activation]


@pytest.mark.parametrize(
    ("mz", "charges", "expected"),
    [
        ([300, 400, 500], [3, 0, 1], [400, 500, 900 - 2 * PROTON]),
        ([300, 300.5017, 500], [2, 2, 1], [300, 300.5017, 500]),
    ],
    ids=["deisotoped", "whole envelopes"],
)
def test_a_charge_array(tmp_path, mz, charges, expected):
    end = "</binaryDataArrayList>"
    text = document(scan(mz=mz, heights=[1, 2, 3]).replace(end, array(1000516, charges, 32, True) + end))
    assert read(tmp_path, text).peaks.mz == pytest.approx(expected)


@readers
def test_one_notice_tells_what_mzml_lacks(tmp_path, reader):
    journal, no_charge = Journal(), scan("scan=2").replace(cv(CHARGE, 2), cv(CHARGE, 0))
    no_charge = no_charge.replace(
        "</isolationWindow>", '<userParam name="ms level" value="1"/></isolationWindow>'
    )
    spectra = (
        scan("scan=1"),
        no_charge.replace(cv(SELECTED_MZ, 500.25), cv(SELECTED_MZ, 0)),
        scan("scan=3", 3),
    )
    assert read(tmp_path, reader(document(*spectra)), journal).precursor_mz.tolist() == [500.25, 500]
    (notice,) = journal.notices
    assert notice.startswith("a.mzML has ") and notice.count(": 1 (first at 'scan=2')") == 2
    assert "MS3 or above, left out: 1 (first at 'scan=3')" in notice


def test_a_time_without_a_unit_is_told(tmp_path):
    read(tmp_path, document(scan().replace(SECONDS, "")), journal := Journal())
    assert "without a known unit, read as seconds: 1" in journal.notices[0]


def test_a_charge_outside_the_selected_ion_is_read(tmp_path):
    text = scan().replace(cv(CHARGE, 2), "").replace("<activation>", f"<activation>{cv(CHARGE, 3)}")
    assert read(tmp_path, document(text)).charges.tolist() == [1 << 3]


def entry(*lines):
    return "\n".join(["BEGIN IONS", "TITLE=a", "PEPMASS=500.25+", "CHARGE=2+", *lines, "100 1", "END IONS\n"])


@pytest.mark.parametrize(
    "text",
    [
        "90s",
        "90 sec",
        "90.0+",
        "90)",
        "90;",
        "+90",
        "PT90S",
        "1.5 min",
        "1,5min.",
        "1.5-1.6 min",
        "90 (s)",
        "9e1 95",
    ],
)
def test_a_time_with_a_unit_or_a_stray_sign_is_read(tmp_path, text):
    batch = read(tmp_path, entry(f"RTINSECONDS={text}"), journal := Journal(), "a.mgf")
    assert (batch.rt[0], batch.precursor_mz[0], journal.notices) == (90, 500.25, [])


@pytest.mark.parametrize("text", ["soon", "1.2.3", "1,234.5", "12:30", "90 ms", "9x0", "-5", "1e99"])
def test_any_other_time_is_counted(tmp_path, text):
    content = entry("RTINSECONDS=1") + entry(f"RTINSECONDS={text}").replace("=a", "=b")
    assert math.isnan(read(tmp_path, content, journal := Journal(), "a.mgf").rt[1])
    assert journal.notices == [
        "a.mgf has retention times that cannot be read, left empty: 1 (first at line 8)."
    ]


@settings(deadline=None, derandomize=True)
@given(st.text("0123456789.,-+e smin(", min_size=1).filter(str.strip))
def test_a_stated_time_is_read_or_counted(text):
    seconds, guesses = mgf._seconds({"RTINSECONDS": text})
    assert math.isnan(seconds) == bool(guesses)
