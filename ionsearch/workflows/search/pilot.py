"""A first search of a sample of the study, which tells how it was prepared and teaches the real search."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.glycans import GlycanLists
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.kernels import map_in_threads, meanwhile
from ionsearch.database.known_forms import KnownForms, known_forms
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Proteome
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.work import work_folder
from ionsearch.matching.peptides.calibrate import GivenTolerances
from ionsearch.matching.peptides.describe import Predictors
from ionsearch.matching.peptides.detection.evidence import sure_psms
from ionsearch.matching.peptides.learning import SearchedSample, search_sample
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.space import chemistry_of, limits_of
from ionsearch.predict.intensity.adaptation import FoldedIntensity
from ionsearch.predict.models import Models
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import PeakLists, SpectrumBatch
from ionsearch.workflows.search.detecting import Detection
from ionsearch.workflows.search.indexing import IndexOptions, build_space
from ionsearch.workflows.search.runs import Prepared, prepare
from ionsearch.workflows.search.sampling import KEPT_BYTES, SampledRun, sample_run

PILOT_RUNS, PILOT_SIZE = 8, 1600  # guesses: enough spectra to learn from, in about a second
TRIAL_SIZE = 600  # spectra on which other settings are tried; a guess


class Materials(NamedTuple):
    """What a search has, whatever its settings turn out to be."""

    proteins: Proteins
    unimod: Unimod
    models: Models
    work: Path
    glycans: GlycanLists = GlycanLists()


class Indexed(NamedTuple):
    matcher: Matcher
    proteome: Proteome
    known: KnownForms
    index_folders: list[Path]


class Pilot(NamedTuple):
    settings: SearchSettings  # in force
    detected: dict[str, Any]
    indexed: Indexed
    prepared: list[Prepared]  # its own runs, which need not be read and calibrated again
    searched: SearchedSample | None


def run_pilot(files: list[Run], materials: Materials, settings: SearchSettings, journal: Journal) -> Pilot:
    """Most samples fit the defaults, so their index is built while the runs are read."""
    detection = Detection(settings, materials.unimod, journal)
    with journal.stage("Indexing and reading"), meanwhile(settings.threads) as start:
        indexing = [start(_index, materials, settings, journal)]
        runs = _sample_study(files)
        import_module("scipy.optimize")  # for the statistics, and free while the index is built
        indexed = indexing.pop().result()
    samples = [run.sample.peaks for run in runs if run.sample]
    has_changed = detection.read_spectra(samples)
    while True:
        settings = detection.settings
        if has_changed:
            del indexed  # two indexes might not fit in memory
            with journal.stage("Indexing again"):
                indexed = _index(materials, settings, journal)
        with journal.stage("Learning from a sample"):
            prepared = _prepare(runs, indexed.matcher, settings)
            searched, has_changed = None, False
            if samples and (settings.adapt or settings.detect):
                searched = _search(prepared, indexed.matcher, PILOT_SIZE, settings.threads)
            if searched and settings.detect:
                has_changed = detection.read_psms(
                    sure_psms(searched.candidates, indexed.matcher.space.chemistry),
                    PeakLists.join(samples),
                    partial(_trial, prepared, materials, journal),
                )
        if not has_changed:
            return Pilot(detection.settings, detection.detected, indexed, prepared, searched)
        del searched  # it holds the index too


def _sample_study(files: list[Run]) -> list[SampledRun]:
    """A few runs, spread over the study."""
    places = np.linspace(0, len(files) - 1, min(len(files), PILOT_RUNS)).round().astype(int)
    return [sample_run(files[place], KEPT_BYTES // len(places)) for place in places]


def _index(materials: Materials, settings: SearchSettings, journal: Journal) -> Indexed:
    proteins, unimod, models, work, _ = materials
    declared = unimod.rules([*settings.all_fixed_mods, *settings.variable_mods])
    known = known_forms(proteins, unimod, declared, settings.max_length, journal)
    chemistry = chemistry_of(unimod, settings, known.rules)
    shared_folder = settings.index_folder or (work if settings.scheduler else None)
    options = IndexOptions(
        settings.closed, settings.max_memory, settings.threads, shared_folder, bool(settings.glycans)
    )
    space, proteome, index_folders = build_space(proteins, known, chemistry, options, work, journal)
    predictors = Predictors(
        intensity=FoldedIntensity((models.intensity,)) if settings.predict_intensity else None,
        retention=models.retention if settings.predict_retention else None,
    )
    matcher = Matcher(space, limits_of(settings), models.tags, predictors, passes=settings.max_rank)
    return Indexed(matcher, proteome, known, index_folders)


def _prepare(runs: list[SampledRun], matcher: Matcher, settings: SearchSettings) -> list[Prepared]:
    given = GivenTolerances.parse(settings.precursor_tol, settings.fragment_tol)
    return list(map_in_threads(lambda run: prepare(run, matcher, given), runs, settings.threads))


def _search(prepared: list[Prepared], matcher: Matcher, size: int, threads: int) -> SearchedSample:
    return search_sample(samples_of(prepared, matcher, size), threads)


def samples_of(
    prepared: list[Prepared], matcher: Matcher, size: int = PILOT_SIZE
) -> dict[str, tuple[Matcher, SpectrumBatch]]:
    """About `size` spectra, shared evenly by the runs, each with its own tolerances and calibration."""
    samples = {}
    for run, setup in prepared:
        if setup and run.sample:
            limits = matcher.limits.with_tolerances(setup.limits.precursor, setup.limits.fragment)
            limits = limits._replace(precursor_spread=setup.limits.precursor_spread)
            own = replace(matcher, limits=limits, calibration=setup.calibration)
            samples[run.file.name] = own, run.sample.thinned(-(-size // len(prepared)))
    return samples


def _trial(
    prepared: list[Prepared], materials: Materials, journal: Journal, settings: SearchSettings
) -> pl.DataFrame:
    """The sure PSMs of a small sample, from an index that is not kept."""
    settings = replace(settings, index_folder=None, scheduler="", predict_retention=False)
    with journal.stage("Trying other settings"), work_folder(None) as work:
        matcher = _index(materials._replace(work=work), settings, QuietJournal()).matcher
        searched = _search(prepared, matcher, TRIAL_SIZE, settings.threads)
        return sure_psms(searched.candidates, matcher.space.chemistry)
