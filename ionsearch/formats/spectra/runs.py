"""From the paths that a user gives to runs, and from a run to its spectra."""

import glob
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mgf, ms2, msalign, mzml, mzxml
from ionsearch.formats.spectra.batching import Spectrum, in_batches
from ionsearch.formats.spectra.scans import fragment_spectra
from ionsearch.formats.spectra.vendor import bruker, library, thermo
from ionsearch.formats.text import encoding_doubt, read_tail, read_text
from ionsearch.spectra.batch import SpectrumBatch

# A reader is a module with looks_like(start), is_whole(tail) and read_scans(path, name, journal).
_READERS = {"mzML": mzml, "mzXML": mzxml, "msalign": msalign, "MGF": mgf, "MS2": ms2}
# A vendor's reader has is_run(path), check(path) and read_scans.
_VENDORS = {"raw": thermo, "d": bruker}
_FORMATS = "mzML, mzXML, MGF, MS2 or msalign"
_NOT_READ = ("mzmlb", "mz5")
_OPEN_EXTENSION = re.compile(rf"\.({'|'.join([*_READERS, *_NOT_READ])})(\.gz)?$", re.I)
EXTENSION = re.compile(rf"{_OPEN_EXTENSION.pattern}|\.({'|'.join(_VENDORS)})$", re.I)
_FRAGMENT_MASSES = re.compile(r"(.+)_ms2\.msalign(\.gz)?", re.I)
_VENDOR_SUFFIXES = {".raw", ".d", ".wiff", ".wiff2", ".tdf", ".tdf_bin", ".baf", ".lcd"}
_CONVERT = "convert it to mzML with ProteoWizard's msconvert"
_START_SIZE = 1 << 18


class Run(NamedTuple):
    name: str  # unique among the runs found together
    path: Path
    format: str  # a key of _READERS, told by content, or of _VENDORS


def find_runs(paths: Iterable[str | PathLike[str]], journal: Journal | None = None) -> list[Run]:
    """The runs in these files, folders and wildcards, each once, checked as far as their two ends show."""
    files: dict[Path, Path] = {}
    for path in paths:
        for file in _expand(Path(path)):
            files.setdefault(file.resolve(), file)
    if (companions := _companions(list(files.values()))) and len(companions) < len(files):
        files = {key: file for key, file in files.items() if file not in companions}
        if journal:
            first = min(companions).name
            journal.notice(f"Passed over msalign files of MS1 scans: {len(companions):,} (first {first}).")
    if not files:
        raise InputError("no file of spectra was given")
    found = list(files.values())
    return [Run(name, file, _format_of(file)) for name, file in zip(_names(found), found, strict=True)]


def is_top_down(runs: list[Run], is_asked: bool) -> bool:
    """msalign holds only intact proteins, so it needs no flag."""
    intact = [run for run in runs if run.format == "msalign"]
    if intact and not is_asked and (other := next((run for run in runs if run not in intact), None)):
        raise InputError(
            f"holds intact proteins, and {other.path.name} may hold peptides; search them apart, "
            "or add --top-down if all runs are of intact proteins",
            intact[0].path,
        )
    return is_asked or bool(intact)


def read_spectra(run: Run, journal: Journal) -> Iterator[SpectrumBatch]:
    """The run's MS2 spectra, streamed. A run with none gives no batch and a notice."""
    if run.format in _READERS and (doubt := encoding_doubt(run.path)):
        journal.notice(doubt)
    spectra = fragment_spectra(read_scans(run, journal), run.name, run.path, journal)
    return in_batches(spectra, run.name, run.path, journal)


def read_scans(run: Run, journal: Journal) -> Iterator[Spectrum]:
    """Of every level, in file order and as the file gives them."""
    return (_READERS | _VENDORS)[run.format].read_scans(run.path, run.name, journal)


def is_vendor_run(path: Path) -> bool:
    return any(reader.is_run(path) for reader in _VENDORS.values())


def run_files(path: Path) -> list[Path]:
    """The files that hold a run: itself, or those of a .d folder that are read."""
    return [path / name for name in bruker.FILES] if bruker.is_run(path) else [path]


def _companions(files: list[Path]) -> set[Path]:
    """TopFD and FLASHDeconv write a_ms1.msalign beside a_ms2.msalign."""
    return {file for file in files if re.search(r"_ms1\.msalign(\.gz)?$", file.name, re.I)}


def _expand(path: Path) -> list[Path]:
    try:
        if any(mark in str(path) for mark in "*?[") and not path.exists():  # Windows leaves wildcards to us
            if not (matches := sorted(glob.glob(str(path), recursive=True))):  # noqa: PTH207
                raise InputError("no such file, and none matches it as a pattern", path)
            return [file for match in matches for file in _expand(Path(match))]
        if is_vendor_run(path):
            return [path]
        if path.name in bruker.FILES and bruker.is_run(folder := path.absolute().parent):
            return [folder]
        if not path.is_dir():
            if path.exists() and path.suffix.lower() in _VENDOR_SUFFIXES:
                raise library.not_read(path)
            return [path]
        if bruker.is_run(path.resolve()):  # given as "." or by a link
            return [path.resolve()]
        inside = sorted(file for file in path.iterdir() if not file.name.startswith("."))
        if runs := _runs_among(inside):
            return runs
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from None
    for candidate in path, *inside:
        if candidate.suffix.lower() in _VENDOR_SUFFIXES:
            raise library.not_read(candidate)
    raise InputError(f"this folder holds no {_FORMATS} files, and no .raw or .d", path)


def _runs_among(files: list[Path]) -> list[Path]:
    """Each run once: a converted file, such as a.mzML or a_calibrated.mzML, stands for a.raw.

    Likewise, a_ms2.msalign stands for a.mzML.
    """
    converted = [file for file in files if _OPEN_EXTENSION.search(file.name) and not file.is_dir()]
    deconvoluted = {found[1] for file in converted if (found := _FRAGMENT_MASSES.fullmatch(file.name))}
    converted = [file for file in converted if _OPEN_EXTENSION.sub("", file.name) not in deconvoluted]
    if converted and not library.is_installed():
        return converted
    originals = [file for file in files if is_vendor_run(file)]
    stems = {file.stem.casefold() for file in originals}
    replaced = set()
    for name in (file.name.casefold() for file in converted):
        starts = {name[: mark.start()] for mark in re.finditer(r"[-_. ]", name)}
        replaced.add(max(starts & stems, key=len, default=""))  # a_2.mzML is of a_2.raw, if there is one
    return sorted(converted + [file for file in originals if file.stem.casefold() not in replaced])


def _format_of(path: Path) -> str:
    for name, vendor in _VENDORS.items():
        if vendor.is_run(path):
            vendor.check(path)
            return name
    if path.exists() and not path.is_file():
        raise InputError("is a pipe or a device; save the spectra to a file", path)
    extension = _OPEN_EXTENSION.search(path.name)
    if extension and extension[1].lower() in _NOT_READ and path.exists():
        raise InputError(f"{extension[1]} is not read; {_CONVERT}", path)
    start = read_text(path, _START_SIZE)
    for name, reader in _READERS.items():
        if reader.looks_like(start):
            if extension and extension[1].lower() != name.lower():
                raise InputError(f"holds {name}, not {extension[1]}; give it the extension .{name}", path)
            if (tail := read_tail(path)) is not None and not reader.is_whole(tail):
                raise InputError(f"is cut short: it does not end as {name} does; copy it again", path)
            return name
    hint = "; it looks like FASTA, which goes after --fasta" if start.lstrip().startswith(">") else ""
    raise InputError(f"holds no spectra in {_FORMATS}{hint}", path)


def _names(files: list[Path]) -> list[str]:
    """File names without extensions. Those that clash get their folder in front, or else a number."""
    stems = [EXTENSION.sub("", file.name) or file.name for file in files]
    uses = Counter(stem.casefold() for stem in stems)  # names become file names, on any system
    names, taken = [], {stem for stem, count in uses.items() if count == 1}
    for stem, file in zip(stems, files, strict=True):
        name = stem
        if uses[stem.casefold()] > 1:
            name = base = f"{file.absolute().parent.resolve().name}_{stem}"
            number = 1
            while name.casefold() in taken:
                number += 1
                name = f"{base}_{number}"
            taken.add(name.casefold())
        names.append(
            name.encode(errors="backslashreplace").decode().replace("\\", "_")
        )  # it may not be Unicode
    return names
