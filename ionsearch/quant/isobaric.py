"""From the reporter ions of PSMs to the intensity of each ion in each channel."""

from collections.abc import Collection

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.core.journal import Journal
from ionsearch.quant.ions import ION, normalised
from ionsearch.quant.reporter_channels import Reading
from ionsearch.quant.reporters import Impurities, ReporterPeaks, spill_matrix, without_impurities
from ionsearch.quant.rollup import MIN_SHARED_IONS

PSM_COLUMNS = ("run", "spectrum_id", "scan", "peptidoform", "charge", "proteins")
_EMPTY_RATIO = 10  # a channel this much weaker than its unused twin, or than the rest, is doubted; a guess


def carried_label(psms: pl.DataFrame) -> str:
    """The label that most PSMs carry; empty if there is none."""
    for name, label in LABELS.items():
        if 2 * psms["peptidoform"].str.contains(f"[{label.modification}]", literal=True).sum() > len(psms):
            return name
    return ""


def first_ranked(psms: pl.DataFrame, journal: Journal) -> pl.DataFrame:
    first = psms.filter(rank=1)
    reason = "co-eluting PSMs, whose reporters are another peptide's too"
    journal.skip("the PSMs", reason, psms.height - first.height)
    return first


def reporter_table(psms: pl.DataFrame, peaks: ReporterPeaks, reading: Reading) -> pl.DataFrame:
    """A run's rows of reporters.tsv, but for `is_used`."""
    heights = np.where(reading.heights > 0, reading.heights, np.nan)
    described = psms.select(*PSM_COLUMNS, ms_level=peaks.ms_level, purity=pl.Series(peaks.purity))
    return described.hstack(pl.DataFrame(heights, list(reading.mz), orient="row")).fill_nan(None)


def sample_amounts(reading: Reading, used: Collection[str], lot: Impurities) -> pl.DataFrame:
    """For each PSM, the amount of each `used` channel that could be read, with the impurities taken out."""
    amounts, names = reading.heights.copy(), list(reading.mz)
    for rows, sought, width in reading.parts if lot else ():
        # A channel that the design leaves out still spills into its neighbours.
        known = {name: reading.mz[name] for name in sought if name in lot or name in used}
        cells = np.ix_(rows, np.array([names.index(name) for name in known], int))
        if known:
            amounts[cells] = without_impurities(amounts[cells], spill_matrix(lot, known, width))
    amounts[:, [name in reading.mixed for name in names]] = 0
    return pl.DataFrame(amounts, names, orient="row")


def with_is_used(spectra: pl.DataFrame, used: list[str], min_purity: float, journal: Journal) -> pl.DataFrame:
    """A spectrum is used if it has a reporter ion of some sample, and is not known to be impure."""
    has_reporters = pl.any_horizontal(pl.col(used).is_not_null())
    is_pure = pl.col("purity").fill_null(1) >= min_purity
    journal.skip("the PSMs", "PSMs without reporter ions", spectra.filter(~has_reporters).height)
    impure = spectra.filter(has_reporters, ~is_pure).height
    journal.skip("the PSMs", f"PSMs with a purity below {min_purity:g}", impure)
    if min_purity and (unknown := spectra["purity"].null_count()):
        journal.notice(f"{unknown:,} PSMs have no MS1 peaks to tell their purity, and are all kept.")
    return spectra.with_columns(is_used=has_reporters & is_pure)


def doubt_channels(spectra: pl.DataFrame, used: list[str], journal: Journal) -> None:
    """Gives notice where the design seems to have mistaken an N channel for a C one, or the reverse."""
    for name in used:
        twin = name.translate(str.maketrans("NC", "CN"))
        if twin in spectra and twin not in used and spectra[twin].sum() > _EMPTY_RATIO * spectra[name].sum():
            journal.notice(
                f"{name} is all but empty, and {twin} is not; if that is the sample, write {twin}."
            )


def doubt_faint_channels(spectra: pl.DataFrame, samples: pl.DataFrame, journal: Journal) -> None:
    """Gives notice where normalising would raise what looks like noise to the level of the samples."""
    names = [name for name in spectra.columns if name in samples["channel"]]
    signal = pl.col("signal")
    sums = (
        spectra.filter("is_used")
        .unpivot(names, index="run", variable_name="channel", value_name="signal")
        .join(samples, on=["run", "channel"], how="semi")
        .group_by("run", "channel", maintain_order=True)
        .agg(signal.sum(), is_scaled=signal.count() >= MIN_SHARED_IONS)
    )
    # The strongest channel may be a carrier, beside which every sample is faint.
    faint = sums.filter("is_scaled", _EMPTY_RATIO * signal < signal.top_k(2).min().over("run"))
    if faint.height:
        journal.notice(
            f"Normalising raises channels that have under 1/{_EMPTY_RATIO} of the others' signal: "
            f"{', '.join(faint['channel'].unique(maintain_order=True))} (first in {faint['run'][0]}). "
            'If they hold no sample, give them the condition "empty" in a design; '
            "if they are meant to be faint, use --no-normalise."
        )


def channel_intensities(
    spectra: pl.DataFrame, amounts: pl.DataFrame, samples: pl.DataFrame, normalise: bool
) -> pl.DataFrame:
    """The sum of each ion's used spectra, in each run and channel of `samples`."""
    names = [name for name in amounts.columns if name in samples["channel"]]
    ions = (
        spectra.select("run", *ION)
        .hstack(amounts)
        .filter(spectra["is_used"])
        .unpivot(names, index=["run", *ION], variable_name="channel", value_name="intensity")
        .join(samples, on=["run", "channel"], how="semi")
        .group_by("run", *ION, "channel", maintain_order=True)
        .agg(pl.col("intensity").sum())
        .filter(pl.col("intensity") > 0)
    )
    if normalise and ions.height:
        ions = pl.concat(normalised(own, "channel") for own in ions.partition_by("run"))
    return ions
