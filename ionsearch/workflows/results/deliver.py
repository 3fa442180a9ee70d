"""Write the result of `search`, `rescore` or `combine`: its tables, its report and any exports."""

from collections.abc import Callable, Sequence

import polars as pl

from ionsearch.core.journal import Journal
from ionsearch.formats.exports import chosen_exports
from ionsearch.formats.store.results import REPORT, SEARCH_FILES, OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.report.psms import choose_psms
from ionsearch.report.search import search_report
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.workflows.paths import FilePath
from ionsearch.workflows.results.assess import Assessment, SearchResult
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
    if out is None:
        return work().result
    exported = {name.format(run=run) for export in exports for name in export.files for run in runs or [""]}
    with OutputFolder(out, [*SEARCH_FILES, *sorted(exported)]) as folder:
        result, found, peaks_of = work()
        with journal.stage("Writing results"):
            tables = {name: table for name, table in vars(result).items() if isinstance(table, pl.DataFrame)}
            for name, table in tables.items():
                folder.table(f"{name}.tsv", table)
            shown, spectra = choose_psms(found.psms), None
            if peaks_of and shown.height:
                spectra = annotated(shown, peaks_of(shown), found.search, result.summary["runs"])
            folder.text(REPORT, search_report(found, shown, spectra))
            for export in exports:
                export.write(found._replace(tables=tables), folder)
        result.summary.update(journal.summary())
        folder.json("summary.json", result.summary)
        folder.text("settings.toml", settings_text(settings))
    return result
