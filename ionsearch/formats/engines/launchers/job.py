"""What every engine is asked to do, and the scratch folder in which it does so."""

import gzip
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.unimod import Rule
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import Cut, Enzyme
from ionsearch.formats.spectra.runs import Run, run_files
from ionsearch.settings import SearchSettings

FASTA = "benchmark.fasta"
DECOY_PREFIX = "rev_"
ISOTOPE_ERRORS = (0, 1, 2)

_GZIP_MARK = b"\x1f\x8b"


class Job(NamedTuple):
    """Files are named from the scratch folder, so no user's path has to survive a settings format."""

    spectra: list[str]
    settings: SearchSettings  # with threads and both tolerances decided
    fixed: dict[str, float]  # by residue, or "n" or "c" for an end of the peptide
    variable: list[Rule]

    @property
    def precursor(self) -> Tolerance:
        return Tolerance.parse(str(self.settings.precursor_tol))

    @property
    def fragment(self) -> Tolerance:
        return Tolerance.parse(str(self.settings.fragment_tol))


class Launch(NamedTuple):
    command: list[str]
    settings_file: str
    settings_text: str
    results: list[str]
    environment: dict[str, str]


def cut_of(enzyme: Enzyme) -> Cut:
    """One rule. It has no residues if all bonds or none are cut, which each engine marks in its own way."""
    return Cut("") if enzyme.cuts_nothing else enzyme.only_cut()


def check_formats(runs: Sequence[Run], engine: str, formats: Sequence[str]) -> None:
    for run in runs:
        if run.format not in formats:
            cure = "convert it to mzML with ProteoWizard's msconvert"
            raise InputError(f"is {run.format}, which {engine} does not read; {cure}", run.path)


def staged_name(run: Run) -> str:
    return f"spectra/{run.name}.{run.format.lower() if run.format.isupper() else run.format}"


@contextmanager
def scratch_folder(inside: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=inside, ignore_cleanup_errors=True) as name:
        yield Path(name).absolute()


def stage_spectra(runs: Sequence[Run], scratch: Path) -> None:
    """Plain copies, as MSFragger reads no gzip and writes its results beside the spectra."""
    for run in runs:
        copy = scratch / staged_name(run)
        copy.parent.mkdir(exist_ok=True)
        if run.path.is_dir():
            copy.mkdir()
            for part in run_files(run.path):
                shutil.copyfile(part, copy / part.name)
            continue
        with run.path.open("rb") as file, copy.open("wb") as target:
            is_packed = file.peek(2).startswith(_GZIP_MARK)
            shutil.copyfileobj(gzip.GzipFile(fileobj=file) if is_packed else file, target)
