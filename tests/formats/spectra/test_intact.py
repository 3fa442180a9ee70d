import numpy as np
import pytest
from mzml_documents import CHARGE, ETD, HCD, SELECTED_MZ, cv, document, scan, with_terms
from scipy.stats import poisson

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.intact import deconvolution, read_deconvoluted
from ionsearch.formats.spectra.runs import find_runs
from ionsearch.spectra.batch import Activation
from ionsearch.workflows.search.sampling import sample_run

FRAGMENTS = np.array([1204.61, 1733.92, 2511.33, 3310.75])
MASS, ENERGY = 12_001.23, cv(1000509, 20)
needs_flashdeconv = pytest.mark.skipif(not deconvolution.has_flashdeconv(), reason="pyopenms is under 3.6")


def envelopes(ions):
    """The peaks of (mass, charge, height)."""
    peaks = sorted(
        ((mass + isotope * 1.0025) / charge + PROTON, 1e6 * height * share)
        for mass, charge, height in ions
        for isotope, share in enumerate(poisson.pmf(np.arange(25), mass * 6.2e-4))
        if share > 0.01
    )
    return dict(zip(("mz", "heights"), zip(*peaks, strict=True), strict=True))


def fragments(name="scan=2", selected=1001.692, charge=12, **peaks):
    peaks = peaks or envelopes((mass, 3, 1) for mass in FRAGMENTS)
    spectrum = scan(name, target=selected, width=5, **peaks)
    return spectrum.replace(cv(SELECTED_MZ, 500.25), cv(SELECTED_MZ, selected)).replace(
        cv(CHARGE, 2), cv(CHARGE, charge)
    )


def masses(**form):
    return fragments(mz=FRAGMENTS + PROTON, heights=[1, 2, 3, 4], **form)


def run_of(folder, *scans):
    (folder / "a.mzML").write_text(document(*scans))
    return find_runs([folder])[0]


def read(folder, *scans, journal=None):
    return read_deconvoluted(run_of(folder, *scans), journal or QuietJournal(), 1)


@needs_flashdeconv
def test_raw_envelopes_give_fragments_and_coisolated_precursors(tmp_path):
    ions = [(mass, z, height) for mass, height in ((MASS, 1), (MASS + 21.98, 3)) for z in range(9, 16)]
    spectra = read(tmp_path, scan("scan=1", 1, **envelopes(ions)), fragments())
    assert spectra.peaks.mz - PROTON == pytest.approx(FRAGMENTS, abs=0.01)
    assert spectra.precursors.mass == pytest.approx([MASS + 21.98, MASS], abs=0.05)
    assert list(spectra.precursors.charge) == [12, 12]


def test_an_old_pyopenms_still_deconvolutes_and_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(deconvolution.openms(), "__version__", "3.3.0")
    survey = scan("scan=1", 1, **envelopes([(MASS, 12, 1)]))
    spectra = read(tmp_path, survey, fragments(), journal=(journal := QuietJournal()))
    assert spectra.peaks.mz - PROTON == pytest.approx(FRAGMENTS, abs=0.01)
    assert spectra.precursors.mass == pytest.approx([MASS], abs=0.05)
    assert "install pyopenms 3.6" in journal.notices[0]


def test_odd_scans_do_not_stop_deconvolution(tmp_path):
    odd = [
        {"mz": [], "heights": []},
        {"mz": [500] * 20, "heights": [1] * 20},
        {"mz": [np.nan, -1, 0.5, 1e9, 300, 200], "heights": [1, 1, 1, 1, np.inf, 0]},
        {"mz": [3, 4, 5, 59_000], "heights": [1e38, 1e-38, 1, 1]},
    ]
    pairs = (
        scan(f"scan={n}1", 1, **peaks) + fragments(f"scan={n}2", **peaks) for n, peaks in enumerate(odd, 1)
    )
    spectra = read(tmp_path, *pairs, fragments("scan=99", charge=900))
    assert spectra.spectrum_id[-1] == "scan=99"
    assert not len(spectra.precursors.mass)


@pytest.mark.parametrize(("charge", "expected"), [(1, []), (40, [40 * (1001.692 - PROTON)])])
def test_masses_are_kept_and_an_outweighed_precursor_is_not(tmp_path, charge, expected):
    spectra = read(tmp_path, masses(charge=charge))
    assert spectra.peaks.mz - PROTON == pytest.approx(FRAGMENTS)
    assert list(spectra.precursors.mass) == pytest.approx(expected)
    assert spectra.precursor_mz == pytest.approx([1001.692])


@pytest.mark.parametrize("offset", [0, PROTON])
def test_flashdeconv_states_what_it_adds_to_masses(tmp_path, offset):
    text = f"tol=10;massoffset={offset:f};chargemass=1.007276;precursorscan=1;precursormass={MASS};peaks=1:1"
    spectrum = fragments(selected=MASS + offset, charge=0, mz=FRAGMENTS + offset, heights=[1, 2, 3, 4])
    spectra = read(tmp_path, with_terms(spectrum, f'<userParam name="DeconvMassInfo" value="{text}"/>'))
    assert spectra.peaks.mz - PROTON == pytest.approx(FRAGMENTS)
    assert list(spectra.precursors.mass) == [MASS]


@pytest.mark.parametrize(
    ("terms", "kind"),
    [
        (cv(HCD) + ENERGY, "COLLISIONAL"),
        (cv(ETD) + ENERGY, "ETD"),
        (cv(ETD) + ENERGY + ENERGY, "ETHCD"),
        (cv(ETD) + cv(1000133), "ETHCD"),
        (cv(1003246), "ETHCD"),
        ("", "ETHCD"),
    ],
)
def test_an_unknown_or_mixed_activation_has_every_ion(tmp_path, terms, kind):
    assert list(read(tmp_path, masses().replace(cv(HCD), terms)).activation) == [Activation[kind]]


@pytest.mark.parametrize(
    ("spectrum", "is_told"),
    [
        (fragments(), True),
        (fragments(charge=35), True),
        (fragments(charge=1, mz=[900, 9000], heights=[1, 1]), True),
        (fragments(charge=4), False),
    ],
    ids=["large", "skipped", "deconvoluted", "peptide"],
)
def test_a_search_of_peptides_tells_of_intact_proteins(tmp_path, spectrum, is_told):
    notices = sample_run(run_of(tmp_path, spectrum)).journal.notices
    assert any("--top-down" in notice for notice in notices) == is_told
