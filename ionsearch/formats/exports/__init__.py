"""The formats of `--export`. Each is a module here with FILES, their names, and write(exportable, folder)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ionsearch.confidence.learner import Scorer
from ionsearch.core.errors import InputError
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteome import Proteome
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.results import OutputFolder
from ionsearch.settings import ConfidenceSettings, SearchSettings

SEARCH_ONLY = ("ionbot", "mzid", "mztab", "pepxml", "library")
NAMES = ("pin", "model", "parquet", *SEARCH_ONLY)


class Exportable(NamedTuple):
    candidates: Callable[[], pl.DataFrame]  # naming them all takes time, so it is done on demand
    features: Sequence[str]
    # Every winner, decoys too, with `accepted`, `is_sure` and the columns of psms.tsv, whose rows come first.
    psms: pl.DataFrame
    peptides: pl.DataFrame  # likewise, the best PSM of every peptide
    scorer: Scorer
    settings: ConfidenceSettings
    tables: Mapping[str, pl.DataFrame]  # as they are written, by name
    summary: Mapping[str, Any]
    proteome: Proteome | None = None
    known: KnownForms = KnownForms()

    @property
    def runs(self) -> dict[str, Path]:
        return {run["run"]: Path(run["path"]) for run in self.summary["runs"]}

    @property
    def search(self) -> SearchSettings:
        assert isinstance(self.settings, SearchSettings)
        # To other programs, a proteoform is a peptide that may end anywhere.
        return replace(self.settings, enzyme="nonspecific") if self.settings.top_down else self.settings

    def file_of(self, run: str) -> Run:
        return Run(run, self.runs[run], self.format_of(run))

    def format_of(self, run: str) -> str:
        return next(facts["format"] for facts in self.summary["runs"] if facts["run"] == run)


class Export(NamedTuple):
    files: Sequence[str]  # {run} stands for the name of each run
    write: Callable[[Exportable, OutputFolder], None]


def chosen_exports(choices: Iterable[str], is_search: bool = True, is_top_down: bool = False) -> list[Export]:
    """Each choice is a name, or several with commas between."""
    names = dict.fromkeys(name.strip().lower() for choice in choices for name in choice.split(","))
    for name in names:
        if name not in NAMES:
            raise InputError(
                f'export (--export): there is no format "{name}"; choose from {", ".join(NAMES)}'
            )
        if name in SEARCH_ONLY and not is_search:
            raise InputError(
                f"export (--export): {name} needs precursors and spectra that only a search is sure to have; "
                "choose from pin, model, parquet"
            )
        if name == "library" and is_top_down:
            raise InputError(
                "export (--export): a library cannot hold the deconvoluted spectra of a top-down search"
            )
    modules = [import_module(f"{__name__}.{name}") for name in names]
    return [Export(module.FILES, module.write) for module in modules]
