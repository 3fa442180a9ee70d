"""The search, checked by entrapment."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ionsearch import __version__
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.database.digest import DigestRules
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteins import Proteins
from ionsearch.evaluation.entrapment import Design
from ionsearch.evaluation.entrapment_entries import Findings, entrapment_entries
from ionsearch.evaluation.entrapment_sequences import (
    Entrapment,
    disguise,
    foreign_entrapment,
    shuffled_entrapment,
)
from ionsearch.evaluation.entrapment_summary import curves, pool_repeats, reported_psms, summarise
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import find_runs
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.store.work import work_folder
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.report.entrapment import in_words, plot_image
from ionsearch.settings import ValidateSettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import check_settings
from ionsearch.workflows.search import search_proteins

FORMAT_VERSION = 1
SUMMARY, PLOT, CURVES, PSMS, SETTINGS = FILES = (
    *("entrapment.json", "entrapment.png", "entrapment.tsv", "entrapment_psms.tsv", "entrapment.toml"),
)


@dataclass(frozen=True)
class ValidateResult:
    """What `validate` returns.

    Attributes
    ----------
    summary : dict
        The contents of entrapment.json: the `verdict`, and the estimates for PSMs, peptides and proteins.
    curves : polars.DataFrame
        The estimates against the q-value, as in entrapment.tsv.
    psms : polars.DataFrame
        The accepted PSMs, as in entrapment_psms.tsv. `is_trap` marks those of entrapment sequences.

    Examples
    --------
    >>> result = ionsearch.validate("run.mzML", "human.fasta")
    >>> result.psms.filter("is_trap")
    """

    summary: dict[str, Any]
    curves: pl.DataFrame
    psms: pl.DataFrame


def validate(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: ValidateSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> ValidateResult:
    """Search with entrapment sequences among the proteins, and tell whether the FDR held.

    Parameters
    ----------
    spectra : path or sequence of paths
        The runs, or folders that hold them.
    fasta : path or sequence of paths
        The proteins that may be in the sample.
    settings : ValidateSettings, optional
        The settings of the search to be checked, with `repeats` and `entrapment`.
    out : path, optional
        A folder for the figures and their plot. The results of a search in it are kept.
    journal : Journal, optional
        Receives progress and notices.

    Returns
    -------
    ValidateResult
        The verdict, the estimates and the PSMs. A failed verdict raises nothing.

    Raises
    ------
    InputError
        If a file or a setting cannot be used.

    Examples
    --------
    >>> result = ionsearch.validate("run.mzML", "human.fasta", ionsearch.ValidateSettings(repeats=5))
    >>> print(result.summary["explanation"])
    """
    settings, journal = settings or ValidateSettings(), journal or Journal()
    if not isinstance(settings, ValidateSettings):
        settings = ValidateSettings(**dataclasses.asdict(settings))  # those of the search to be checked
    if settings.export:
        journal.notice("Nothing is exported from an entrapment search; use `ionsearch search` for that.")
    check_settings(settings, FEATURE_NAMES)
    if out is None:
        return _validate(as_paths(spectra), as_paths(fasta), settings, journal)
    with OutputFolder(out, FILES, keep_earlier=True) as folder:
        result = _validate(as_paths(spectra), as_paths(fasta), settings, journal)
        folder.json(SUMMARY, result.summary)
        folder.path(PLOT).write_bytes(plot_image(result.summary, result.curves))
        folder.table(CURVES, result.curves)
        folder.table(PSMS, result.psms)
        folder.text(SETTINGS, settings_text(settings))
    return result


def _validate(
    spectra: list[Path], fasta: list[Path], settings: ValidateSettings, journal: Journal
) -> ValidateResult:
    files, real = find_runs(spectra), read_proteins(fasta, journal, settings.decoy_prefix)
    searches = []
    for repeat, seed in enumerate(np.random.SeedSequence(settings.seed).generate_state(settings.repeats), 1):
        which = f"set {repeat} of " if settings.repeats > 1 else ""
        with journal.stage(f"Building {which}entrapment sequences"):
            entrapment = _build_entrapment(real, settings, int(seed), journal)
            hidden, origin = disguise(real, entrapment.proteins, int(seed), journal)
        skipped_once = journal.skipped.copy()
        with work_folder(None) as work:
            result = search_proteins(
                files, hidden, dataclasses.replace(settings, keep_all=True), work, journal
            ).result
        if repeat > 1:
            journal.skipped = skipped_once
        found = Findings(result.psms, result.peptides, result.proteins)
        searches.append(entrapment_entries(found, real, entrapment, origin, repeat))

    levels, design = pool_repeats(searches), Design(entrapment.ratio, entrapment.is_paired, settings.repeats)
    versions = {"format_version": FORMAT_VERSION, "ionsearch_version": __version__}
    figures = summarise(levels, design, settings.fdr)
    return ValidateResult(
        summary=versions | figures | {"explanation": in_words(figures)} | journal.summary(),
        curves=curves(levels, design, settings.fdr),
        psms=reported_psms(levels, settings.fdr, settings.keep_all),
    )


def _build_entrapment(real: Proteins, settings: ValidateSettings, seed: int, journal: Journal) -> Entrapment:
    enzyme = find_enzyme(settings.enzyme)
    if settings.entrapment is None:
        return shuffled_entrapment(real, enzyme, seed)
    foreign = read_proteins([settings.entrapment], journal, settings.decoy_prefix)
    rules = DigestRules(settings.missed_cleavages, settings.min_length, settings.max_length, 0)
    entrapment = foreign_entrapment(real, foreign, enzyme, rules)
    if not entrapment.ratio:
        raise InputError(
            "has no peptide that --fasta lacks; give a species that is absent", settings.entrapment
        )
    return entrapment
