"""The tables with their types, unrounded."""

from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.writing import writing
from ionsearch.formats.store.results import SEARCH_FILES, OutputFolder

FILES = tuple(name.replace(".tsv", ".parquet") for name in SEARCH_FILES if name.endswith(".tsv"))


def write(exportable: Exportable, folder: OutputFolder) -> None:
    for name, table in exportable.tables.items():
        with writing(folder, f"{name}.parquet") as file:
            table.write_parquet(file.buffer)
