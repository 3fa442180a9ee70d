import pytest

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import lookup
from ionsearch.formats.spectra.lookup import fetch_spectra


@pytest.fixture
def run(tmp_path):
    spectra = [f"BEGIN IONS\nTITLE=s{n}\nPEPMASS=500\n{100 + n} 1\nEND IONS\n" for n in range(1200)]
    path = tmp_path / "run.mgf"
    path.write_text("".join(spectra) + "BEGIN IONS\nTITLE=bare\nPEPMASS=500\nEND IONS\n")
    return path


def test_spectra_come_once_in_file_order(run):
    batch = fetch_spectra(run, ["s1100", "s3", "absent", "s3"])
    assert batch.spectrum_id == ["s3", "s1100"]
    assert batch.peaks.mz.tolist() == [103, 1200]
    assert batch.peaks.offsets.tolist() == [0, 1, 2]


@pytest.mark.parametrize("wanted", [[], ["absent"]])
def test_nothing_found_is_an_empty_batch(run, wanted):
    assert fetch_spectra(run, wanted).size == 0


@pytest.mark.parametrize(("wanted", "reaches_end"), [("s3", False), ("absent", True)])
def test_reading_stops_when_all_are_found(run, monkeypatch, wanted, reaches_end):
    journal = Journal()
    monkeypatch.setattr(lookup, "QuietJournal", lambda: journal)
    fetch_spectra(run, [wanted])
    assert bool(journal.skipped) == reaches_end
