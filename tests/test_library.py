import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.errors import InputError
from ionsearch.formats.library import read_library
from ionsearch.journal import Journal


def entry(peptide="PEPM[+15.99492]K", charge="2+", peaks="300.5 2\n200.25 1\n250 0\n"):
    return f"BEGIN IONS\nPEPMASS=501.007276\nCHARGE={charge}\nSEQ={peptide}\n{peaks}END IONS\n"


def test_usable_spectra_are_read_and_the_rest_counted(tmp_path):
    path, journal = tmp_path / "a.mgf.gz", Journal()
    text = entry() + entry("PEPM[Oxidation]K") + entry(charge="2+ and 3+") + entry(peaks="")
    path.write_bytes(gzip.compress(text.encode()))
    (spectrum,) = read_library(path, journal)
    assert (spectrum.charge, spectrum.precursor_mass) == (2, pytest.approx(1000))
    assert (spectrum.mz.tolist(), spectrum.intensity.tolist()) == ([200.25, 300.5], [1, 2])
    assert list(journal.skipped.values()) == [1, 1, 1]


@given(st.lists(st.tuples(st.sampled_from("ACIKMU"), st.integers(-9999, 9999)), min_size=2))
def test_shifts_stay_on_their_residues(tmp_path_factory, residues):
    path = tmp_path_factory.getbasetemp() / "shifts.mgf"
    path.write_text(entry("".join(f"{name}[{shift / 100:+}]" if shift else name for name, shift in residues)))
    (spectrum,) = read_library(path, Journal())
    assert list(zip(spectrum.peptide, (spectrum.shifts * 100).round(), strict=True)) == residues


@pytest.mark.parametrize("text", ["", entry("123"), entry() + entry()[:-9], entry(peaks="200,5 1\n")])
def test_a_bad_library_is_named(tmp_path, text):
    (tmp_path / "bad.mgf").write_text(text)
    with pytest.raises(InputError, match=r"bad\.mgf"):
        read_library(tmp_path / "bad.mgf", Journal())
