"""Rescore the PSMs of another engine."""

from functools import partial
from pathlib import Path
from typing import Any

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteome import build_proteome
from ionsearch.formats.engines.candidates import with_peptidoforms
from ionsearch.formats.engines.pooled import read_pooled
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.schema import Source
from ionsearch.settings import RescoreSettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import (
    WORKING_COLUMNS,
    Assessment,
    SearchResult,
    assess,
)
from ionsearch.workflows.results.deliver import deliver


def rescore(
    results: FilePaths,
    settings: RescoreSettings | None = None,
    *,
    fasta: FilePaths = (),
    out: FilePath | None = None,
    journal: Journal | None = None,
    classifier: Any = None,
) -> SearchResult:
    """Learn a better score for another engine's PSMs, and give them error rates.

    Parameters
    ----------
    results : path or list of paths
        PIN or pepXML files with targets and decoys, gzipped or not. They share one model.
    settings : RescoreSettings, optional
        The FDR, the learner and what to export.
    fasta : path or list of paths, optional
        The proteins that were searched, which add the coverage of proteins and the positions of sites.
    out : path, optional
        A folder for the tables and the report. Without it, nothing is written.
    journal : Journal, optional
        Receives the progress and the notices. By default, notices go to the logger `ionsearch`.
    classifier : scikit-learn classifier, optional
        Takes the place of `settings.model`. It needs `decision_function` or `predict_proba`.

    Returns
    -------
    SearchResult
        The same tables and summary as those of a search.

    Examples
    --------
    >>> result = ionsearch.rescore(["run1.pin", "run2.pin"], ionsearch.RescoreSettings(model="xgboost"))
    >>> best = result.psms.sort("score", descending=True).head(10)
    """
    settings, journal = settings or RescoreSettings(), journal or Journal()

    def work() -> Assessment:
        with journal.stage("Reading PSMs"):
            source = _read(as_paths(results), read_unimod(), settings.decoy_prefix, journal)
            if files := as_paths(fasta):
                proteins = read_proteins(files, journal, settings.decoy_prefix)
                source = source._replace(proteome=build_proteome(proteins, find_enzyme("trypsin")))
        return assess(source, settings, journal, classifier)

    return deliver(work, settings, out, journal)


def _read(paths: list[Path], unimod: Unimod, decoy_prefix: str, journal: Journal) -> Source:
    candidates, features, runs = read_pooled(paths, unimod, journal, decoy_prefix, WORKING_COLUMNS)
    describe = partial(with_peptidoforms, unimod=unimod)
    return Source(candidates, features, runs, peptide_level="spelling", describe=describe)
