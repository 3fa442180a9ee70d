import numpy as np
import polars as pl
import pytest
from pyteomics.mass import fast_mass

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.proforma import parse_own
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.de_novo.handover import with_doubted_names
from ionsearch.spectra.batch import PeakLists

UNIMOD = read_unimod()


def pep_after(match, site, reading, chance=0.95, rank=1, second=None, shown=None):
    """The spectrum has the y ions of the peptidoforms that are `shown`, or else of the reading."""
    keys = {"run": "a", "spectrum_id": "1"}
    psm = {"peptidoform": match, "modification_site": site, "rank": rank, "modification_pep": 0.01}
    psms = pl.DataFrame([keys | psm | {"site_probabilities": None, "second_modification": second}])
    chances = ";".join([str(chance)] * len(parse_own(reading, UNIMOD).peptide))
    readings = pl.DataFrame([keys | {"peptidoform": reading, "residue_probabilities": chances}])
    mz = [mz for text in ([reading] if shown is None else shown) for mz in y_ions(parse_own(text, UNIMOD))]
    peaks, tolerances = PeakLists.from_arrays([mz], [np.ones(len(mz))]), {"a": Tolerance(ppm=20.0)}
    return with_doubted_names(psms, readings, lambda _: peaks, tolerances, UNIMOD)["modification_pep"].item()


def y_ions(form):
    return [
        fast_mass(form.peptide[cut:], ion_type="y", charge=1) + form.shifts[cut:].sum()
        for cut in range(1, len(form.peptide))
    ]


def test_other_cleavages_at_the_site_multiply_the_odds_of_error():
    pep = pep_after("PES[Methyl]AFK", 3, "PEATFK")
    assert pep / (1 - pep) == pytest.approx(19 / 99)
    assert pep_after("PES[Methyl]AFK", 3, "PEATFK", chance=1.0) == pytest.approx(0.5)


def test_a_terminus_and_a_second_modification_are_judged():
    assert pep_after("[Methyl]-SAFPEK", 0, "ATFPEK") > 0.1
    assert pep_after("N[Deamidated]ES[Methyl]AFK", 1, "DEATFK", second="Methyl@3") > 0.1


@pytest.mark.parametrize(
    ("match", "site", "reading"),
    [
        ("PEN[Deamidated]AFK", 3, "PEDAFK"),
        ("PEK[Acetyl]AFK", 3, "PEAVAFK"),
        ("PEGG[Methyl]FK", 4, "PEQFK"),
        ("PEM[Oxidation]AFK", 3, "PEM[Oxidation]AFK"),
        ("PEFN[Deamidated]AK", 4, "EPFDAK"),  # it differs elsewhere
        ("PES[Methyl]AFK", 3, "PEATYK"),  # another precursor
        ("{Methyl}PESAFK", None, "PEATFK"),
    ],
)
def test_a_stand_in_or_a_difference_elsewhere_changes_nothing(match, site, reading):
    assert pep_after(match, site, reading) == 0.01


@pytest.mark.parametrize(
    "case", [{"chance": 0.8}, {"rank": 2}, {"shown": ["PEFK"]}, {"shown": ["PEATFK", "PES[Methyl]AFK"]}]
)
def test_an_unsure_or_unsupported_reading_or_a_coeluting_psm_changes_nothing(case):
    assert pep_after("PES[Methyl]AFK", 3, "PEATFK", **case) == 0.01
