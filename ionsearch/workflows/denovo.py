"""De novo sequencing, from runs to a table of readings."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import polars as pl

from ionsearch import __version__
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.database.enzymes import tell_other_meanings
from ionsearch.formats.exports.mztab import DE_NOVO_FILE, write_readings
from ionsearch.formats.spectra.runs import Run, find_runs, read_spectra
from ionsearch.formats.store.models import read_de_novo, read_models
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.unimod import unimod_of
from ionsearch.matching.de_novo.instruments import (
    ION_TRAP_TOLERANCE,
    read_by_resolution,
    unfamiliar_spectra,
    with_ion_traps_marked,
)
from ionsearch.matching.de_novo.sequencer import Sequencer
from ionsearch.settings import DeNovoSettings, SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.reporters import shown_label
from ionsearch.tables.de_novo import FILE_NAME, reading_counts, reading_rows
from ionsearch.tables.diagnosis import unsought_label
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths

FORMAT_VERSION = 1
FILES = (FILE_NAME, DE_NOVO_FILE, "summary.json", "settings.toml")
TASK_SIZE = 128  # spectra; fewer than a batch, so that a small run fills the cores too


@dataclass(frozen=True)
class DeNovoResult:
    """What `denovo` returns.

    Attributes
    ----------
    readings : polars.DataFrame
        denovo.tsv, as docs/de-novo.md describes it.
    summary : dict
        The contents of summary.json.

    Examples
    --------
    >>> result = ionsearch.denovo("run.mzML")
    >>> result.readings.sort("probability", descending=True, nulls_last=True)
    """

    readings: pl.DataFrame
    summary: dict[str, Any]


def denovo(
    spectra: FilePaths,
    settings: DeNovoSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> DeNovoResult:
    """Read each spectrum's peptide from its peaks alone, without a database.

    Parameters
    ----------
    spectra : path or paths
        Runs, or folders of runs.
    settings : DeNovoSettings, optional
        The modifications, the label, the enzyme and the tolerances. None of the first three is detected.
    out : path, optional
        A folder to write denovo.tsv and denovo.mztab to. Without it, nothing is written.
    journal : Journal, optional
        Receives notices and progress.

    Returns
    -------
    DeNovoResult
        A row for each spectrum, and the summary.

    Examples
    --------
    >>> result = ionsearch.denovo("runs", ionsearch.DeNovoSettings(enzyme="lys-c"), out="readings")
    >>> result.readings.filter(polars.col("probability") >= 0.9)
    """
    settings, journal = settings or DeNovoSettings(), journal or Journal()
    files = find_runs(as_paths(spectra), journal)
    if intact := next((file for file in files if file.format == "msalign"), None):
        raise InputError(
            "holds intact proteins, and denovo reads only peptides; use `ionsearch search`", intact.path
        )
    with nullcontext() if out is None else OutputFolder(out, FILES) as folder:
        with journal.stage("Sequencing spectra"):
            readings, runs = _read_runs(files, settings.as_search, journal)
        summary = {
            "format_version": FORMAT_VERSION,
            "ionsearch_version": __version__,
            "spectra": readings.height,
            "de_novo": reading_counts(readings),
            "runs": runs,
        }
        if folder:
            with journal.stage("Writing results"):
                folder.table(FILE_NAME, readings)
                write_readings(readings, files, settings.as_search, folder)
            folder.json("summary.json", summary | journal.summary())
            folder.text("settings.toml", settings_text(settings))
    return DeNovoResult(readings, summary | journal.summary())


def _read_runs(
    files: list[Run], settings: SearchSettings, journal: Journal
) -> tuple[pl.DataFrame, list[dict[str, Any]]]:
    """The readings, and each run as the summary lists it."""
    tell_other_meanings(settings.enzyme, journal)
    unimod, model = unimod_of(settings, journal), read_de_novo(settings.models, journal)
    sequencer = Sequencer.of(settings, unimod, model, read_models(settings.models).intensity)
    runs: list[dict[str, Any]] = []

    def tasks() -> Iterator[tuple[str, SpectrumBatch]]:
        for file in files:
            size = in_traps = 0
            for batch in map(with_ion_traps_marked, read_spectra(file, journal)):
                size, in_traps = size + batch.size, in_traps + int(batch.low_resolution.sum())
                for notice in (
                    *unsought_label(shown_label(batch.peaks), unimod.rules(settings.all_fixed_mods)),
                    *unfamiliar_spectra(file.name, in_traps > 0, bool(batch.activation.any())),
                ):
                    journal.notice(notice)
                yield from ((file.name, part) for part in batch.split(TASK_SIZE))
            facts = {"run": file.name, "path": str(file.path.absolute()), "format": file.format}
            facts |= {
                "precursor_tol": str(sequencer.precursor_tol),
                "fragment_tol": str(sequencer.fragment_tol),
            }
            if in_traps and not settings.fragment_tol:
                facts["ion_trap_fragment_tol"] = str(ION_TRAP_TOLERANCE)
            runs.append({**facts, "spectra": size, "ion_trap_spectra": in_traps})

    def read(task: tuple[str, SpectrumBatch]) -> pl.DataFrame:
        run, batch = task
        found = sequencer.read(batch) if settings.fragment_tol else read_by_resolution(sequencer, batch)
        return reading_rows(run, batch, found)

    parts = []
    for part in map_in_threads(read, tasks(), settings.threads):
        parts.append(part)
        journal.advance(part.height)
    if not parts:
        skipped = "".join(f"; skipped {count:,} {reason}" for (_, reason), count in journal.skipped.items())
        raise InputError(f"holds no MS2 spectrum that can be sequenced{skipped}", files[0].path)
    return pl.concat(parts, rechunk=True), runs
