"""The learned score, for `--saved-model`."""

from ionsearch.formats.exports import Exportable
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.score_model import FILE_NAME, scorer_text

FILES = (FILE_NAME,)


def write(exportable: Exportable, folder: OutputFolder) -> None:
    folder.text(FILE_NAME, scorer_text(exportable.scorer))
