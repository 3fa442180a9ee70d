import gzip
import re

import numpy as np
import pyopenms
import pytest
from mzml_documents import (
    CENTROID,
    CHARGE,
    ETD,
    ETHCD,
    HCD,
    LEVEL,
    MINUTES,
    MZ_ARRAY,
    NEGATIVE,
    PROFILE,
    SECONDS,
    SELECTED_MZ,
    START_TIME,
    SUPPLEMENTAL_HCD,
    WAVELENGTH_ARRAY,
    cv,
    document,
    scan,
)

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mzml_parts
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.spectra.batch import Activation


def read(folder, content, journal=None):
    path = folder / "é 試料.mzML.gz"
    path.write_bytes(gzip.compress(content.encode("latin-1")))
    return list(read_spectra(Run("a", path, "mzML"), journal or Journal()))


@pytest.mark.parametrize("part_size", [7, 100_000])
@pytest.mark.parametrize(
    "content",
    [
        document(scan()),
        document(scan(bits=32, packed=True)),
        document(scan().replace(cv(START_TIME, 90, SECONDS), cv(START_TIME, 1.5, MINUTES))),
        document(scan().replace(cv(LEVEL, 2), '<referenceableParamGroupRef ref="ms2"/>')),
        document(scan().replace(cv(MZ_ARRAY), '<referenceableParamGroupRef ref="mz"/>')),
        re.sub(' name=".*?"', "", document(scan())),
        document(scan()).replace("<mzML", "<indexedmzML><mzML") + "<indexListOffset>5</indexListOffset>",
        document(scan().replace(' defaultArrayLength="2"', "")),
        document(scan().replace(cv(LEVEL, 2), "")),
        document(scan().replace(cv(START_TIME, 90, SECONDS), cv(START_TIME, 1.5, 'unitName="minute"'))),
        document(scan().replace(cv(CHARGE, 2), cv(CHARGE, "2+"))),
        document(scan().replace("500.25", "500,25")),
        document(scan().replace("<scanList", '<userParam name="R&D" value="\x01"/><scanList')),
        document(scan()).replace('<run id="r"', '<softwareList><software></softwareList><run id="r"'),
    ],
    ids=[
        "plain",
        "zlib32",
        "minutes",
        "level group",
        "array group",
        "nameless",
        "stale index",
        "no length",
        "no level",
        "unit by name",
        "signed charge",
        "decimal comma",
        "bare ampersand",
        "broken header",
    ],
)
def test_forms_of_one_spectrum(tmp_path, monkeypatch, capfd, part_size, content):
    monkeypatch.setattr(mzml_parts, "PART_SIZE", part_size)
    (batch,) = read(tmp_path, content)
    assert [list(field) for field in batch[:5]] == [["scan=7"], [7], [90], [500.25], [1 << 2]]
    assert [list(field) for field in batch.peaks] == [[100.5, 200.25], [3, 4], [0, 2]]
    assert (batch.isolation_low, batch.isolation_high, batch.low_resolution) == (499, 501, False)
    assert capfd.readouterr() == ("", "")


def test_numpress(tmp_path):
    experiment, file, numpress = pyopenms.MSExperiment(), pyopenms.MzMLFile(), pyopenms.NumpressConfig()
    file.loadBuffer(document(scan()), experiment)
    numpress.setCompression("linear")
    options = file.getOptions()
    options.setNumpressConfigurationMassTime(numpress)
    file.setOptions(options)
    file.store(str(tmp_path / "a.mzML"), experiment)
    content = (tmp_path / "a.mzML").read_text()
    assert "Numpress" in content
    for form in content, re.sub(' name=".*?"', "", content):
        assert read(tmp_path, form)[0].peaks.mz == pytest.approx([100.5, 200.25])


@pytest.mark.parametrize("selected", ["", cv(SELECTED_MZ, 0)])
def test_the_window_target_stands_in_for_the_selected_ion(tmp_path, selected):
    assert read(tmp_path, document(scan().replace(cv(SELECTED_MZ, 500.25), selected)))[0].precursor_mz == 500


def test_only_ms2_is_read_and_ids_are_kept(tmp_path):
    ids = ["sample=1 period=1 cycle=2 experiment=3", "function=2 process=0 scan=5", "frame=é"]
    light = scan("uv", 1).replace(cv(MZ_ARRAY), cv(WAVELENGTH_ARRAY)).replace(cv(LEVEL, 1), "")
    journal = Journal()
    (batch,) = read(tmp_path, document(light, scan("ms3", 3), scan("e", 2, [], []), *map(scan, ids)), journal)
    assert batch.spectrum_id == ids
    assert batch.survey_of.tolist() == [-1, -1, -1]
    assert list(journal.skipped.values()) == [1, 1, 1]


def test_surveys_are_found_by_reference_or_by_time(tmp_path):
    surveys = [scan(f"s{rt}", 1, [rt], [1], rt) for rt in (10, 20, 30)]
    named = scan("c", rt=31).replace("<precursor>", '<precursor spectrumRef="s10">')
    (batch,) = read(tmp_path, document(*surveys, scan("a", rt=5), scan("b", rt=21), named, scan("d", rt=99)))
    assert [batch.surveys.mz[s] if s >= 0 else None for s in batch.survey_of] == [None, 20, 10, None]


def test_profile_spectra_are_centroided(tmp_path):
    mz = np.linspace(199.95, 200.05, 41)
    profile = scan(mz=mz, heights=1000 * np.exp(-(((mz - 200) / 0.01) ** 2))).replace(
        cv(CENTROID), cv(PROFILE)
    )
    journal = Journal()
    assert read(tmp_path, document(profile), journal)[0].peaks.mz == pytest.approx([200])
    assert "centroided" in journal.notices[0]


@pytest.mark.parametrize(
    "said", ['<scan instrumentConfigurationRef="trap">', f"<scan>{cv(1000512, 'ITMS + c')}"]
)
def test_ion_trap(tmp_path, said):
    (batch,) = read(tmp_path, document(scan("a"), scan("b").replace("<scan>", said)))
    assert batch.low_resolution.tolist() == [False, True]


def test_activation(tmp_path):
    ways = [cv(HCD), cv(ETD), cv(ETHCD), cv(ETD) + cv(HCD), cv(ETD) + cv(SUPPLEMENTAL_HCD)]
    (batch,) = read(tmp_path, document(*(scan().replace(cv(HCD), way) for way in ways)))
    assert batch.activation.tolist() == [Activation.COLLISIONAL, Activation.ETD, *[Activation.ETHCD] * 3]


def test_a_run_without_ms2_is_a_notice(tmp_path):
    journal = Journal()
    assert read(tmp_path, document(scan(level=1)), journal) == []
    assert "no MS2" in journal.notices[0]


def test_a_targeted_run_is_not_dia(tmp_path):
    assert read(tmp_path, document(*(scan(target=400 + 37 * (n % 5)) for n in range(20))))[0].size == 20


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (document(*(scan(target=400 + 25 * n, width=26) for n in range(8))), "DIA"),
        (document(*(scan(target=400 + 2 * (n % 8)) for n in range(24))), "DIA"),
        (document(scan().replace(cv(CENTROID), cv(NEGATIVE))), "negative mode"),
        (document(scan())[:-200], "cut short"),
        (document(scan().replace("</scanList>", "")), "damaged"),
        (document(scan().replace(cv(MZ_ARRAY), "")), "damaged"),
    ],
    ids=["wide DIA", "narrow DIA", "negative", "cut", "bad XML", "no m/z array"],
)
def test_errors(tmp_path, capfd, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("broken", [scan(heights=[1]), scan(packed=True).replace("<binary>eJ", "<binary>AA")])
def test_damaged_arrays_are_refused(tmp_path, broken):
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, document(broken))


def test_centroids_that_are_called_profile_are_kept(tmp_path):
    mislabelled = scan(mz=[100, 200, 300], heights=[1, 2, 1]).replace(cv(CENTROID), cv(PROFILE))
    assert read(tmp_path, document(mislabelled))[0].peaks.mz.tolist() == [100, 200, 300]
