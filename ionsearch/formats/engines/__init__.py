"""The results of search engines, told apart by content and brought to one spelling."""

from os import PathLike
from pathlib import Path

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import pepxml, percolator, tables, tandem
from ionsearch.formats.engines.psms import EngineResult, in_one_spelling
from ionsearch.formats.text import read_text

__all__ = ["EngineResult", "read_engine_result"]

# A reader is a module with looks_like(start) and read(path, journal).
_READERS = (pepxml, tandem, tables, percolator)
_IN_FOLDER = ("psms.tsv", "results.sage.tsv", "psm.tsv")
_START_SIZE = 1 << 16


def read_engine_result(
    path: str | PathLike[str], unimod: Unimod, journal: Journal, decoy_prefix: str = ""
) -> EngineResult:
    """Read pepXML, X!Tandem's XML, PIN, or the table or folder of Sage, FragPipe or ionsearch."""
    file = _file_of(Path(path))
    start = read_text(file, _START_SIZE)
    for reader in _READERS:
        if reader.looks_like(start):
            result = in_one_spelling(reader.read(file, journal), file, unimod, journal, decoy_prefix)
            journal.tell(file.name)
            return result
    raise InputError(
        "is not a search result: give pepXML, X!Tandem's XML, PIN, results.sage.tsv, FragPipe's psm.tsv "
        "or our psms.tsv",
        file,
    )


def _file_of(path: Path) -> Path:
    if not path.is_dir():
        return path
    for name in _IN_FOLDER:
        if (path / name).is_file():
            return path / name
    raise InputError(f"this folder holds no {' or '.join(_IN_FOLDER)}; name the result files", path)
