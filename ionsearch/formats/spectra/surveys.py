"""Finding the MS1 scan of an MS2 spectrum while a run streams past."""

from bisect import bisect_right
from collections import deque

from ionsearch.formats.spectra.batching import RawPeaks

MAX_PEAKS = 4_000_000  # a guess
MAX_AGE = 30.0  # seconds; an older scan no longer shows what is eluting (a guess)


class RecentSurveys:
    """Holds far more than the last scan, because some files list all their MS1 before any MS2."""

    def __init__(self) -> None:
        self._by_id: dict[str, RawPeaks] = {}
        self._scans: deque[tuple[float, str, RawPeaks]] = deque()
        self._peak_count = 0

    def add(self, scan_id: str, rt: float, peaks: RawPeaks) -> None:
        while self._peak_count > MAX_PEAKS:
            _, oldest_id, oldest = self._scans.popleft()
            self._by_id.pop(oldest_id, None)
            self._peak_count -= len(oldest.mz)
        self._by_id[scan_id] = peaks
        self._scans.append((rt if rt >= 0 else -1.0, scan_id, peaks))  # NaN would spoil the order
        self._peak_count += len(peaks.mz)

    def find(self, scan_id: str, rt: float) -> RawPeaks | None:
        """The scan of that id, or else the last one shortly before `rt`."""
        if scan_id in self._by_id:
            return self._by_id[scan_id]
        if earlier := bisect_right(self._scans, rt, key=lambda scan: scan[0]):
            measured, _, peaks = self._scans[earlier - 1]
            if 0 <= rt - measured <= MAX_AGE:
                return peaks
        return None
