"""The steps of label-free quantification, with each run's MS1 scans read as they are needed."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.quant.surveys import SurveyReader, require_times
from ionsearch.formats.unimod import read_unimod
from ionsearch.quant.alignment import FEWEST_ANCHORS, Alignment, align
from ionsearch.quant.label_free import NO_TRANSFERS, Study, Transfers
from ionsearch.settings import QuantifySettings

Result = TypeVar("Result")


def measure_areas(
    psms: pl.DataFrame, runs: Mapping[str, Path], settings: QuantifySettings, journal: Journal
) -> pl.DataFrame:
    """The ions of runs that are to be compared, with the `transfer_q_value` of those transferred."""
    study = Study(psms, list(runs), read_unimod(settings.unimod), Tolerance.parse(settings.ms1_tol))
    reader = SurveyReader(list(runs.values()))

    def each_run(stage: str, work: Callable[[int], Result]) -> list[Result]:
        results = []
        with journal.stage(stage, len(runs)):
            for result in map_in_threads(work, range(len(runs)), settings.threads):
                results.append(result)
                journal.advance(1)
        return results

    unmeasured = each_run("Measuring peaks", partial(_measure_identified, study, reader))
    study.choose_scan_kinds()
    for run, count in zip(runs, unmeasured, strict=True):
        journal.skip(run, "identified ions without a peak in MS1", count)
    if settings.match_between_runs and len(runs) > 1:
        alignment = align(study.apex)
        if alone := [
            run for run, is_aligned in zip(runs, alignment.is_aligned, strict=True) if not is_aligned
        ]:
            journal.notice(
                f"Nothing is matched to runs that share fewer than {FEWEST_ANCHORS} ions with the others: "
                f"{', '.join(alone)}."
            )
        found = each_run("Matching between runs", partial(_seek_missing, study, reader, alignment))
        study.accept_transfers(found, settings.transfer_fdr)
    if settings.normalise:
        study.normalise()
    return study.table()


def _measure_identified(study: Study, reader: SurveyReader, run: int) -> int:
    surveys = reader.read(run)
    require_times(study.psms.filter(run=study.runs[run]), reader.paths[run])
    return study.measure_identified(run, surveys)


def _seek_missing(study: Study, reader: SurveyReader, alignment: Alignment, run: int) -> Transfers:
    if not len(study.missing_ions(run, alignment)):
        return NO_TRANSFERS  # and the run need not be read again
    return study.seek_missing(run, reader.read(run), alignment)
