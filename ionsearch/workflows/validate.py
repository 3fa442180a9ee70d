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
from ionsearch.evaluation.entrapment import Design, Verdict, estimate, judge
from ionsearch.evaluation.entrapment_entries import trap_entries
from ionsearch.evaluation.entrapment_sequences import Traps, disguise, foreign_traps, shuffled_traps
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import find_runs
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.store.work import work_folder
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.report.entrapment import ESTIMATORS, LEVEL_WORDS, in_words, plot_image
from ionsearch.settings import ValidateSettings
from ionsearch.workflows.results.assess import check_settings
from ionsearch.workflows.search import FilePath, FilePaths, as_paths, search_proteins

FORMAT_VERSION = 1
SUMMARY, PLOT, CURVES, PSMS, SETTINGS = FILES = (
    *("entrapment.json", "entrapment.png", "entrapment.tsv", "entrapment_psms.tsv", "entrapment.toml"),
)
CURVE_STEPS = 50  # up to five times the FDR that is checked


@dataclass(frozen=True)
class ValidateResult:
    """The contents of entrapment.json, entrapment.tsv and entrapment_psms.tsv."""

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
    """Search with traps among the proteins, and tell whether the FDR held. Files in `out` are kept."""
    settings, journal = settings or ValidateSettings(), journal or Journal()
    if not isinstance(settings, ValidateSettings):
        settings = ValidateSettings(**dataclasses.asdict(settings))  # those of the search to be checked
    if settings.export:
        journal.notice("Nothing is exported from a search with traps; use `ionsearch search` for that.")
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
        with journal.stage(f"Building set {repeat} of traps" if settings.repeats > 1 else "Building traps"):
            traps = _build_traps(real, settings, int(seed), journal)
            hidden, origin = disguise(real, traps.proteins, int(seed), journal)
        skipped_once = journal.skipped.copy()
        with work_folder(None) as work:
            result = search_proteins(
                files, hidden, dataclasses.replace(settings, keep_all=True), work, journal
            ).result
        if repeat > 1:
            journal.skipped = skipped_once
        searches.append(trap_entries(result, real, traps, origin, repeat))

    levels = {level: pl.concat(found[level] for found in searches) for level in LEVEL_WORDS}
    design = Design(traps.ratio, traps.is_paired, settings.repeats)
    psms = levels["psm"].filter((pl.col("q_value") <= settings.fdr) | settings.keep_all)
    return ValidateResult(
        summary=_summarise(levels, design, settings.fdr) | journal.summary(),
        curves=_curves(levels, design, settings.fdr),
        psms=psms.drop("cluster", "twin_q_value", "beats_twin", "protein_site"),
    )


def _build_traps(real: Proteins, settings: ValidateSettings, seed: int, journal: Journal) -> Traps:
    enzyme = find_enzyme(settings.enzyme)
    if settings.entrapment is None:
        return shuffled_traps(real, enzyme, seed)
    foreign = read_proteins([settings.entrapment], journal, settings.decoy_prefix)
    rules = DigestRules(settings.missed_cleavages, settings.min_length, settings.max_length, 0)
    traps = foreign_traps(real, foreign, enzyme, rules)
    if not traps.ratio:
        raise InputError(
            "has no peptide that --fasta lacks; give a species that is absent", settings.entrapment
        )
    return traps


def _summarise(levels: dict[str, pl.DataFrame], design: Design, fdr: float) -> dict[str, Any]:
    checked = {level: _check(entries, fdr, design) for level, entries in levels.items()}
    verdicts = {level["verdict"] for level in checked.values()}
    unpaired = design._replace(is_paired=False)  # a twin's match may be of another type
    kinds = {
        kind: _figures(entries, fdr, design)
        | {"by_group_q_value": _check(entries.with_columns(q_value="group_q_value"), fdr, unpaired)}
        for (kind,), entries in sorted(levels["psm"].partition_by("match_type", as_dict=True).items())
    }
    summary = {
        "format_version": FORMAT_VERSION,
        "ionsearch_version": __version__,
        "fdr": fdr,
        "traps": "shuffled" if design.is_paired else "foreign",
        "trap_ratio": design.ratio,
        "repeats": design.repeats,
        "verdict": next(v.value for v in (Verdict.FAILED, Verdict.TOO_FEW, Verdict.HELD) if v in verdicts),
        **checked,
        "match_types": kinds,
    }
    return summary | {"explanation": in_words(summary)}


def _check(entries: pl.DataFrame, fdr: float, design: Design) -> dict[str, Any]:
    """The figures with their verdict. Twins are exact for peptides and proteins, but not for matches."""
    found = estimate(entries, fdr, design)
    name = "paired" if found.paired and "spectrum_id" not in entries else "combined"
    verdict = judge(getattr(found, name), found.accepted, fdr, design)
    return _figures(entries, fdr, design) | {"verdict": verdict.value, "judged_by": name}


def _figures(entries: pl.DataFrame, threshold: float, design: Design) -> dict[str, Any]:
    found = estimate(entries, threshold, design)
    estimates = {name: getattr(found, name) for name in ESTIMATORS}
    return {
        "accepted": found.accepted,
        "traps": found.traps,
        **{name: one and one.rate for name, one in estimates.items()},
        "intervals": {name: one and [one.low, one.high] for name, one in estimates.items()},
    }


def _curves(levels: dict[str, pl.DataFrame], design: Design, fdr: float) -> pl.DataFrame:
    """The estimates against the q-value, for each level and for the matches of each type."""
    parts: dict[tuple[str, Any], pl.DataFrame] = {(level, None): found for level, found in levels.items()}
    for (kind,), entries in sorted(levels["psm"].partition_by("match_type", as_dict=True).items()):
        parts["psm", kind] = entries
    thresholds = np.unique(np.minimum(np.arange(1, CURVE_STEPS + 1) / 10 * fdr, 1).round(12))
    rows = []
    for (level, kind), entries in parts.items():
        for threshold in thresholds:
            figures = _figures(entries, threshold, design)
            for name, interval in figures.pop("intervals").items():
                figures[f"{name}_low"], figures[f"{name}_high"] = interval or (None, None)
            rows.append({"level": level, "match_type": kind, "q_value": threshold, **figures})
    types = {"match_type": pl.String} | dict.fromkeys(("paired", "paired_low", "paired_high"), pl.Float64)
    return pl.DataFrame(rows, schema_overrides=types)
