"""Spectra as the readers deliver them. Readers set up the invariants, and kernels trust them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ionsearch.core.arrays import Bools, Bytes, Doubles, Floats, Int32s, Int64s, offsets_of, take_ranges

BATCH_SIZE = 500  # a guess; fixed, so that no result depends on how the work is shared out
MAX_CHARGE = 30
MAX_MZ = 1e6  # anything higher is a damaged number
MAX_HEIGHT = 1e30  # so that sums stay finite in single precision


class Activation(IntEnum):
    COLLISIONAL = 0  # CID or HCD, and assumed where the file does not say
    ETD = 1  # or ECD
    ETHCD = 2  # electrons and collisions together


class PeakLists(NamedTuple):
    """Spectrum i owns peaks offsets[i]:offsets[i + 1]: centroided, sorted by m/z, finite and above zero."""

    mz: Doubles
    intensity: Floats
    offsets: Int64s

    @classmethod
    def from_arrays(cls, mz: Sequence[ArrayLike], intensity: Sequence[ArrayLike]) -> "PeakLists":
        """From one array a spectrum, in any order; peaks that break the invariants are left out."""
        return cls.from_raw(
            np.concatenate([np.empty(0), *mz]),
            np.concatenate([np.empty(0), *intensity]),
            offsets_of([np.size(values) for values in mz]),
        )

    @classmethod
    def from_raw(cls, mz: Doubles, intensity: Doubles, offsets: Int64s) -> "PeakLists":
        """From flat arrays in which peaks may be unsorted, zero or not finite."""
        heights = np.minimum(intensity.clip(0), MAX_HEIGHT).astype(np.float32)
        usable = (mz > 0) & (mz < MAX_MZ) & (heights > 0) & np.isfinite(intensity)
        if not usable.all():
            mz, heights, offsets = mz[usable], heights[usable], offsets_of(usable)[offsets]
        descents = np.flatnonzero(mz[1:] < mz[:-1]) + 1
        if (offsets[np.searchsorted(offsets, descents)] != descents).any():
            order = np.lexsort((mz, np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))))
            mz, heights = mz[order], heights[order]
        return cls(mz, heights, offsets)

    @classmethod
    def join(cls, parts: Sequence["PeakLists"]) -> "PeakLists":
        mz, intensity, offsets = zip(*parts, strict=True)
        lengths = np.concatenate([np.diff(part) for part in offsets])
        return cls(np.concatenate(mz), np.concatenate(intensity), offsets_of(lengths))

    def tallest(self, count: int) -> Bools:
        """Which peaks are among the `count` tallest of their spectrum."""
        kept = np.ones(len(self.mz), bool)
        for spectrum in np.flatnonzero(np.diff(self.offsets) > count):
            start, end = self.offsets[spectrum : spectrum + 2]
            kept[start + np.argpartition(self.intensity[start:end], -count)[:-count]] = False
        return kept

    def height_near(self, mz: Doubles, width: Doubles) -> Doubles:
        """[spectrum, m/z]: the summed peaks within `width`. The m/z may be the same for all spectra."""
        floor = np.arange(len(self.offsets) - 1) * MAX_MZ
        keys, wanted = np.repeat(floor, np.diff(self.offsets)) + self.mz, floor[:, None] + mz
        first, end = np.searchsorted(keys, wanted - width), np.searchsorted(keys, wanted + width)
        sums = np.add.reduceat(np.r_[self.intensity, 0.0], np.stack([first, end], axis=-1).ravel())[::2]
        return np.where(end > first, sums.reshape(first.shape), 0.0)

    def filter(self, kept: Bools) -> "PeakLists":
        return PeakLists(self.mz[kept], self.intensity[kept], offsets_of(kept)[self.offsets])

    def take(self, indices: Int64s) -> "PeakLists":
        peaks, offsets = take_ranges(self.offsets, indices)
        return PeakLists(self.mz[peaks], self.intensity[peaks], offsets)


class SpectrumBatch(NamedTuple):
    """Up to BATCH_SIZE MS2 spectra of one run, in file order. Each has a precursor and at least one peak."""

    spectrum_id: list[str]  # unique within the run
    scan: Int64s  # -1 if unknown
    rt: Doubles  # seconds, NaN if unknown
    precursor_mz: Doubles
    charges: Int32s  # bit z is set for each stated charge z; 0 if none is stated
    peaks: PeakLists
    isolation_low: Doubles  # m/z, NaN if unknown
    isolation_high: Doubles
    low_resolution: Bools  # the file says that an ion trap measured the fragments
    activation: Bytes  # an Activation
    surveys: PeakLists  # the MS1 scans that these spectra come from
    survey_of: Int64s  # place in surveys, -1 if none

    @classmethod
    def from_arrays(
        cls,
        mz: Sequence[ArrayLike],
        intensity: Sequence[ArrayLike],
        precursor_mz: ArrayLike,
        charge: ArrayLike = 0,
        spectrum_id: Sequence[str] | None = None,
        rt: ArrayLike = np.nan,
    ) -> "SpectrumBatch":
        """From one array a spectrum. `charge` is the plain number, 0 if unknown; scans count from 1."""
        scan = np.arange(1, len(mz) + 1, dtype=np.int64)
        stated = np.full(len(mz), charge, np.int32)
        return cls.without_acquisition(
            [f"scan={number}" for number in scan] if spectrum_id is None else list(spectrum_id),
            scan,
            np.full(len(mz), rt, np.float64),
            np.full(len(mz), precursor_mz, np.float64),
            np.where(stated > 0, 1 << stated, 0),
            PeakLists.from_arrays(mz, intensity),
        )

    @classmethod
    def without_acquisition(
        cls,
        spectrum_id: list[str],
        scan: ArrayLike,
        rt: ArrayLike,
        precursor_mz: ArrayLike,
        charges: ArrayLike,
        peaks: PeakLists,
    ) -> "SpectrumBatch":
        """For sources that say nothing of how the spectra were measured."""
        size = len(spectrum_id)
        return cls(
            spectrum_id,
            np.array(scan, np.int64),
            np.array(rt, np.float64),
            np.array(precursor_mz, np.float64),
            np.array(charges, np.int32),
            peaks,
            isolation_low=np.full(size, np.nan),
            isolation_high=np.full(size, np.nan),
            low_resolution=np.zeros(size, np.bool_),
            activation=np.full(size, Activation.COLLISIONAL, np.uint8),
            surveys=PeakLists.from_arrays([], []),
            survey_of=np.full(size, -1, np.int64),
        )

    @classmethod
    def join(cls, parts: Sequence["SpectrumBatch"]) -> "SpectrumBatch":
        arrays = [name for name, field in parts[0]._asdict().items() if isinstance(field, np.ndarray)]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
        earlier_surveys = offsets_of([len(part.surveys.offsets) - 1 for part in parts])[:-1]
        moved = columns["survey_of"] + np.repeat(earlier_surveys, [part.size for part in parts])
        return cls(
            spectrum_id=[name for part in parts for name in part.spectrum_id],
            peaks=PeakLists.join([part.peaks for part in parts]),
            surveys=PeakLists.join([part.surveys for part in parts]),
            **columns | {"survey_of": np.where(columns["survey_of"] >= 0, moved, -1)},
        )

    def thinned(self, size: int) -> "SpectrumBatch":
        """At most `size` spectra, evenly spaced."""
        return self.take(np.linspace(0, self.size - 1, min(size, self.size)).round().astype(int))

    def split(self, size: int) -> list["SpectrumBatch"]:
        return [
            self.take(np.arange(first, min(first + size, self.size))) for first in range(0, self.size, size)
        ]

    @property
    def size(self) -> int:
        return len(self.spectrum_id)

    def take(self, indices: ArrayLike) -> "SpectrumBatch":
        """The spectra at these places, or under this mask, with only the surveys that they need."""
        chosen = np.arange(self.size)[np.asarray(indices) if np.size(indices) else slice(0)]
        columns = {name: f[chosen] for name, f in self._asdict().items() if isinstance(f, np.ndarray)}
        survey_of = columns.pop("survey_of")
        needed = np.unique(survey_of[survey_of >= 0])
        return SpectrumBatch(
            spectrum_id=[self.spectrum_id[place] for place in chosen],
            peaks=self.peaks.take(chosen),
            surveys=self.surveys.take(needed),
            survey_of=np.where(survey_of >= 0, np.searchsorted(needed, survey_of), -1),
            **columns,
        )


class Precursors(NamedTuple):
    """The hypotheses to search, in order of spectrum; a spectrum of unknown charge has several."""

    spectrum: Int64s  # place in the batch
    charge: Int64s
    mass: Doubles  # neutral

    def take(self, chosen: np.ndarray) -> "Precursors":
        return Precursors(*(field[chosen] for field in self))
