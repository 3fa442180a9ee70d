"""Which channels a run's analyser can part, and which peak belongs to each."""

from collections.abc import Collection, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.labels import Label, unpaired_name
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Bools, Doubles
from ionsearch.core.journal import Journal
from ionsearch.quant.reporters import ReporterPeaks, tallest_peaks

# In m/z, to either side.
TMT_WIDTH = 0.003  # half the distance between TMT's N and C channels
ITRAQ_WIDTH = 0.01  # a guess
ION_TRAP_WIDTH = 0.3  # a guess, short of half the distance between two masses
_SHARP_WIDTH = 0.0007  # a quarter of the distance between a deuterated channel and its twin
_SPILL_WIDTH = 0.0014  # half of that distance
_NOMINAL_WIDTH = 0.5
_BLURRED_WIDTH = 0.05  # a user who asks for this tolerance has no finer analyser; a guess
_ION_TRAP_SCATTER = 0.01  # median deviation of a reporter's m/z; a guess, ten times an Orbitrap's

_SHOWN_SHARE = 0.2  # of the spectra with peaks near reporters; a guess


class Part(NamedTuple):
    """The PSMs of a run that one kind of analyser measured."""

    psms: Bools
    channels: list[str]  # that were sought
    spill_width: float  # m/z within which an impurity adds to a channel


class Reading(NamedTuple):
    """The reporter ions of one run."""

    mz: dict[str, float]  # by channel
    heights: Doubles  # [PSM, channel]; 0 where there is no peak
    parts: list[Part]
    mixed: list[str]  # channels that hold the sum of different conditions


def read_channels(
    peaks: ReporterPeaks,
    label: Label,
    conditions: Mapping[str, str],
    kit: Collection[str],
    tolerance: str | None,
    source: str,
    journal: Journal,
) -> Reading:
    """`conditions` are those of the design's channels, if there is one. `kit` are others known to exist."""
    mz, is_tmt = label.all_reporters, "126" in label.reporters
    centred = _centred(peaks, mz["126"]) if label.deuterated else peaks
    shown = _shown(centred, mz)
    is_deuterated = any(name in shown or name in conditions for name in label.deuterated)
    if not is_deuterated:
        mz = label.reporters
    elif not label.deuterated.keys() & conditions:
        journal.notice("The spectra show TMTpro's deuterated channels, so all 35 are kept apart.")
    groups = [list(group) for _, group in groupby(mz, key=lambda name: name[:3])]
    ppm, da = Tolerance.parse(tolerance or f"{TMT_WIDTH if is_tmt else ITRAQ_WIDTH}Da")
    width = da + ppm * 1e-6 * min(mz.values())
    is_blurred = not shown and (
        width >= _BLURRED_WIDTH or _scatter(peaks, label.reporters) > _ION_TRAP_SCATTER
    )
    is_coarse = peaks.in_ion_trap | is_blurred

    # Errors as large as the tolerance would give peaks to twins that the kit lacks.
    is_open = not is_tmt or width <= TMT_WIDTH or not (conditions or kit)
    sought = [name for name in mz if is_open or name in conditions or name in shown or name in kit]
    heights = _heights(centred if is_deuterated else peaks, mz, sought, width) * ~is_coarse[:, None]
    parts = [Part(~is_coarse, sought, _SPILL_WIDTH if is_tmt else _NOMINAL_WIDTH)]
    if not (coarse := np.intersect1d(peaks.psm, np.flatnonzero(is_coarse)).size):
        return Reading(mz, heights, parts, [])

    present = [[name for name in group if name in (conditions or shown or kit)] for group in groups]
    if shown and any(len(names) > 1 for names in present):
        journal.notice(
            f"{coarse:,} PSMs of {source} have reporters from an ion trap, which cannot part the channels "
            "that its other scans do. They are left out."
        )
        return Reading(mz, heights, parts, [])
    names = [
        own[0] if own else unpaired_name(int(group[0][:3]))
        for own, group in zip(present, groups, strict=True)
    ]
    width = width if tolerance else ION_TRAP_WIDTH
    heights += _heights(peaks, mz, names, width) * is_coarse[:, None]
    journal.notice(
        f"Reporter ions with the resolution of an ion trap are read within {width:.2g} m/z."
        + is_tmt * " Channels of one nominal mass, such as 127N and 127C, are one there."
    )
    mixed = _mixed(present, conditions, journal)
    return Reading(mz, heights, [*parts, Part(is_coarse, names, _NOMINAL_WIDTH)], mixed)


def _heights(peaks: ReporterPeaks, mz: Mapping[str, float], sought: list[str], width: float) -> Doubles:
    """For all channels of `mz`, of which only the sought ones claim peaks."""
    heights, is_sought = np.zeros((len(peaks.purity), len(mz))), [name in sought for name in mz]
    if sought:
        heights[:, is_sought], _ = tallest_peaks(peaks, np.array(list(mz.values()))[is_sought], width)
    return heights


def _fine_errors(peaks: ReporterPeaks, channels: list[float], width: float) -> Doubles:
    """By [PSM, channel], for the PSMs that have peaks and are not marked as an ion trap's."""
    _, errors = tallest_peaks(peaks, np.array(channels), width)
    return errors[np.setdiff1d(peaks.psm, np.flatnonzero(peaks.in_ion_trap))]


def _are_common(is_seen: Bools) -> Bools:
    return np.asarray(is_seen.sum(axis=0) > _SHOWN_SHARE * len(is_seen))


def _centred(peaks: ReporterPeaks, lone: float) -> ReporterPeaks:
    """Less the median error of a channel without twins. An error of 12 ppm would swap deuterated ones."""
    errors = _fine_errors(peaks, [lone], TMT_WIDTH)
    return peaks._replace(mz=peaks.mz - np.nanmedian(errors)) if _are_common(~np.isnan(errors))[0] else peaks


def _shown(peaks: ReporterPeaks, mz: Mapping[str, float]) -> list[str]:
    """The channels that often have a peak right on them, or a peak beside one of their twin's."""
    errors = _fine_errors(peaks, list(mz.values()), TMT_WIDTH)
    is_twin = np.diff(list(mz.values())) < _NOMINAL_WIDTH
    is_pair = _are_common(~np.isnan(np.diff(errors))) & is_twin
    is_shown = _are_common(np.abs(errors) < _SHARP_WIDTH) | np.r_[is_pair, False] | np.r_[False, is_pair]
    return [name for name, shows in zip(mz, is_shown, strict=True) if shows]


def _scatter(peaks: ReporterPeaks, mz: Mapping[str, float]) -> float:
    """How far the peak of a nominal mass strays between spectra. MGF does not name the analyser."""
    errors = _fine_errors(peaks, list({name[:3]: at for name, at in mz.items()}.values()), ION_TRAP_WIDTH)
    common = errors[:, _are_common(~np.isnan(errors))]
    if not common.size:
        return 0.0
    return float(np.median(np.nanmedian(np.abs(common - np.nanmedian(common, axis=0)), axis=0)))


def _mixed(groups: list[list[str]], conditions: Mapping[str, str], journal: Journal) -> list[str]:
    """The first channel of each group whose sum holds several conditions."""
    joined = [names for names in groups if len(names) > 1 and conditions]
    mixed = [names for names in joined if len({conditions[name] for name in names}) > 1]
    for own, fate in (
        ([names for names in joined if names not in mixed], "is one sample, under its first name"),
        (mixed, "mixes conditions, so it is only in reporters.tsv, under its first name"),
    ):
        if own:
            journal.notice(f"An ion trap measures {', '.join(map('+'.join, own))}. Each such sum {fate}.")
    return [names[0] for names in mixed]
