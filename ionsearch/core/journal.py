"""What a command has to tell its user: notices, skipped input, progress and timings."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("ionsearch")

# Stages are keys in the JSON summaries, where they keep the words that they were released with.
_RELEASED_WORDS = {"entrapment sequences": "traps", "Reading PSMs": "Reading matches"}


class Journal:
    """Collects for the summary. The command line subclasses it to draw progress."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self.skipped: Counter[tuple[str, str]] = Counter()
        self.seconds: dict[str, float] = {}
        self._untold: dict[str, dict[str, tuple[int, str]]] = {}  # by source and remark: count, first place

    def notice(self, text: str) -> None:
        """Something that the user should know about the result. A repeat is said once."""
        if text not in self.notices:
            self.notices.append(text)
            log.warning(text)

    def inform(self, text: str) -> None:
        """How the input was understood, which is no cause for doubt."""
        log.info(text)

    def skip(self, source: str, reason: str, count: int = 1, first: str = "") -> None:
        """Count input that was left out; `reason` follows a number, as in "spectra without peaks".

        With `first`, a place such as "line 12", it is also part of the notice that `tell` gives.
        """
        if count:
            self.skipped[source, reason] += count
            if first:
                self.guess(source, f"{reason}, left out", count, first)

    def guess(self, source: str, remark: str, count: int = 1, first: str = "") -> None:
        """Count values that were guessed or defaulted, as in "times without a unit, read as seconds"."""
        if count:
            remarks = self._untold.setdefault(source, {})
            earlier, place = remarks.get(remark, (0, first))
            remarks[remark] = earlier + count, place

    def tell(self, source: str, file: object = None) -> None:
        """One notice of all that was guessed in a source, or skipped at a known place. It names `file`."""
        if remarks := self._untold.pop(source, None):
            told = (
                f"{remark}: {count:,}" + (f" (first at {place})" if place else "")
                for remark, (count, place) in remarks.items()
            )
            self.notice(f"{file or source} has {'; '.join(told)}.")

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[None]:
        """Time a step of the work, which has `total` units if that is known."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def summary(self) -> dict[str, object]:
        """For summary.json."""
        return {
            "notices": self.notices,
            "skipped": [
                {"source": source, "reason": reason, "count": count}
                for (source, reason), count in self.skipped.items()
            ],
            "seconds": {_released_name(stage): round(seconds, 2) for stage, seconds in self.seconds.items()},
        }

    def advance(self, units: int) -> None:
        """Report finished units of the current stage."""

    def absorb(self, notices: Iterable[str], skipped: Iterable[tuple[str, str, int]]) -> None:
        """Take over what another journal collected."""
        for text in notices:
            self.notice(text)
        for entry in skipped:
            self.skip(*entry)


class QuietJournal(Journal):
    """Collects without a word, for another journal to absorb."""

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)


def _released_name(stage: str) -> str:
    for shown, released in _RELEASED_WORDS.items():
        stage = stage.replace(shown, released)
    return stage
