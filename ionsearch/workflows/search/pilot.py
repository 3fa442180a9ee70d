"""A first search of a sample of the study, from which the real search learns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.spectra.runs import Run
from ionsearch.matching.peptides.calibrate import GivenTolerances
from ionsearch.matching.peptides.learning import adapted
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.predict.intensity.adaptation import Adaptation
from ionsearch.workflows.search.runs import Prepared, prepare
from ionsearch.workflows.search.sampling import KEPT_PEAKS, SampledRun, sample_run

PILOT_RUNS, PILOT_SIZE = 8, 1600  # guesses: enough spectra to learn from, in about a second


class Lessons(NamedTuple):
    matcher: Matcher
    adaptation: Adaptation | None
    prepared: dict[Run, Prepared]  # the pilot's own runs, which need not be read and calibrated again


def sample_study(files: list[Run]) -> list[SampledRun]:
    """A few runs, spread over the study."""
    places = np.linspace(0, len(files) - 1, min(len(files), PILOT_RUNS)).round().astype(int)
    return [sample_run(files[place], KEPT_PEAKS // len(places)) for place in places]


def learn_from_sample(
    runs: list[SampledRun], matcher: Matcher, given: GivenTolerances, may_adapt: bool, threads: int
) -> Lessons:
    prepared = list(map_in_threads(lambda run: prepare(run, matcher, given), runs, threads))
    samples = [
        (replace(matcher, **setup._asdict()), run.sample.thinned(-(-PILOT_SIZE // len(runs))))
        for run, setup in prepared
        if setup and run.sample
    ]
    adaptation = None
    if may_adapt and samples:
        matcher, adaptation = adapted(matcher, samples, threads)
    return Lessons(matcher, adaptation, {one.run.file: one for one in prepared})
