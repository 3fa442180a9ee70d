"""Search runs, each on its own, and leave their candidates in the work folder."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.work import (
    CANDIDATES,
    PEAKS,
    READINGS,
    FinishedRun,
    RunFolder,
    file_digest,
    fingerprint,
    packed_peaks,
)
from ionsearch.matching.de_novo.instruments import COARSE, unfamiliar_spectra
from ionsearch.matching.de_novo.sequencer import Sequencer
from ionsearch.matching.peptides.calibrate import GivenTolerances, RunSetup, calibrate
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.retention import with_retention
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.oxonium import oxonium_share
from ionsearch.spectra.reporters import shown_label
from ionsearch.tables.de_novo import reading_rows
from ionsearch.workflows.search.glycans import GlycanSearch
from ionsearch.workflows.search.sampling import SampledRun, sample_run

USELESS_WIDTH = 3.0  # daltons; no instrument needs so wide a fragment tolerance
PART_SIZE = 8_000  # spectra whose candidates are in memory at once, and share a fit of retention; a guess


class Study(NamedTuple):
    """What all runs share."""

    matcher: Matcher  # with what the pilot learned, but not yet set up for a run
    given: GivenTolerances
    glycans: GlycanSearch | None
    may_adapt: bool
    work: Path
    fingerprint: str
    digests: dict[Run, str]  # of the runs that have been hashed already
    sequencer: Sequencer | None = None  # likewise not yet set up for a run

    def folder_of(self, file: Run) -> RunFolder:
        digest = self.digests.get(file) or file_digest(file.path)
        return RunFolder(self.work / fingerprint(self.fingerprint, file.name, digest))


class Prepared(NamedTuple):
    run: SampledRun
    setup: RunSetup | None  # None if the run has nothing to search


class Outcome(NamedTuple):
    folder: RunFolder
    run: FinishedRun
    is_resumed: bool


def prepare(run: SampledRun, matcher: Matcher, given: GivenTolerances) -> Prepared:
    if run.sample is None:
        return Prepared(run, None)
    setup = calibrate(matcher, run.sample, given)
    if setup.limits.fragment.da and not given.fragment:
        run.journal.notice(
            "Some spectra are of low resolution, as from an ion trap; their fragment tolerance is chosen in "
            "daltons, and summary.json gives it. Open search finds less in them."
        )
    if given.fragment and (width := given.fragment.da) >= USELESS_WIDTH:
        run.journal.notice(
            f"Within a fragment tolerance of {width:g}Da, any peptide fits. Was {width:g}ppm meant?"
        )
    return Prepared(run, setup)


def search_runs(
    study: Study, files: Iterable[Run], ready: dict[Run, Prepared], threads: int, journal: Journal
) -> dict[Run, Outcome]:
    """One stream of batches feeds the threads, so the next run is read while the last is still searched."""
    outcomes: dict[Run, Outcome] = {}

    def tasks() -> Iterator[_Task]:
        for file in files:
            prepared, folder = ready.pop(file, None), study.folder_of(file)
            if finished := folder.finished():
                outcomes[file] = Outcome(folder, finished, is_resumed=True)
                journal.advance(finished.spectra)
                continue
            prepared = prepared or prepare(sample_run(file), study.matcher, study.given)
            if prepared.setup is None:
                outcomes[file] = Outcome(folder, _record(prepared, {}, 0), is_resumed=False)
                continue
            matcher, first = replace(study.matcher, **prepared.setup._asdict()), 0
            sequencer = study.sequencer and _for_run(study.sequencer, prepared.setup, prepared.run)
            for batch in prepared.run.batches():
                yield _Task(prepared, folder, matcher, study.glycans, sequencer, batch, first)
                first += batch.size

    for folder, results in groupby(map_in_threads(_match, tasks(), threads), lambda result: result[0].folder):
        parts: dict[str, int] = {}
        count = 0
        for number, in_part in groupby(results, lambda result: result[0].part):
            frames: dict[str, list[pl.DataFrame]] = defaultdict(list)
            for task, found in in_part:
                for kind, frame in found.items():
                    frames[kind].append(frame)
                journal.advance(task.batch.size)
            part = with_retention(
                pl.concat(frames.pop(CANDIDATES)), study.may_adapt, task.prepared.run.journal
            )
            parts |= folder.write_part(CANDIDATES, number, part)
            for kind, others in frames.items():
                parts |= folder.write_part(kind, number, pl.concat(others))
            count += part.height
            if task.first + task.batch.size == task.prepared.run.size:
                finished = folder.finish(_record(task.prepared, parts, count))
                outcomes[task.prepared.run.file] = Outcome(folder, finished, is_resumed=False)
    return outcomes


class _Task(NamedTuple):
    prepared: Prepared
    folder: RunFolder
    matcher: Matcher
    glycans: GlycanSearch | None
    sequencer: Sequencer | None
    batch: SpectrumBatch
    first: int  # the number of its first spectrum in the run

    @property
    def part(self) -> int:
        """The parts of a run are about equal."""
        size = self.prepared.run.size
        return self.first * -(-size // PART_SIZE) // size


def _for_run(sequencer: Sequencer, setup: RunSetup, run: SampledRun) -> Sequencer:
    precursor, fragment = setup.limits.precursor, setup.limits.fragment
    has_electrons = bool(run.sample and run.sample.activation.any())
    for notice in unfamiliar_spectra(run.file.name, fragment.da >= COARSE, has_electrons):
        run.journal.notice(notice)
    return replace(sequencer, precursor_tol=precursor, fragment_tol=fragment, calibration=setup.calibration)


def _match(task: _Task) -> tuple[_Task, dict[str, pl.DataFrame]]:
    """The batch's rows of each kind of part."""
    candidates = task.matcher.match(task.batch)
    if task.glycans:
        candidates = task.glycans.beside(candidates, task.matcher, task.batch)
    found = {
        CANDIDATES: candidates.with_columns(pl.col("spectrum").cast(pl.Int64) + task.first),
        PEAKS: packed_peaks(task.batch),
    }
    if task.sequencer:
        found[READINGS] = reading_rows(
            task.prepared.run.file.name, task.batch, task.sequencer.read(task.batch)
        )
    return task, found


def _record(prepared: Prepared, parts: dict[str, int], candidates: int) -> FinishedRun:
    journal = prepared.run.journal
    facts: dict[str, Any] = prepared.setup.summary() if prepared.setup else {}
    if sample := prepared.run.sample:
        facts["reporter_ions"] = shown_label(sample.peaks)
        if prepared.setup:
            facts["oxonium_share"] = round(oxonium_share(sample.peaks, prepared.setup.limits.fragment), 4)
    skipped = [(source, reason, count) for (source, reason), count in journal.skipped.items()]
    return FinishedRun(prepared.run.size, parts, candidates, facts, journal.notices, skipped)
