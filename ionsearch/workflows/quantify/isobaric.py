"""The steps of quantification by isobaric labels."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.formats.quant.reporter_scans import read_reporters
from ionsearch.quant.isobaric import (
    channel_intensities,
    doubt_channels,
    doubt_faint_channels,
    first_ranked,
    reporter_table,
    sample_amounts,
    with_is_used,
)
from ionsearch.quant.reporter_channels import read_channels
from ionsearch.settings import QuantifySettings


def measure_reporters(
    psms: pl.DataFrame,
    runs: Mapping[str, Path],
    label: str,
    design: pl.DataFrame,
    settings: QuantifySettings,
    journal: Journal,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ions by run and channel, and each spectrum's reporters as they were measured."""
    kit, samples = LABELS[label], design.filter("is_used")
    reporters, first = kit.all_reporters, first_ranked(psms, journal)
    # Without a design, every channel is a sample until the spectra say otherwise.
    stated = samples.drop_nulls("condition")
    named = [name for name in reporters if name in stated["channel"]]
    lot = read_impurities(settings.impurities, reporters, named, journal) if settings.impurities else {}

    def measure(run: str) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
        own, quiet, path = first.filter(run=run), QuietJournal(), runs[run]
        conditions = dict(stated.filter(run=run).select("channel", "condition").iter_rows())
        peaks = read_reporters(own, path, kit, quiet)
        reading = read_channels(peaks, kit, conditions, lot, settings.reporter_tol, path.name, quiet)
        quiet.tell(path.name)
        amounts = sample_amounts(reading, conditions or reporters, lot)
        return reporter_table(own, peaks, reading), amounts, quiet.notices

    tables, amounts = [], []
    with journal.stage("Measuring reporter ions", len(runs)):
        for table, own_amounts, notices in map_in_threads(measure, runs, settings.threads):
            tables.append(table)
            amounts.append(own_amounts)
            journal.absorb(notices, ())
            journal.advance(1)
    spectra = pl.concat(tables, how="diagonal")
    spectra = with_is_used(
        spectra, named or [n for n in reporters if n in spectra], settings.min_purity, journal
    )
    doubt_channels(spectra, named, journal)
    if settings.normalise:
        doubt_faint_channels(spectra, samples, journal)
    corrected = pl.concat(amounts, how="diagonal")
    return channel_intensities(spectra, corrected, samples, settings.normalise), spectra
