"""An earlier ionsearch result, with the spectra that it was searched from."""

import json
from pathlib import Path, PureWindowsPath

import polars as pl

from ionsearch.errors import InputError
from ionsearch.formats.batching import RawPeaks
from ionsearch.formats.libraries.entries import Entries, Entry
from ionsearch.formats.runs import find_runs, read_spectra
from ionsearch.formats.tables import read_table
from ionsearch.formats.text import read_text
from ionsearch.journal import Journal

MIN_SITE_PROBABILITY = 0.75


def read_entries(folder: Path, journal: Journal) -> Entries:
    if not (folder / "summary.json").is_file():
        raise InputError("is a folder, but no ionsearch result; name the library files in it", folder)
    try:
        summary = json.loads(read_text(folder / "summary.json"))
        fdr, stated = float(summary["fdr"]), {run["run"]: run["path"] for run in summary["runs"]}
        matches = read_table(folder / "psms.tsv", {"site_probability": pl.Float64, "rt": pl.Float64})
        accepted = matches.filter(pl.col("rank") == 1, ~pl.col("is_decoy"), pl.col("q_value") <= fdr)
        sure = accepted.filter(pl.col("site_probability").fill_null(1) >= MIN_SITE_PROBABILITY)
        sure = sure.select("run", "spectrum_id", "peptidoform", "charge")
        paths = {run: _find(stated[run], folder) for run in sure["run"].unique(maintain_order=True)}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, pl.exceptions.PolarsError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(f"is not a usable search result ({cause}); search again", folder) from None
    journal.skip(folder.name, "matches that are not accepted first ranks", len(matches) - len(accepted))
    journal.skip(folder.name, "matches with a modification of uncertain site", len(accepted) - len(sure))
    for run, path in paths.items():
        wanted = {name: (form, charge) for _, name, form, charge in sure.filter(run=run).iter_rows()}
        # The search has already said what the run lacks.
        for batch in read_spectra(find_runs([path])[0], Journal()):
            for place, name in enumerate(batch.spectrum_id):
                if name in wanted:
                    form, charge = wanted.pop(name)
                    own = slice(*batch.peaks.offsets[place : place + 2])
                    peaks = RawPeaks(batch.peaks.mz[own], batch.peaks.intensity[own])
                    yield Entry(
                        form or "", charge, batch.precursor_mz[place], peaks, (), batch.rt[place], run
                    )
        journal.skip(folder.name, f"matches whose spectrum is not in {path.name}", len(wanted))


def _find(stated: str, folder: Path) -> Path:
    name = PureWindowsPath(stated).name  # splits at either kind of slash
    for path in Path(stated), folder / name, folder.resolve().parent / name:
        if path.is_file():
            return path
    raise InputError(f"its spectra are no longer at {stated}; put {name} in or beside this folder", folder)
