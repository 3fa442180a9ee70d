"""Runs whose MS1 scans are of several kinds give the areas of a plain run."""

import numpy as np
import polars as pl
import pytest
from mzml_documents import NEGATIVE, cv, document, filter_line, scan, scan_range, voltage, with_terms
from readers import UNIMOD

from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.chemistry.proforma import parse_own
from ionsearch.formats.quant.surveys import read_surveys
from ionsearch.quant.alignment import Alignment
from ionsearch.quant.channels import LabelledRun
from ionsearch.quant.label_free import Study

PEPTIDE, TOLERANCE = "LVNELTEFAK", Tolerance(ppm=10)
MZ = parse_own(PEPTIDE, UNIMOD).mass / 2 + PROTON
SHARES = np.array([1, 0.64, 0.2])
AREA = SHARES.sum() * 5 * np.sqrt(2 * np.pi)


def run_of(folder, cycle, spectrum_terms="", heavy=0):
    """`cycle` has the terms, the Waters function and the ion's height for each MS1 scan of a cycle."""
    isotopes, scans = MZ + np.arange(3) * ISOTOPE_STEP / 2, []
    for number in range(30 * len(cycle)):
        (terms, function, height), time = cycle[number % len(cycle)], 70 + 2 * number / len(cycle)
        heights = height * np.outer([1, heavy], SHARES).ravel() * np.exp(-((time - 100) ** 2) / 50)
        one = scan(f"function={function} scan={number}", 1, np.r_[isotopes, isotopes + 4.0071], heights, time)
        scans.append(with_terms(one, terms(number) if callable(terms) else terms))
    (folder / "a.mzML").write_text(document(*scans, with_terms(scan("psm", rt=100), spectrum_terms)))
    return read_surveys(folder / "a.mzML")


def psms_of(*runs):
    return pl.DataFrame({"run": runs}).with_columns(
        peptidoform=pl.lit(PEPTIDE), charge=2, precursor_mz=MZ, rt=100.0, spectrum_id=pl.lit("psm")
    )


def study_of(surveys, identified):
    study = Study(psms_of(*identified), list(surveys), UNIMOD, TOLERANCE)
    for number, run in enumerate(surveys.values()):
        study.measure_identified(number, run)
    study.choose_scan_kinds()
    return study


CYCLES = {
    "plain": [("", 1, 1)],
    "FAIMS": [(voltage(-40), 1, 1), (voltage(-50), 1, 9), (voltage(-60), 1, 0), (voltage(-70), 1, 0)],
    "ranges": [
        (scan_range(400, 600), 1, 1),
        *[(scan_range(low, low + 200), 1, 0) for low in (600, 800, 1000)],
    ],
    "BoxCar": [
        (filter_line("Full ms [400-1200]"), 1, 0.5),
        (filter_line("SIM msx ms [400-500, 600-700]"), 1, 0),
        (filter_line("SIM msx ms [500-600, 700-800]"), 1, 1),
    ],
    "SIM": [(scan_range(400, 1200), 1, 1), (scan_range(575, 595), 1, 3)],
    "polarity": [("", 1, 1), (cv(NEGATIVE), 1, 5)],
    "lock mass": [("", 1, 1), ("", 3, 5)],
    "wavering limits": [(lambda number: scan_range(400 + number / 100, 1200), 1, 1)],
    "limits of no meaning": [(lambda number: scan_range(300 + 7 * number, 1200), 1, 1)],
}


@pytest.mark.parametrize("cycle", CYCLES.values(), ids=CYCLES)
def test_an_ion_is_measured_and_transferred_in_its_own_kind_of_scan(tmp_path, cycle):
    surveys = run_of(tmp_path, cycle, voltage(-40))
    study = study_of({"a": surveys, "b": surveys}, "a")
    alignment = Alignment(expected=np.full((1, 2), 100.0), spread=np.full(2, 3.0))
    transfers = study.seek_missing(1, surveys, alignment)
    assert [study.area[0, 0], *transfers.peak["area"]] == pytest.approx([AREA, AREA], rel=0.02)


def test_runs_that_identify_an_ion_at_different_voltages_measure_it_at_one(tmp_path):
    runs = {
        name: run_of(tmp_path, CYCLES["FAIMS"], voltage(volts)) for name, volts in (("a", -40), ("b", -50))
    }
    assert study_of(runs, "ab").area[0] == pytest.approx([9 * AREA] * 2, rel=0.02)


def test_isotope_channels_are_measured_at_the_voltage_of_their_spectrum(tmp_path):
    psms = psms_of("a").with_columns(peptide=pl.lit(PEPTIDE), channel=pl.lit("light"))
    plain, faims = (
        LabelledRun(
            psms, run_of(tmp_path, CYCLES[name], voltage(-40), 2), parse_label("silac"), UNIMOD, TOLERANCE
        )
        for name in ("plain", "FAIMS")
    )
    assert plain.areas.all() and faims.areas == pytest.approx(plain.areas, rel=0.01)
