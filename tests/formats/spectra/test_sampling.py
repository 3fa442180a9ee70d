import errno
import tempfile

import numpy as np
import pytest
from mzml_documents import document, scan

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import batching
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.spectra.envelopes import windows_of
from ionsearch.workflows.search.sampling import sample_run

SURVEY = np.arange(300, 900, 0.25)
NAMES = [f"scan={number}" for number in range(2, 7)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_SIZE", 2)
    fragments = [scan(name, target=400 + 100 * place) for place, name in enumerate(NAMES)]
    (tmp_path / "a.mzML").write_text(document(scan("scan=1", 1, SURVEY, SURVEY, rt=89), *fragments))
    return find_runs([tmp_path / "a.mzML"])[0]


def names_in(batches):
    return [name for batch in batches for name in batch.spectrum_id]


def test_a_run_is_read_once(run):
    sampled = sample_run(run)
    run.path.unlink()
    assert names_in(sampled.batches()) == NAMES


def test_a_run_too_large_to_keep_is_read_again(run):
    kept, read_again = sample_run(run), sample_run(run, most_bytes=2000)
    assert not read_again.kept.is_whole
    np.testing.assert_equal(list(read_again.batches()), list(kept.batches()))


def test_a_run_is_read_again_if_the_disk_is_full(run, monkeypatch):
    def no_room(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    assert names_in(sample_run(run).batches()) == NAMES


def test_only_the_ms1_peaks_around_the_windows_are_kept(run):
    for trimmed, whole in zip(sample_run(run).batches(), read_spectra(run, Journal()), strict=True):
        windows = windows_of(whole)
        near = (np.abs(SURVEY[:, None] - (windows.low + windows.high) / 2) < 4.75).any(axis=1)
        assert set(SURVEY[near]) <= set(trimmed.surveys.mz)
        assert trimmed.surveys.offsets.tolist() == [0, len(trimmed.surveys.mz)]
        assert len(trimmed.surveys.mz) < 100
