"""FragPipe's psm.tsv files, with the precursor intensities that its own quantification wrote in them."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.chemistry.proforma import parse_own
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import tables
from ionsearch.formats.engines.fragger_params import WIDEST_CLOSED
from ionsearch.formats.engines.psms import COLUMNS, first_place, in_one_spelling
from ionsearch.formats.text import excerpt, read_text

_NEEDED = {"Spectrum", "Peptide", "Assigned Modifications"}
_NUMBERS = {"Intensity": "intensity", "Protein Start": "protein_start"}
_KEPT = (*COLUMNS, *_NUMBERS.values())
_START_SIZE = 1 << 16
_WIDEST_ERROR = 0.1  # daltons, as 20 ppm of 5,000 Da
_DEAMIDATION = 0.984016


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
    found = _with_open_shifts(found, unimod)
    shifted = found.drop_nulls("modification_mass")
    remark = "PSMs with a Delta Mass of an open search, measured apart from their plain peptides"
    journal.guess(file.name, remark, shifted.height, first_place(shifted))
    journal.tell(file.name)
    return found


def _with_open_shifts(psms: pl.DataFrame, unimod: Unimod) -> pl.DataFrame:
    """An open search spells a shifted peptide as the plain one. Here it gains its shift, without a site."""
    shift, form = pl.col("mass_shift"), pl.col("peptidoform")
    is_large = shift.abs() > WIDEST_CLOSED
    forms = psms.filter(is_large)["peptidoform"].unique()
    masses = {text: parse_own(text, unimod).mass for text in forms}
    spelled = form.replace_strict(masses, default=None, return_dtype=pl.Float64)
    # MSFragger can list a shift among the assigned modifications, and still report it as Delta Mass.
    is_listed = ((pl.col("precursor_mz") - PROTON) * pl.col("charge") - spelled).abs() <= WIDEST_CLOSED
    error = (shift - (shift / ISOTOPE_STEP).round() * ISOTOPE_STEP).abs()
    is_no_isotope = (error > _WIDEST_ERROR) | ((shift - _DEAMIDATION).abs() < error)
    # In a closed search, a small difference is only the error of the precursor.
    is_shifted = pl.when(is_large).then(~is_listed.fill_null(False)).otherwise(is_no_isotope & bool(masses))
    psms = psms.with_columns(modification_mass=pl.when(is_shifted & shift.is_finite()).then(shift))
    tags = ["" if mass is None else f"{{{mass:+.4f}}}" for mass in psms["modification_mass"]]
    return psms.with_columns(peptidoform=pl.Series(tags, dtype=pl.String) + psms["peptidoform"])
