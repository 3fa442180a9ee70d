"""From the reporter ions of PSMs to the intensity of each ion in each channel."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.journal import Journal
from ionsearch.quant.ions import ION, normalised
from ionsearch.quant.reporters import Impurities, Reporters, without_impurities

PSM_COLUMNS = ("run", "spectrum_id", "scan", "peptidoform", "charge", "proteins")
TMT_WIDTH = 0.003  # m/z; half the distance between TMT's N and C channels
ITRAQ_WIDTH = 0.01  # m/z; a guess
_EMPTY_RATIO = 10  # a channel this many times weaker than its unused twin is doubted; a guess


class Channels(NamedTuple):
    """Where reporter ions are looked for."""

    mz: dict[str, float]  # by channel
    width: float  # m/z, to either side


def carried_label(psms: pl.DataFrame) -> str:
    """The label that most PSMs carry; empty if there is none."""
    for name, label in LABELS.items():
        if 2 * psms["peptidoform"].str.contains(f"[{label.modification}]", literal=True).sum() > len(psms):
            return name
    return ""


def channels_of(label: str, used: list[str], kit: Collection[str], tolerance: str | None) -> Channels:
    """`used` are the channels of the samples, and `kit` all that the design or the impurities name.

    A channel that the design leaves out is measured too, because it still spills into its neighbours.
    """
    reporters = LABELS[label].reporters
    ppm, da = Tolerance.parse(tolerance or f"{TMT_WIDTH if 'tmt' in label else ITRAQ_WIDTH}Da")
    # A wide tolerance cannot part N from C, so then only the channels of the kit may claim a peak.
    sought = {name: mz for name, mz in reporters.items() if name in kit or not tolerance}
    return Channels(sought, da + ppm * 1e-6 * reporters[used[0]])


def first_ranked(psms: pl.DataFrame, journal: Journal) -> pl.DataFrame:
    first = psms.filter(rank=1)
    reason = "co-eluting PSMs, whose reporters are another peptide's too"
    journal.skip("the PSMs", reason, psms.height - first.height)
    return first


def reporter_table(psms: pl.DataFrame, found: Reporters, channels: Channels) -> pl.DataFrame:
    """A run's rows of reporters.tsv, but for `is_used`."""
    heights = pl.DataFrame(
        np.where(found.heights > 0, found.heights, np.nan), list(channels.mz), orient="row"
    )
    described = psms.select(*PSM_COLUMNS, ms_level=found.ms_level, purity=pl.Series(found.purity))
    return described.hstack(heights).fill_nan(None)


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


def channel_intensities(
    spectra: pl.DataFrame, samples: pl.DataFrame, lot: Impurities | None, normalise: bool
) -> pl.DataFrame:
    """The sum of each ion's spectra, in each run and channel of `samples`."""
    names = lot.channels if lot else samples["channel"].unique(maintain_order=True).to_list()
    heights = spectra.select(names).fill_null(0).to_numpy()
    amounts = pl.DataFrame(without_impurities(heights, lot.shares) if lot else heights, names, orient="row")
    ions = (
        spectra.select("run", *ION)
        .hstack(amounts)
        .unpivot(names, index=["run", *ION], variable_name="channel", value_name="intensity")
        .join(samples, on=["run", "channel"], how="semi")
        .group_by("run", *ION, "channel", maintain_order=True)
        .agg(pl.col("intensity").sum())
        .filter(pl.col("intensity") > 0)
    )
    if normalise and ions.height:
        ions = pl.concat(normalised(own, "channel") for own in ions.partition_by("run"))
    return ions
