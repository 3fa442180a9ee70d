"""The formats of `--export`. Each is a module here with FILES, their names, and write(exportable, folder)."""

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import NamedTuple

import polars as pl

from ionsearch.confidence.learner import Scorer
from ionsearch.errors import InputError
from ionsearch.formats.results import OutputFolder
from ionsearch.settings import ConfidenceSettings

NAMES = ("pin", "model")


class Exportable(NamedTuple):
    candidates: Callable[[], pl.DataFrame]  # naming them all takes time, so it is done on demand
    features: Sequence[str]
    matches: pl.DataFrame  # every winner, decoys too, with `accepted` and the columns of psms.tsv
    peptides: pl.DataFrame  # likewise, the best match of every peptide
    scorer: Scorer
    settings: ConfidenceSettings


class Export(NamedTuple):
    files: Sequence[str]
    write: Callable[[Exportable, OutputFolder], None]


def chosen_exports(choices: Iterable[str]) -> list[Export]:
    """Each choice is a name, or several with commas between."""
    names = dict.fromkeys(name.strip().lower() for choice in choices for name in choice.split(","))
    for name in names:
        if name not in NAMES:
            raise InputError(
                f'export (--export): there is no format "{name}"; choose from {", ".join(NAMES)}'
            )
    modules = [import_module(f"{__name__}.{name}") for name in names]
    return [Export(module.FILES, module.write) for module in modules]
