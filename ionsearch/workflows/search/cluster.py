"""Search the runs on the workers of a Dask cluster, which share a disk with this process."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.machine import available_cores
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.saved_index import read_index
from ionsearch.formats.store.work import fingerprint
from ionsearch.matching.peptides.space import SearchSpace
from ionsearch.workflows.search.runs import Outcome, Study, search_runs

if TYPE_CHECKING:
    from distributed import Client

LOCAL = "local"
CONNECT_SECONDS = 15  # a guess


@contextmanager
def connected(address: str, threads: int) -> Iterator["Client | None"]:
    """To that scheduler, if there is one."""
    if not address:
        yield None
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError('--scheduler needs Dask; install it with: pip install "dask[distributed]"') from None
    with ExitStack() as stack:
        scheduler = address
        if scheduler == LOCAL:
            workers = threads or available_cores()
            # Dask would count the shared index against each worker's memory, and stop them.
            options = {
                "threads_per_worker": 1,
                "memory_limit": 0,
                "dashboard_address": None,
                "host": "127.0.0.1",
            }
            scheduler = stack.enter_context(LocalCluster(n_workers=workers, silence_logs=50, **options))
        try:
            client = stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f'cannot reach a Dask scheduler at "{address}" ({error})') from None
        yield client


def search_on_cluster(
    client: "Client", study: Study, index_folders: list[Path], files: list[Run], journal: Journal
) -> dict[Run, Outcome]:
    """Dask gives the runs of a lost worker to another, which finds any that were finished."""
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        journal.notice("The Dask scheduler has no workers yet; waiting for them.")
    space = study.matcher.space._replace(peptide_index=None, heavier_indexes=())  # type: ignore[arg-type]
    # A task, unlike scattered data, can be run again if the workers that hold it are lost.
    shared = client.submit(
        _as_is, _Parcel(study._replace(matcher=replace(study.matcher, space=space))), pure=False
    )
    runs = {
        client.submit(
            _search_run,
            shared,
            index_folders,
            file.name,
            file.path.absolute(),
            file.format,
            fingerprint(),
            pure=False,
        ): file
        for file in files
    }
    outcomes = {}
    for future in as_completed(runs, loop=client.loop):
        try:
            outcomes[runs[future]] = outcome = future.result()
        except KilledWorker:
            raise InputError(
                "several workers died while searching it; give them more memory", runs[future].path
            ) from None
        journal.advance(outcome.run.spectra)
    return outcomes


class _Parcel:
    """Keeps Dask from looking inside the tuples for tasks."""

    def __init__(self, study: Study) -> None:
        self.study = study


def _as_is(parcel: _Parcel) -> _Parcel:
    return parcel


def _search_run(
    parcel: _Parcel, index_folders: list[Path], name: str, path: Path, file_format: str, code: str
) -> Outcome:
    study, file = parcel.study, Run(name, path, file_format)
    if code != fingerprint():
        raise InputError("a worker has another version of ionsearch; install the same one everywhere")
    indexes = [index for index in map(read_index, index_folders) if index]
    has_indexes = len(indexes) == len(index_folders)
    if not (has_indexes and path.exists()):
        unread = path if has_indexes else index_folders[0].parent
        raise InputError("a worker cannot read it; put it on a disk that all share", unread)
    space = SearchSpace(study.matcher.space.chemistry, indexes[0], tuple(indexes[1:]))
    matcher = replace(study.matcher, space=space)
    return search_runs(study._replace(matcher=matcher, digests={}), [file], {}, 1, QuietJournal())[file]
