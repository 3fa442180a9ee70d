"""What every version of pyopenms must read alike. CI runs this with the lowest and with the newest."""

import numpy as np
import pytest
from mzml_documents import CENTROID, ETD, ETHCD, HCD, NEGATIVE, PROFILE, SUPPLEMENTAL_HCD, cv, document, scan

from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra import mzml
from ionsearch.formats.spectra.scans import centroids
from ionsearch.spectra.batch import Activation

ECD = 1000250
MZ = np.linspace(499.9, 500.1, 81)
HEIGHTS = 1000 * np.exp(-(((MZ - 500) / 0.02) ** 2))


@pytest.fixture
def read(tmp_path, monkeypatch, capfd):
    """Through pyopenms alone, which must print nothing."""
    monkeypatch.setattr(mzml.FastReader, "read_part", lambda *_: None)
    monkeypatch.delattr(mzml.mzml_lenient, "read_part")

    def only_scan(xml):
        (path := tmp_path / "run.mzML").write_text(document(xml))
        [spectrum] = mzml.read_scans(path, "run", QuietJournal())
        assert capfd.readouterr() == ("", "")
        return spectrum

    return only_scan


@pytest.mark.parametrize(
    ("terms", "activation"),
    [
        ([HCD], Activation.COLLISIONAL),
        ([ETD], Activation.ETD),
        ([ECD], Activation.ETD),
        ([ETD, HCD], Activation.ETHCD),
        ([ETD, SUPPLEMENTAL_HCD], Activation.ETHCD),
        ([ETHCD], Activation.ETHCD),
    ],
)
def test_activation(read, terms, activation):
    assert read(scan().replace(cv(HCD), "".join(map(cv, terms)))).activation == activation


@pytest.mark.parametrize(("stated", "is_profile"), [(cv(PROFILE), True), (cv(CENTROID), False), ("", True)])
def test_the_peaks_tell_a_profile_where_the_file_does_not(read, stated, is_profile):
    assert read(scan(mz=MZ, heights=HEIGHTS).replace(cv(CENTROID), stated)).is_profile == is_profile


def test_a_profile_is_centroided(read):
    spectrum = read(scan(mz=MZ, heights=HEIGHTS).replace(cv(CENTROID), cv(PROFILE)))
    assert centroids(spectrum).mz == pytest.approx([500], abs=1e-3)


def test_negative_ions(read):
    assert list(read(scan().replace(cv(CENTROID), cv(CENTROID) + cv(NEGATIVE))).charges) == [-2]
