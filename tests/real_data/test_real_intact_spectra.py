import numpy as np
import pytest
from pyteomics.mass import std_aa_mass

from ionsearch.chemistry.masses import PROTON, WATER
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.intact import read_deconvoluted
from ionsearch.formats.spectra.intact.deconvolution import has_flashdeconv
from ionsearch.formats.spectra.runs import find_runs

needs_flashdeconv = pytest.mark.skipif(not has_flashdeconv(), reason="pyopenms is under 3.6")


def read(shared, name):
    return read_deconvoluted(*find_runs([shared / "data/topdown" / name]), QuietJournal(), 1)


@pytest.mark.parametrize(("name", "size"), [("st_1", 919), ("waters_mab", 51)])
def test_msalign(shared, name, size):
    spectra = read(shared, f"{name}_ms2.msalign.gz")
    assert spectra.size == len(spectra.precursors.mass) == size


def test_deconvoluted_myoglobin_has_only_an_isolated_mz(shared):
    spectra = read(shared, "myo_707.mzML.gz")
    assert not len(spectra.precursors.mass)
    assert spectra.precursor_mz == pytest.approx(707.3, abs=0.05)
    assert spectra.half_window.max() < 2
    assert list(np.bincount(spectra.activation)) == [59, 29, 273]


@needs_flashdeconv
def test_cytochrome_b5_is_deconvoluted(shared):
    spectra = read(shared, "yeast_td.mzML.gz")
    (protein,) = read_proteins([shared / "data/topdown/cyb5.fasta.gz"], QuietJournal()).sequences
    residues = np.array([std_aa_mass[residue] for residue in protein[1:]])
    ions = PROTON + np.r_[residues.cumsum()[:-1], residues[::-1].cumsum()[:-1] + WATER]
    assert np.isclose(ions[:, None], spectra.peaks.mz, rtol=1e-5).any(axis=1).sum() >= 48
    assert spectra.precursors.mass[0] == pytest.approx(13157.56, abs=0.03)


@needs_flashdeconv
def test_histones_are_coisolated(shared):
    precursors = read(shared, "chimeric.mzML.gz").precursors
    assert list(np.bincount(precursors.spectrum)) == [4] * 7
    assert precursors.mass == pytest.approx(15350, abs=70)
