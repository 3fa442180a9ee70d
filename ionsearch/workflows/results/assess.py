"""From candidates to result tables: the one core of `search`, `rescore` and `combine`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from ionsearch.chemistry.placed import is_sure
from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.learner import SAMPLE_ROWS, Scorer, draw_spectra, learn_score
from ionsearch.confidence.levels import (
    best_rows,
    with_confidence,
    with_group_confidence,
    with_known_confidence,
    with_run_confidence,
)
from ionsearch.confidence.models import as_classifier
from ionsearch.confidence.names import with_claim_q_values
from ionsearch.confidence.ties import with_ties
from ionsearch.confidence.trees import TREES, load_xgboost
from ionsearch.core.errors import InputError
from ionsearch.core.frames import move_to_front
from ionsearch.core.journal import Journal
from ionsearch.core.machine import available_cores
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.store.score_model import FILE_NAME, read_scorer
from ionsearch.formats.unimod import declared_of, read_unimod, unimod_of
from ionsearch.matching.schema import PeaksOf, Source, Spilled
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.tables.glycans import as_modifications, glycan_counts, glycopeptide_psms
from ionsearch.tables.proteins import Reporting, protein_tables
from ionsearch.tables.proteoforms import proteoform_table
from ionsearch.tables.psms import (
    MODIFICATION_SOURCES,
    PSM_COLUMNS,
    is_listed,
    modification_table,
    peptide_table,
    unexpected_modifications,
    with_variants,
)
from ionsearch.tables.summary import name_counts, site_counts, summarise
from ionsearch.tables.winners import examples_of, hold_competitions, named_candidates, settled, with_groups

GROUPINGS = ("match_type", "modification", "length")
# No feature may have one of these names.
WORKING_COLUMNS = (
    *PSM_COLUMNS,
    *("peptide_hash", "search_pass", "competition", "group", "accepted", "is_sure", "psms"),
)


@dataclass(frozen=True)
class SearchResult:
    """What `search`, `rescore` and `combine` return.

    Attributes
    ----------
    psms, peptides, proteins, modifications, sites : polars.DataFrame
        The table of that name, as docs/outputs.md describes it.
    summary : dict
        The contents of summary.json.
    proteoforms : polars.DataFrame or None
        The table of that name; None unless the search was top-down.
    denovo : polars.DataFrame or None
        denovo.tsv, as docs/de-novo.md describes it; None unless `de_novo` was set.

    Examples
    --------
    >>> result = ionsearch.search("run.mzML", "human.fasta")
    >>> result.psms.filter(modification="Phospho")
    """

    psms: pl.DataFrame
    peptides: pl.DataFrame
    proteins: pl.DataFrame
    modifications: pl.DataFrame
    sites: pl.DataFrame
    summary: dict[str, Any]
    proteoforms: pl.DataFrame | None = None
    denovo: pl.DataFrame | None = None


class Assessment(NamedTuple):
    result: SearchResult
    exportable: Exportable  # with the winners in full: decoys, the rejected and every column
    peaks: PeaksOf | None

    def noting(self, **facts: Any) -> "Assessment":
        """With more entries in the summary."""
        self.result.summary.update(facts)
        return self


def assess(
    source: Source,
    settings: ConfidenceSettings,
    journal: Journal,
    classifier: Any = None,
    unimod: Unimod | None = None,
) -> Assessment:
    """Learn a score, hold the competitions and make the tables. `classifier` is one of scikit-learn's.

    `unimod` takes the place of the table that the settings give.
    """
    if classifier is not None and any(
        FILE_NAME in export.files for export in chosen_exports(settings.export)
    ):
        raise InputError("a scikit-learn classifier cannot be saved without pickle; use a built-in model")
    with journal.stage("Learning the score"):
        scorer = _learn(source, settings, journal, classifier)
    with journal.stage("Making tables"):
        psms, rivals, details = hold_competitions(source, scorer, settings.group_by)
        psms = with_run_confidence(with_confidence(psms, "PSMs", settings.fdr, journal), settings.fdr)
        psms = with_claim_q_values(settled(psms, source, details), "modification")
        psms = with_claim_q_values(psms, "glycan")
        psms = psms.with_columns(is_sure=is_sure(settings.fdr))
        psms = with_group_confidence(with_groups(psms, settings.group_by))
        psms, ties = with_ties(with_known_confidence(psms), rivals)
        psms = with_variants(psms, source.proteome, source.known)
        peptides = best_rows(psms, source.peptide_level)
        level = "proteoforms" if is_of_proteoforms(settings) else "peptides"
        peptides = with_confidence(peptides, level, settings.fdr, journal, by_rank=False)
        peptides = with_known_confidence(with_group_confidence(peptides, by_rank=False))
        proteins, sites, psms = protein_tables(
            psms, peptides, source.proteome, source.known, _reporting(settings), journal
        )
        unimod = unimod or (unimod_of(settings) if isinstance(settings, SearchSettings) else read_unimod())
        modifications = unexpected_modifications(psms.select(MODIFICATION_SOURCES), settings.fdr, unimod)
        glycopeptides = glycopeptide_psms(psms)
        # With its rows first, psms.tsv is a view of the winners and no copy.
        listed = move_to_front(psms, is_listed(settings.fdr, settings.keep_all))
        tables = {
            "psms": psms.head(listed).select(PSM_COLUMNS),
            "peptides": peptide_table(peptides, psms, source.peptide_level, settings.keep_all),
            "proteins": proteins.drop("accepted"),
            "modifications": modification_table(modifications, as_modifications(glycopeptides)),
            "sites": sites,
        }
        if is_of_proteoforms(settings) and source.proteome:
            tables["proteoforms"] = proteoform_table(
                peptides,
                psms,
                source.proteome,
                unimod,
                declared_of(settings),
                settings.fdr,
                settings.keep_all,
            )
    summary = (
        summarise(source, psms, peptides, proteins, scorer, settings.fdr)
        | {"ties": ties, "modification_names": name_counts(modifications)}
        | {
            "site_localisation": site_counts(sites, settings.fdr),
            "glycans": glycan_counts(glycopeptides, sites),
        }
        | journal.summary()
    )
    if is_of_proteoforms(settings):
        summary["proteoforms"] = summary["peptides"]

    candidates = partial(named_candidates, source, scorer)
    exportable = Exportable(
        candidates,
        source.features,
        psms,
        peptides,
        scorer,
        settings,
        tables,
        summary,
        source.proteome,
        source.known,
    )
    return Assessment(SearchResult(**tables, summary=summary), exportable, source.peaks)


def is_of_proteoforms(settings: ConfidenceSettings) -> bool:
    return isinstance(settings, SearchSettings) and settings.top_down


def check_settings(
    settings: ConfidenceSettings, features: Sequence[str], columns: Sequence[str] = ("run", "charge")
) -> None:
    """Refuse what does not fit the candidates. A long search asks before it has any."""
    if settings.group_by not in (*GROUPINGS, *features, *columns):
        raise InputError(
            f'group_by (--group-by): there is no column "{settings.group_by}"; '
            f"choose {', '.join(GROUPINGS)} or a feature, such as {features[-1]}"
        )
    check_learner(settings)
    if settings.saved_model:
        read_scorer(settings.saved_model, features)


def check_learner(settings: ConfidenceSettings) -> None:
    if settings.model in TREES and not settings.saved_model:
        load_xgboost()


def _learn(source: Source, settings: ConfidenceSettings, journal: Journal, classifier: Any) -> Scorer:
    """From all candidates, or from those of a sample of the spectra if they lie on disk."""
    share = SAMPLE_ROWS / max(source.candidates.height, 1) if isinstance(source.candidates, Spilled) else 1
    drawn: list[pl.DataFrame] = []
    for part in source.parts():
        if not drawn:
            check_settings(settings, source.features, part.columns)
        # Numbers only: a few rows of a column of text would keep the text of the whole part alive.
        numbers = part.select(*source.features, "is_decoy", "competition", "peptide_hash")
        drawn.append(numbers.filter(draw_spectra(part["spectrum"].to_numpy(), settings.seed) <= share))
    if settings.saved_model:
        return read_scorer(settings.saved_model, source.features)
    return learn_score(
        examples_of(pl.concat(drawn), list(source.features)),
        journal,
        start=source.start,
        seed=settings.seed,
        threads=settings.threads or available_cores(),
        classifier=None if classifier is None else as_classifier(classifier, settings.seed),
        trees=TREES.get(settings.model) if classifier is None else None,
    )


def _reporting(settings: ConfidenceSettings) -> Reporting:
    return Reporting(
        fdr=settings.fdr,
        keep_all=settings.keep_all,
        decoy_prefix=settings.decoy_prefix,
        contaminants=settings.contaminants,
        declared=declared_of(settings),
        has_own_decoys=isinstance(settings, SearchSettings),
    )
