"""The search, checked by entrapment."""

import dataclasses
from contextlib import AbstractContextManager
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
    shuffled_proteins,
)
from ionsearch.evaluation.entrapment_summary import (
    curves,
    name_checks,
    pool_repeats,
    reported_psms,
    summarise,
)
from ionsearch.evaluation.false_twins import (
    LOOKED_UP,
    LOOKED_UP_TOP_DOWN,
    Disguised,
    disguise_twins,
    false_twins,
)
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import Run, find_runs
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.store.work import work_folder
from ionsearch.formats.unimod import declared_of, unimod_of
from ionsearch.report.entrapment import in_words, plot_image
from ionsearch.settings import ValidateSettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import check_learner
from ionsearch.workflows.search import detect_settings, search_proteins
from ionsearch.workflows.search.kinds import checked_for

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
        The contents of entrapment.json: the `verdict`, and the estimates for PSMs, peptides, proteins and
        the names of modifications.
    curves : polars.DataFrame
        The estimates against the q-value, as in entrapment.tsv.
    psms : polars.DataFrame
        The accepted PSMs, as in entrapment_psms.tsv. `is_trap` marks those of entrapment sequences, and
        `has_false_twin` those that were given a false modification.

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

    An open search also gets a false twin of each modification, which checks `modification_q_value`.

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
    check_learner(settings)
    files = find_runs(as_paths(spectra), journal)
    settings = checked_for(settings, files)
    if out is None:
        return _validate(files, as_paths(fasta), settings, journal)[0]
    with OutputFolder(out, FILES, keep_earlier=True) as folder:
        result, settings = _validate(files, as_paths(fasta), settings, journal)
        folder.json(SUMMARY, result.summary)
        folder.path(PLOT).write_bytes(plot_image(result.summary, result.curves))
        folder.table(CURVES, result.curves)
        folder.table(PSMS, result.psms)
        folder.text(SETTINGS, settings_text(settings))
    return result


def _validate(
    files: list[Run], fasta: list[Path], settings: ValidateSettings, journal: Journal
) -> tuple[ValidateResult, ValidateSettings]:
    """With the settings in force. Detection comes first, as the entrapment sequences depend on the enzyme."""
    real = read_proteins(fasta, journal, settings.decoy_prefix)
    settings, detected = (
        (settings, {}) if settings.top_down else detect_settings(files, real, settings, journal)
    )
    searches = []
    for repeat, seed in enumerate(np.random.SeedSequence(settings.seed).generate_state(settings.repeats), 1):
        which = f"set {repeat} of " if settings.repeats > 1 else ""
        with journal.stage(f"Building {which}entrapment sequences"):
            entrapment = _build_entrapment(real, settings, int(seed), journal)
            hidden, origin = disguise(real, entrapment.proteins, int(seed), journal)
            table = _build_twins(settings, int(seed))
        skipped_once = journal.skipped.copy()
        with work_folder(None) as work:
            revealing = _RevealingJournal(journal, table)
            # The first top-down search detects the alkylation itself.
            detects = settings.top_down and settings.detect and repeat == 1
            keeping_all = dataclasses.replace(settings, keep_all=True, detect=detects)
            result, used, _ = search_proteins(
                files, hidden, keeping_all, work, revealing, unimod=table.unimod
            )
        if detects:
            detected = result.summary["detected"]
            settings = dataclasses.replace(settings, fixed_mods=used.search.fixed_mods)
        if repeat > 1:
            journal.skipped = skipped_once
        found = Findings(table.reveal_psms(result.psms), result.peptides, result.proteins)
        searches.append(entrapment_entries(found, real, entrapment, origin, repeat))

    levels, design = pool_repeats(searches), Design(entrapment.ratio, entrapment.is_paired, settings.repeats)
    versions = {"format_version": FORMAT_VERSION, "ionsearch_version": __version__}
    names = {} if settings.closed else name_checks(levels["psm"], design, settings.fdr)
    figures = summarise(levels, names, design, settings.fdr) | {"top_down": settings.top_down}
    validated = ValidateResult(
        summary=versions
        | figures
        | {"explanation": in_words(figures), "detected": detected}
        | journal.summary(),
        curves=curves(levels, names, design, settings.fdr),
        psms=reported_psms(levels, settings.fdr, settings.keep_all),
    )
    return validated, settings


def _build_entrapment(real: Proteins, settings: ValidateSettings, seed: int, journal: Journal) -> Entrapment:
    enzyme = find_enzyme(settings.enzyme)
    if settings.entrapment is None:
        return shuffled_proteins(real, seed) if settings.top_down else shuffled_entrapment(real, enzyme, seed)
    foreign = read_proteins([settings.entrapment], journal, settings.decoy_prefix)
    rules = DigestRules(settings.missed_cleavages, settings.min_length, settings.max_length, 0)
    entrapment = foreign_entrapment(real, foreign, enzyme, rules)
    if not entrapment.ratio:
        raise InputError(
            "has no peptide that --fasta lacks; give a species that is absent", settings.entrapment
        )
    return entrapment


def _build_twins(settings: ValidateSettings, seed: int) -> Disguised:
    unimod, declared = unimod_of(settings), declared_of(settings)
    if settings.closed:  # it names no unexpected modification
        return Disguised(unimod, {}, [])
    twins = false_twins(unimod, declared, (settings.min_shift, settings.max_shift), seed)
    return disguise_twins(
        unimod, twins, declared, seed, LOOKED_UP_TOP_DOWN if settings.top_down else LOOKED_UP
    )


class _RevealingJournal(Journal):
    """Passes everything on, with the true names of the modifications that a notice mentions."""

    def __init__(self, journal: Journal, table: Disguised) -> None:
        super().__init__()
        self._journal, self._table, self.skipped = journal, table, journal.skipped

    def notice(self, text: str) -> None:
        self._journal.notice(self._table.reveal(text))

    def stage(self, name: str, total: int | None = None) -> AbstractContextManager[None]:  # type: ignore[override]
        return self._journal.stage(name, total)

    def advance(self, units: int) -> None:
        self._journal.advance(units)
