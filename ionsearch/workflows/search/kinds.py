"""Whether a search is of peptides or of intact proteins, and whether its settings fit that."""

from dataclasses import replace
from typing import TypeVar

from ionsearch.core.errors import InputError
from ionsearch.formats.exports import chosen_exports
from ionsearch.formats.spectra.runs import Run, is_top_down
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.matching.proteoforms.features import PROTEOFORM_MEANINGS
from ionsearch.settings import SearchSettings
from ionsearch.settings.declarations import is_unset
from ionsearch.workflows.results.assess import check_settings

AnySearch = TypeVar("AnySearch", bound=SearchSettings)


def checked_for(settings: AnySearch, runs: list[Run]) -> AnySearch:
    """With `top_down` set if the runs ask for it. What cannot work is refused."""
    if not is_top_down(runs, settings.top_down):
        check_settings(settings, FEATURE_NAMES)
        return settings
    for_peptides = {
        "--glycans": settings.glycans,
        "--de-novo": settings.de_novo,
        "--label": settings.label,
        "--scheduler": settings.scheduler,
        "--index": settings.index_folder,
        "--semi-specific": settings.semi_specific,
        "--enzyme": not is_unset(settings.enzyme),
    }
    if given := [flag for flag, value in for_peptides.items() if value]:
        raise InputError(f"a top-down search cannot use {' or '.join(given)}; leave that out")
    chosen_exports(settings.export, is_top_down=True)
    check_settings(settings, list(PROTEOFORM_MEANINGS))
    return replace(settings, top_down=True)
