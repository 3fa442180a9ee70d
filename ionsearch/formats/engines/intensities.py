"""FragPipe's psm.tsv files, with the precursor intensities that its own quantification wrote in them."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import tables
from ionsearch.formats.engines.psms import COLUMNS, first_place, in_one_spelling
from ionsearch.formats.text import excerpt, read_text

_NEEDED = {"Spectrum", "Peptide", "Assigned Modifications"}
_NUMBERS = {"Intensity": "intensity", "Protein Start": "protein_start"}
_KEPT = (*COLUMNS, *_NUMBERS.values())
_START_SIZE = 1 << 16


def read_intensities(paths: Sequence[Path], unimod: Unimod, journal: Journal) -> pl.DataFrame:
    """The target PSMs, whose first protein is FragPipe's choice. An intensity of 0 becomes null."""
    files = {file.resolve(): file for path in paths for file in _files_of(path)}
    file_of: dict[str, Path] = {}
    parts = []
    for file in files.values():
        parts.append(_read(file, unimod, journal))
        for run in parts[-1]["run"].unique(maintain_order=True):
            if file_of.setdefault(run, file) != file:
                raise InputError(f"holds the run {excerpt(run)}, as {file_of[run]} does; give only one", file)
    blank = [file for file, part in zip(files.values(), parts, strict=True) if not part["intensity"].count()]
    if 0 < len(blank) < len(parts):
        raise InputError("has no intensity above 0, though other files do; quantify it in FragPipe", blank[0])
    return pl.concat(parts)


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    for folders in "", "*/":  # FragPipe gives each experiment a folder
        found = [file for end in ("", ".gz") for file in path.glob(f"{folders}*psm.tsv{end}")]
        if files := sorted(file for file in found if not file.name.startswith(".")):
            return files
    raise InputError("this folder holds neither a search's psms.tsv nor FragPipe's psm.tsv", path)


def _read(file: Path, unimod: Unimod, journal: Journal) -> pl.DataFrame:
    if absent := _NEEDED - set(read_text(file, _START_SIZE).partition("\n")[0].split("\t")):
        cause = f"has no column {min(absent)}"
        raise InputError(f"{cause}; give one result folder, or FragPipe's psm.tsv with intensities", file)
    found = in_one_spelling(tables.read(file, journal, _NUMBERS), file, unimod, journal, "").psms
    intensity = pl.col("intensity")
    found = found.filter(~pl.col("is_decoy")).select(_KEPT)
    found = found.with_columns(pl.when(intensity.is_finite() & (intensity > 0)).then(intensity))
    if found["intensity"].count():
        blank = found.filter(intensity.is_null())
        journal.skip(file.name, "PSMs without an intensity", blank.height, first_place(blank))
    journal.tell(file.name)
    return found
