"""The search of intact proteins, up to the candidates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.database.proteins import Proteins
from ionsearch.formats.spectra.intact import read_deconvoluted
from ionsearch.formats.spectra.runs import Run
from ionsearch.matching.proteoforms.alkylation import free_cysteines
from ionsearch.matching.proteoforms.calibrate import calibrated, facts_of, richest, sure_winners
from ionsearch.matching.proteoforms.describe import Candidate
from ionsearch.matching.proteoforms.handover import as_source
from ionsearch.matching.proteoforms.matcher import ProteoformMatcher
from ionsearch.matching.proteoforms.space import build_matcher
from ionsearch.matching.schema import Searched, Source
from ionsearch.settings import SearchSettings
from ionsearch.settings.declarations import NONE, is_unset
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra
from ionsearch.tables.summary import detection_line

BATCH_SIZE = 20  # spectra; a guess, which bears on speed only


def find_proteoforms(
    files: list[Run], proteins: Proteins, unimod: Unimod, settings: SearchSettings, journal: Journal
) -> tuple[Source, SearchSettings, dict[str, Any]]:
    """With the settings in force, and what the summary is to say of them."""
    with journal.stage("Indexing and reading"):
        read = {file: read_deconvoluted(file, journal, settings.threads) for file in files}
        if not (runs := {file: spectra for file, spectra in read.items() if spectra}):
            raise InputError("holds no MS2 spectrum that can be searched", files[0].path)
        matcher, proteome = build_matcher(proteins, unimod, settings, journal)
    with journal.stage("Learning from a sample"):
        samples = {file: richest(spectra) for file, spectra in runs.items()}
        sure = {file: _sure(matcher, sample, settings.threads) for file, sample in samples.items()}
        detected, surest = {}, max(sure, key=lambda file: len(sure[file]))
        if settings.detect and is_unset(settings.fixed_mods):
            found = free_cysteines(samples[surest], sure[surest], proteins, unimod, settings)
            if found:
                settings = replace(settings, fixed_mods=())
                detected["alkylation"] = {
                    "value": NONE,
                    "evidence": found,
                    "flag": "--fixed-mod",
                    "changes_default": True,
                }
                journal.notice(detection_line("alkylation", detected["alkylation"]))
                del matcher  # two indexes might not fit in memory
                matcher, proteome = build_matcher(proteins, unimod, settings, journal)
                sure = {file: _sure(matcher, sample, settings.threads) for file, sample in samples.items()}
    candidates = []
    searched: dict[str, Searched] = {}
    with journal.stage("Searching spectra", total=sum(spectra.size for spectra in runs.values())):
        for file, spectra in runs.items():
            own, earlier = calibrated(matcher, sure[file]), sum(run.spectra for run in searched.values())
            for first, size, part in _search(own, spectra, settings.threads):
                candidates.append(
                    part.with_columns(pl.col("spectrum") + earlier + first, run=pl.lit(file.name))
                )
                journal.advance(size)
            searched[file.name] = Searched(file.path, spectra.size, {"format": file.format, **facts_of(own)})
    by_name = {file.name: spectra for file, spectra in runs.items()}
    return as_source(pl.concat(candidates), searched, by_name, proteome), settings, {"detected": detected}


def _batches(spectra: DeconvolutedSpectra, size: int) -> list[tuple[int, DeconvolutedSpectra]]:
    firsts = range(0, spectra.size, size)
    return [(first, spectra.take(np.arange(first, min(first + size, spectra.size)))) for first in firsts]


def _sure(matcher: ProteoformMatcher, sample: DeconvolutedSpectra, threads: int) -> list[Candidate]:
    quick = matcher.quicker()
    found = map_in_threads(
        lambda batch: quick.search(batch[1])[0], _batches(sample, BATCH_SIZE // 4), threads
    )
    return [one for candidates in found for one in sure_winners(candidates)]


def _search(
    matcher: ProteoformMatcher, spectra: DeconvolutedSpectra, threads: int
) -> Iterator[tuple[int, int, pl.DataFrame]]:
    batches = _batches(spectra, BATCH_SIZE)
    return map_in_threads(lambda batch: (batch[0], batch[1].size, matcher.match(batch[1])), batches, threads)
