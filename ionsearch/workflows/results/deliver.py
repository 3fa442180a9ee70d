"""Write the result of `search`, `rescore` or `combine`: its tables, its report and any exports."""

from collections.abc import Callable, Sequence
from functools import partial

import polars as pl

from ionsearch.core.journal import Journal
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.exports.mztab import DE_NOVO_FILE, write_readings
from ionsearch.formats.store.results import REPORT, SEARCH_FILES, OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.matching.schema import PeaksOf
from ionsearch.matching.scoring.fragments import AnnotatedSpectra
from ionsearch.report.search import search_report
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.workflows.paths import FilePath
from ionsearch.workflows.results.assess import Assessment, SearchResult, check_learner, is_of_proteoforms
from ionsearch.workflows.results.exhibits import annotated


def deliver(
    work: Callable[[], Assessment],
    settings: ConfidenceSettings,
    out: FilePath | None,
    journal: Journal,
    runs: Sequence[str] = (),
) -> SearchResult:
    """Do the work and, with `out`, write its result. A folder that cannot take it is refused first."""
    exports = chosen_exports(settings.export, isinstance(settings, SearchSettings))
    check_learner(settings)
    if out is None:
        return work().result
    exported = {name.format(run=run) for export in exports for name in export.files for run in runs or [""]}
    if is_of_proteoforms(settings):
        exported |= {"proteoforms.tsv", *["proteoforms.parquet"] * ("psms.parquet" in exported)}
    if isinstance(settings, SearchSettings) and settings.de_novo:
        exported |= {"denovo.tsv", DE_NOVO_FILE, *["denovo.parquet"] * ("psms.parquet" in exported)}
    with OutputFolder(out, [*SEARCH_FILES, *sorted(exported)]) as folder:
        result, found, peaks_of = work()
        with journal.stage("Writing results"):
            tables = {name: table for name, table in vars(result).items() if isinstance(table, pl.DataFrame)}
            for name, table in tables.items():
                folder.table(f"{name}.tsv", table)
            folder.text(
                REPORT, search_report(found, partial(_spectra, found, peaks_of) if peaks_of else None)
            )
            if result.denovo is not None:
                write_readings(result.denovo, list(map(found.file_of, found.runs)), found.search, folder)
            for export in exports:
                export.write(found._replace(tables=tables), folder)
        result.summary.update(journal.summary())
        folder.json("summary.json", result.summary)
        folder.text("settings.toml", settings_text(found.settings))
    return result


def _spectra(found: Exportable, peaks_of: PeaksOf, psms: pl.DataFrame) -> AnnotatedSpectra:
    return annotated(psms, peaks_of(psms), found.search, found.summary["runs"])
