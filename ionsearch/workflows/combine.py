"""Several engines' results for the same spectra, as one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.consensus import INITIAL_SCORE, Opinion, build_consensus
from ionsearch.confidence.joining import Search, by_engine, on_shared_spectra, search_of
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.candidates import with_hashes
from ionsearch.formats.engines.psms import count_gaps, undecoded
from ionsearch.formats.engines.tables import OURS
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.schema import Searched, Source
from ionsearch.settings import CombineSettings
from ionsearch.tables.psms import OPTIONAL_COLUMNS
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import Assessment, SearchResult, assess
from ionsearch.workflows.results.deliver import deliver

_DETAILS = ("run", "spectrum_id", "peptide", "peptidoform", "proteins", *OPTIONAL_COLUMNS)


def combine(
    results: FilePaths,
    settings: CombineSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
    classifier: Any = None,
) -> SearchResult:
    """Learn one score from what several engines found in the same spectra, under one error rate.

    Parameters
    ----------
    results : sequence of paths
        Two or more results that hold their decoys: pepXML, X!Tandem's XML, PIN, the table of Sage or
        FragPipe, or the folder of a search with `keep_all`.
    settings : CombineSettings, optional
        The FDR, the model, and what marks a decoy.
    out : path, optional
        A folder for the tables and the report. Without it nothing is written.
    journal : Journal, optional
        Receives progress and notices.
    classifier : scikit-learn classifier, optional
        Learns the score in place of the model that `settings` names.

    Returns
    -------
    SearchResult
        The tables of a search. `psms` also has `engines`, those that ranked the PSM first.

    Raises
    ------
    InputError
        If a result cannot be read, has no decoys, or is not of the same spectra as the others.

    Examples
    --------
    >>> result = ionsearch.combine(["ours", "run.pep.xml"], out="combined")
    >>> result.psms["engines"].value_counts()
    """
    chosen, paths, log = settings or CombineSettings(), as_paths(results), journal or Journal()
    return deliver(lambda: _combine(paths, chosen, log, classifier), chosen, out, log)


def _combine(paths: list[Path], settings: CombineSettings, journal: Journal, classifier: Any) -> Assessment:
    unimod = read_unimod(settings.unimod)
    with journal.stage("Reading results"):
        searches = by_engine(_read(paths, unimod, settings.decoy_prefix, journal))
    with journal.stage("Joining results"):
        psms = on_shared_spectra(searches, journal)
        opinions = {
            name: Opinion(with_hashes(psms[name]), search.features, search.is_ours)
            for name, search in searches.items()
        }
        candidates, features, families = build_consensus(opinions, _DETAILS)
    sharing = _report_decoys(families, journal)
    source = Source(candidates, features, _runs(candidates, searches), start=INITIAL_SCORE)
    engines = [
        {
            "engine": name,
            "files": [str(path.absolute()) for path in dict.fromkeys(search.paths.values())],
            "spectra": psms[name]["spectrum"].n_unique(),
        }
        for name, search in searches.items()
    ]
    assessment = _naming_engines(assess(source, settings, journal, classifier))
    return assessment.noting(engines=engines, shared_decoys=sharing)


def _read(paths: list[Path], unimod: Unimod, decoy_prefix: str, journal: Journal) -> list[Search]:
    results = [read_engine_result(path, unimod, journal, decoy_prefix) for path in paths]
    runs = [set(result.psms["run"].unique()) for result in results]
    searches = []
    for place, (path, (engine, psms, features)) in enumerate(zip(paths, results, strict=True)):
        elsewhere = set().union(*runs[:place], *runs[place + 1 :])
        psms = psms.with_columns(pl.col("run").replace(undecoded(elsewhere)))
        count_gaps(psms, psms.select(features), "not used", path, journal)
        journal.tell(path.name)
        searches.append(search_of(path, engine, psms, features, is_ours=engine == OURS))
    return searches


def _naming_engines(assessment: Assessment) -> Assessment:
    """psms.tsv also says which engines ranked each PSM first."""
    keys = ["run", "spectrum_id", "scan", "rank"]
    engines = assessment.exportable.psms.select(*keys, "engines")
    psms = assessment.result.psms.join(engines, on=keys, nulls_equal=True, maintain_order="left")
    return assessment._replace(result=replace(assessment.result, psms=psms))


def _report_decoys(families: pl.DataFrame, journal: Journal) -> dict[str, list[list[str]]]:
    members = families.group_by("missed_cut", "family", maintain_order=True).agg("engine")
    whole, uncut = (members.filter(missed_cut=kind)["engine"].to_list() for kind in (False, True))
    cases = (
        {"": whole}
        if whole == uncut
        else {" without a missed cleavage": whole, " with a missed cleavage": uncut}
    )
    for kind, groups in cases.items():
        if len(groups) > 1:
            journal.notice(
                f"For peptides{kind}, these sides show no sign of sharing their decoys, so agreement between "
                f"them is not counted: {' | '.join(map(', '.join, groups))}. If they made their own, give "
                "them the FASTA that `ionsearch decoys` writes; if they had it, too few decoys show it."
            )
    return {"without_missed_cut": whole, "with_missed_cut": uncut}


def _runs(candidates: pl.DataFrame, searches: Mapping[str, Search]) -> dict[str, Searched]:
    """Results do not say where the spectra are, so a run's path is that of its first result."""
    paths = {run: path for search in reversed(list(searches.values())) for run, path in search.paths.items()}
    sizes = candidates.group_by("run", maintain_order=True).agg(pl.col("spectrum").n_unique())
    return {run: Searched(paths[run], spectra) for run, spectra in sizes.iter_rows()}
