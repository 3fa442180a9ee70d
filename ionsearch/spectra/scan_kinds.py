"""Kinds of MS1 scan. Those of a run may alternate, and each shows other ions or other intensities."""

from typing import NamedTuple

NARROW = 100.0  # m/z; a SIM or zoom scan spans less (a guess)

Ranges = tuple[tuple[float, float], ...]


class ScanKind(NamedTuple):
    voltage: float | None = None  # of FAIMS
    is_negative: bool = False
    function: int = 0  # Waters' number; the survey comes first, and the lock mass last
    low_resolution: bool = False
    source_energy: float = 0.0  # of fragmentation in the source
    ranges: Ranges = ()  # of m/z: one, several for BoxCar, or none if they are unknown

    @property
    def is_narrow(self) -> bool:
        return bool(self.ranges) and self.ranges[-1][1] - self.ranges[0][0] < NARROW

    @property
    def rank(self) -> tuple[int, bool, float, bool]:
        """Of the kinds that hold an ion, those of the lowest rank show it best."""
        return self.function, self.low_resolution, self.source_energy, self.is_narrow

    def covers(self, mz: float) -> bool:
        return not self.ranges or any(low <= mz <= high for low, high in self.ranges)
