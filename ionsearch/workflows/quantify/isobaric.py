"""The steps of quantification by isobaric labels."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.formats.quant.reporter_scans import read_reporters
from ionsearch.quant.isobaric import (
    channel_intensities,
    channels_of,
    doubt_channels,
    first_ranked,
    reporter_table,
    with_is_used,
)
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
    reporters, samples = LABELS[label].reporters, design.filter("is_used").select("run", "channel")
    used = [name for name in reporters if name in samples["channel"]]
    lot = read_impurities(settings.impurities, reporters, used) if settings.impurities else None
    kit = {*design["channel"], *(lot.channels if lot else ())}
    channels = channels_of(label, used, kit, settings.reporter_tol)
    first = first_ranked(psms, journal)

    def measure(run: str) -> pl.DataFrame:
        own = first.filter(run=run)
        return reporter_table(own, read_reporters(own, runs[run], channels), channels)

    parts = []
    with journal.stage("Measuring reporter ions", len(runs)):
        for part in map_in_threads(measure, runs, settings.threads):
            parts.append(part)
            journal.advance(1)
    spectra = with_is_used(pl.concat(parts), used, settings.min_purity, journal)
    doubt_channels(spectra, used, journal)
    return channel_intensities(spectra.filter("is_used"), samples, lot, settings.normalise), spectra
