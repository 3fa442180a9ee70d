import base64
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mzml_documents import (
    CENTROID,
    CHARGE,
    ETD,
    ETHCD,
    HCD,
    LEVEL,
    MINUTES,
    NEGATIVE,
    PROFILE,
    SECONDS,
    SELECTED_MZ,
    SUPPLEMENTAL_HCD,
    assert_same_scans,
    cv,
    document,
    scan,
)

from ionsearch.formats.spectra import mzml
from ionsearch.formats.spectra.mzml_fast import FastReader
from ionsearch.formats.spectra.mzml_parts import Part
from ionsearch.formats.spectra.mzml_slots import find_slots

HEADER = re.search("<mzML.*(?=<spectrumList)", document())[0]
USUAL_CHANGES = [
    (SECONDS, MINUTES),
    (cv(CENTROID), cv(PROFILE)),
    (cv(CENTROID), cv(CENTROID) + cv(NEGATIVE)),
    (cv(LEVEL, 2), '<referenceableParamGroupRef ref="ms2"/>'),
    (cv(CHARGE, 2), cv(1000633, 2) + cv(1000633, 3)),
    (cv(SELECTED_MZ, 500.25), ""),
    (cv(HCD), cv(ETD)),
    (cv(HCD), cv(ETHCD)),
    (cv(HCD), cv(ETD) + cv(SUPPLEMENTAL_HCD)),
    ("<scan>", '<scan instrumentConfigurationRef="trap">'),
    ("<scan>", "<scan>" + cv(1000512, "ITMS + c é")),
    ("<precursor>", '<precursor spectrumRef="scan=1">'),
    ("<scanList", '<userParam name="title" value="&quot;a&quot; > b"/><scanList'),
]


def read_both(spectra):
    part = Part(HEADER, '<spectrumList count="1" defaultDataProcessingRef="p">', spectra)
    return FastReader(mzml._in_ion_trap).read_part(part), mzml._read_generally(part, Path("a.mzML"))


@st.composite
def scans(draw):
    mz = draw(st.lists(st.floats(50, 5000, width=32), max_size=7))
    xml = scan(
        name=f"scan={draw(st.integers(0, 10**6))}",
        level=draw(st.integers(1, 3)),
        mz=mz,
        heights=[draw(st.floats(0, 1e9)) for _ in mz],
        rt=draw(st.integers(0, 10**6)) / 64,
        width=draw(st.sampled_from([0, 0.5, 4])),
        bits=draw(st.sampled_from([32, 64])),
        packed=draw(st.booleans()),
    )
    for old, new in draw(
        st.lists(st.sampled_from(USUAL_CHANGES), max_size=3, unique_by=lambda pair: pair[0])
    ):
        xml = xml.replace(old, new)
    return xml


@settings(deadline=None, derandomize=True)
@given(st.lists(scans(), min_size=1, max_size=4))
def test_usual_spectra_are_taken_and_read_as_the_general_reader_does(spectra):
    fast, general = read_both("\n".join(spectra))
    assert fast is not None
    assert_same_scans(fast, general)


@pytest.mark.parametrize("damage", ["", "7", "-", " ", '"', "<", ">", "&", "=", "\t", "\ue000"])
def test_a_damaged_spectrum_is_declined_or_read_as_the_general_reader_does(damage):
    sound = scan(packed=True)
    outcomes = set()
    for place in range(len(damage), len(sound), 7):
        fast, general = read_both(sound + sound[:place] + damage + sound[place + 1 :])
        outcomes.add(fast is None)
        if fast is not None:
            assert_same_scans(fast, general)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('defaultArrayLength="2"', 'defaultArrayLength="3"'),
        (cv(CENTROID), ""),
        (cv(CHARGE, 2), cv(CHARGE, 2) + cv(CHARGE, 3)),
        (cv(CHARGE, 2), f"<!-- {cv(CHARGE, 2)} -->"),
        (cv(1000576), cv(1002312)),
        ("500.25", "5_00"),
        ("scan=7", "a&amp;b"),
        ("<binary>", "<binary>\n"),
    ],
)
def test_what_is_unusual_is_declined(old, new):
    assert read_both(scan().replace(old, new))[0] is None


@settings(deadline=None)
@given(st.binary(max_size=40), st.text("abc 123>'", max_size=9))
def test_slots_agree_with_a_plain_search(data, value):
    text = scan(value).replace("<scanList", f"<binary>{base64.b64encode(data).decode()}</binary><scanList")
    slots = find_slots(text.encode())
    plain = re.finditer(r'(?: value|Length| index| id)="([^"]*)|<binary>([^<]*)', text)
    spans = [found.span(found.lastindex) for found in plain]
    assert list(zip(slots.start[: slots.offsets[1]], slots.end, strict=False)) == spans
    first_array = [start for start, _ in spans].index(text.index("<binary>") + len("<binary>"))
    assert slots.decoded[slots.start[first_array] : slots.decoded_end[first_array]].tobytes() == data
