"""Large studies: parts, resuming, slices, a saved index and Dask all give the plain result."""

import os
import re
import subprocess
import sys
import threading
import time

import pytest

import ionsearch
from ionsearch import InputError, SearchSettings
from ionsearch.core.journal import Journal
from ionsearch.evaluation.simulation import simulate
from ionsearch.formats.store.work import FOLDER_NAME
from ionsearch.workflows.search import runs as run_search

RUNS = 10  # more than the pilot reads


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, sample = tmp_path_factory.mktemp("study"), simulate()
    spectra = re.findall(r"(?s)BEGIN IONS.*?END IONS\n", sample.mgf)
    (folder / "runs").mkdir()
    for run in range(RUNS):
        (folder / f"runs/run{run}.mgf").write_text("".join(spectra[run::RUNS]))
    (folder / "proteins.fasta").write_text(sample.fasta)
    return folder


def search(study, out, journal=None, runs=None, **settings):
    """The summary, and psms.tsv as it is written."""
    settings = SearchSettings(keep_all=True, **settings)
    result = ionsearch.search(
        runs or study / "runs", study / "proteins.fasta", settings, out=out, journal=journal
    )
    return result.summary, (out / "psms.tsv").read_bytes()


@pytest.fixture(scope="module")
def plain(study):
    return search(study, study / "plain")[1]


def test_naming_and_writing_in_batches_give_the_same_tables(study, plain, tmp_path, monkeypatch):
    monkeypatch.setattr("ionsearch.tables.winners.BATCH_PSMS", 100)
    monkeypatch.setattr("ionsearch.tables.sites.BATCH_PSMS", 20)
    monkeypatch.setattr("ionsearch.formats.tables._WRITTEN_ROWS", 7)
    assert plain.count(b"\n") > 200
    assert search(study, tmp_path)[1] == plain
    for name in "peptides.tsv", "proteins.tsv", "modifications.tsv", "sites.tsv":
        assert (tmp_path / name).read_bytes() == (study / "plain" / name).read_bytes()


def notices(summary):
    return " ".join(summary["notices"])


class Interrupting(Journal):
    def __init__(self, after):
        super().__init__()
        self.left = after

    def advance(self, units):
        self.left -= 1
        if self.left == 0:
            raise KeyboardInterrupt


def interrupt(study, out, **options):
    with pytest.raises(KeyboardInterrupt):
        search(study, out, Interrupting(after=5), **options)


def test_an_interrupted_search_resumes_and_then_tidies_up(study, plain, tmp_path):
    interrupt(study, tmp_path)
    summary, psms = search(study, tmp_path, threads=1)
    assert "Resumed: 4 of 10 runs" in notices(summary)
    assert psms == plain
    assert not (tmp_path / FOLDER_NAME).exists()


def test_work_with_other_settings_or_damaged_work_is_not_reused(study, plain, tmp_path):
    interrupt(study, tmp_path, missed_cleavages=0)
    summary, psms = search(study, tmp_path)
    assert "Resumed" not in notices(summary) and psms == plain

    interrupt(study, tmp_path)
    part = next((tmp_path / FOLDER_NAME).glob("*/run.json")).with_name("candidates-0.parquet")
    part.write_bytes(part.read_bytes()[:100])
    summary, psms = search(study, tmp_path)
    assert "Resumed: 3 of" in notices(summary) and psms == plain


def test_a_changed_run_is_searched_again_though_its_size_and_time_are_kept(study, tmp_path):
    runs = [tmp_path / path.name for path in sorted((study / "runs").iterdir())]
    for run in runs:
        run.write_bytes((study / "runs" / run.name).read_bytes())
    interrupt(study, tmp_path / "out", runs=runs)
    before = runs[2].stat()  # no run of the pilot, on which all the others depend
    runs[2].write_text(runs[2].read_text().replace("TITLE=simulated", "TITLE=different"))
    os.utime(runs[2], ns=(before.st_atime_ns, before.st_mtime_ns))
    summary, psms = search(study, tmp_path / "out", runs=runs)
    assert "Resumed: 3 of" in notices(summary) and b"different" in psms


def test_a_long_run_is_spilled_in_parts_and_loses_nothing(study, tmp_path, monkeypatch):
    (tmp_path / "long.mgf").write_text("".join(run.read_text() for run in (study / "runs").iterdir()) * 2)
    whole = search(study, tmp_path / "whole", runs=tmp_path / "long.mgf", predict_retention=False)[1]
    written = []
    monkeypatch.setattr(run_search, "PART_SIZE", 500)
    monkeypatch.setattr(
        run_search,
        "with_retention",
        lambda *given, fit=run_search.with_retention: written.append(1) or fit(*given),
    )
    assert search(study, tmp_path / "parts", runs=tmp_path / "long.mgf", predict_retention=False)[1] == whole
    assert len(written) == 3


@pytest.mark.parametrize("closed", [False, True])
def test_slices_give_the_same_result(study, tmp_path, closed):
    summary, sliced = search(
        study, tmp_path / "sliced", closed=closed, max_memory="400kB" if closed else "2MB", threads=2
    )
    assert int(re.search(r"in (\d+) slices", notices(summary))[1]) >= 3
    assert sliced == search(study, tmp_path / "whole", closed=closed)[1]


def test_a_saved_index_is_shared_and_never_stale(study, plain, tmp_path):
    def saved():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "index").glob("*/0.by_mass.rows.npy")}

    assert search(study, tmp_path / "out", index_folder=tmp_path / "index")[1] == plain
    first = saved()
    assert search(study, tmp_path / "out", index_folder=tmp_path / "index")[1] == plain
    assert saved() == first and len(first) == 1

    [rows] = first
    rows.write_bytes(rows.read_bytes()[:-8])
    assert search(study, tmp_path / "out", index_folder=tmp_path / "index")[1] == plain
    assert search(study, tmp_path / "out", index_folder=tmp_path / "index", min_length=9)[1] != plain
    assert len(saved()) == 2


def test_a_local_cluster_gives_the_same_result(study, plain, tmp_path):
    assert search(study, tmp_path, scheduler="local", threads=2)[1] == plain


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, started as users start them."""

    def start(*arguments):
        common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
        ]
        command = [sys.executable, "-m", "dask", *arguments, *map(str, common)]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    from distributed import Client

    file = tmp_path / "scheduler.json"
    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        with Client(scheduler_file=str(file), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_survives_a_worker_that_is_killed_midway(study, plain, tmp_path, cluster):
    client, workers = cluster
    finished_at_kill = []

    def kill_one():
        deadline = time.monotonic() + 120
        while (
            not (finished := list((tmp_path / "out" / FOLDER_NAME).glob("*/run.json")))
            and time.monotonic() < deadline
        ):
            time.sleep(0.005)
        workers[0].kill()
        finished_at_kill.append(len(finished))

    killer = threading.Thread(target=kill_one, daemon=True)
    killer.start()
    assert search(study, tmp_path / "out", scheduler=client.scheduler.address)[1] == plain
    killer.join()
    assert 0 < finished_at_kill[0] < RUNS
    assert len(client.nthreads()) == 1


def test_a_wrong_address_gets_one_line(study, tmp_path):
    with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
        search(study, tmp_path, scheduler="nonsense://127.0.0.1:1")
