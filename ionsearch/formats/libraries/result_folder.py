"""An earlier ionsearch result, with the spectra that it was searched from."""

from pathlib import Path

import polars as pl

from ionsearch.chemistry.glycans import TAG_PREFIX
from ionsearch.chemistry.placed import is_sure
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import first_place
from ionsearch.formats.libraries.entries import Entries, Entry
from ionsearch.formats.spectra.batching import RawPeaks
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.formats.store.identified import PSMS, read_search

MIN_SITE_PROBABILITY = 0.75  # the customary bar for a "class I" site


def read_entries(folder: Path, journal: Journal) -> Entries:
    if not (folder / PSMS).is_file():
        raise InputError("is a folder, but no ionsearch result; name the library files in it", folder)
    search = read_search(folder)
    if search.settings.top_down:
        raise InputError("is of a top-down search, and the models are of peptides", folder)
    first = search.psms.filter(~pl.col("is_decoy"), pl.col("q_value") <= search.settings.fdr, rank=1)
    plain = first.filter(~pl.col("peptidoform").str.contains(TAG_PREFIX, literal=True))
    named = plain.filter(is_sure(search.settings.fdr))
    sure = named.filter(pl.col("site_probability").fill_null(1) >= MIN_SITE_PROBABILITY)
    journal.skip(folder.name, "PSMs that are not accepted first ranks", len(search.psms) - len(first))
    for reason, before, after in (
        ("a glycan", first, plain),
        ("an unsure modification", plain, named),
        ("a modification of uncertain site", named, sure),
    ):
        lost = before.join(after, on=["run", "spectrum_id"], how="anti", maintain_order="left")
        journal.skip(folder.name, f"PSMs with {reason}", len(before) - len(after), first_place(lost))
    sure = sure.select("run", "spectrum_id", "peptidoform", "charge")
    for run, path in search.locate(sure["run"].unique(maintain_order=True), ()).items():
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
        journal.skip(
            folder.name, f"PSMs whose spectrum is not in {path.name}", len(wanted), next(iter(wanted), "")
        )
