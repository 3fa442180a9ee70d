"""Hand the searched runs over to the statistics."""

from collections.abc import Iterator

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.database.proteome import Proteome
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.work import CANDIDATES, PEAKS, READINGS, unpacked_peaks
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.matching.peptides.handover import DETAIL_COLUMNS, Handover
from ionsearch.matching.peptides.shifts.doubt import SCORE_FEATURES
from ionsearch.matching.peptides.space import Chemistry
from ionsearch.matching.schema import Searched, Source, Spilled
from ionsearch.spectra.batch import PeakLists
from ionsearch.workflows.search.runs import Outcome


def as_source(
    outcomes: dict[Run, Outcome], chemistry: Chemistry, proteome: Proteome, journal: Journal
) -> Source:
    for outcome in outcomes.values():
        journal.absorb(outcome.run.notices, outcome.run.skipped)
    if resumed := sum(outcome.is_resumed for outcome in outcomes.values()):
        journal.notice(f"Resumed: {resumed} of {len(outcomes)} runs were already searched with these inputs.")
    searched = {
        file.name: Searched(file.path, run.spectra, {"format": file.format, **run.facts})
        for file, (_, run, _) in outcomes.items()
        if run.spectra
    }
    if not searched:
        skipped = "".join(
            f"; skipped {count:,} {reason}" for _, reason, count in next(iter(outcomes.values())).run.skipped
        )
        raise InputError(f"holds no MS2 spectrum that can be searched{skipped}", next(iter(outcomes)).path)

    def parts() -> Iterator[pl.DataFrame]:
        earlier_spectra = 0
        for file, (folder, run, _) in outcomes.items():
            for part in folder.read_parts(CANDIDATES, run):
                yield part.with_columns(pl.col("spectrum") + earlier_spectra, run=pl.lit(file.name))
            earlier_spectra += run.spectra

    def peaks(rows: pl.DataFrame) -> PeakLists:
        keys = ["run", "spectrum_id"]
        wanted = rows.select(keys)
        found = pl.concat(
            _detached(part.with_columns(run=pl.lit(file.name)).join(wanted, on=keys, how="semi"))
            for file, (folder, run, _) in outcomes.items()
            if file.name in wanted["run"]
            for part in folder.read_parts(PEAKS, run)
        )
        return unpacked_peaks(wanted.join(found, on=keys, maintain_order="left"))

    handover = Handover.of(chemistry)
    candidates = Spilled(parts, sum(outcome.run.candidates for outcome in outcomes.values()))
    return Source(
        candidates,
        FEATURE_NAMES,
        searched,
        "fixed_score",
        proteome,
        describe=handover.describe,
        settle=handover.settle,
        detail_columns=DETAIL_COLUMNS,
        kept_features=SCORE_FEATURES,
        peaks=peaks,
    )


def readings_of(outcomes: dict[Run, Outcome]) -> pl.DataFrame:
    parts = (part for folder, run, _ in outcomes.values() for part in folder.read_parts(READINGS, run))
    return pl.concat(parts, rechunk=True)


def _detached(rows: pl.DataFrame) -> pl.DataFrame:
    """A true copy of a few rows, which would otherwise keep the bytes of their whole part alive."""
    return pl.DataFrame(rows.to_dict(as_series=False), rows.schema)
