"""From the forms of candidates to the columns of psms.tsv, in the two steps that the schema asks for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.confidence.names import chance_of, decoy_correction
from ionsearch.core.arrays import Doubles, Int64s
from ionsearch.core.frames import stacked
from ionsearch.matching.peptides.shifts.doubt import (
    DECOYS_PER_ERROR,
    SCORE_FEATURES,
    against_the_usual,
    doubt_features,
    log_odds_of_error,
)
from ionsearch.matching.peptides.shifts.naming import named
from ionsearch.matching.peptides.shifts.placing import put_rarer_first
from ionsearch.matching.peptides.shifts.records import unpacked
from ionsearch.matching.peptides.shifts.settling import (
    RivalBatch,
    Rivals,
    Sightings,
    count_sightings,
    weigh_rivals,
)
from ionsearch.matching.peptides.shifts.sites import TRIAL, correct_sites, site_correction
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.peptides.space import Chemistry
from ionsearch.matching.schema import Details

DETAIL_COLUMNS = ("form", "rivals", "letters")  # most of a candidate's bytes


class Handover(NamedTuple):
    alphabets: Sequence[Alphabet]  # one for each channel
    shifts: ShiftTable  # of all channels, joined

    @classmethod
    def of(cls, chemistry: Chemistry) -> "Handover":
        return cls(chemistry.alphabets, chemistry.joined_shifts())

    def describe(self, rows: pl.DataFrame) -> pl.DataFrame:
        return named(rows, unpacked(rows["form"]), self.alphabets, self.shifts).drop("form")

    def settle(self, psms: pl.DataFrame, details: Details) -> pl.DataFrame:
        """Name the PSMs, a batch at a time. One that was too poor to keep its rivals has no name to trust."""
        trial = TRIAL.names or ()
        facts = against_the_usual(
            psms.select(
                "accepted", "pep", "peptide", "peptide_hash", "error", "observed_mass", *SCORE_FEATURES
            )
        )
        has_rivals, sightings = self._sightings(facts, details)
        correction = site_correction(psms.select("accepted", "peptide_hash", *trial).filter(has_rivals))
        entries, names, doubts = self.shifts.arrays.entries, [], []
        for own, batch in _beside(facts, details):
            forms, is_rivalled = unpacked(batch["form"]).copy(), batch["rivals"].is_not_null()
            if sightings and is_rivalled.any():
                rivals = weigh_rivals(
                    RivalBatch.of(batch["rivals"].drop_nulls()), sightings, self.shifts.arrays
                )
                best = rivals.likeliest(with_decoys=False)
                chosen = rivals.forms[best]
                correct_sites(chosen, correction, entries)
                put_rarer_first(chosen, rivals.prior[best], entries)
                forms[is_rivalled.to_numpy()] = chosen
                doubts.append(_doubts(rivals, best, own.filter(is_rivalled)))
            rows = batch.select("letters", own["peptide"])
            names.append(named(rows, forms, self.alphabets, self.shifts).drop(rows.columns))
        pep = np.ones(psms.height)
        if doubts:
            pep[has_rivals.to_numpy()] = _pep(pl.concat(doubts))
        return (
            psms.drop(trial)
            .with_columns(*stacked(names), modification_pep=pep)
            .with_columns(pl.when(pl.col("modification_mass").is_not_null()).then("modification_pep"))
        )

    def _sightings(self, psms: pl.DataFrame, details: Details) -> tuple[pl.Series, Sightings | None]:
        """Which PSMs have rivals, and what those show together."""
        has_rivals, batches = [], []
        for own, batch in _beside(psms, details):
            has_rivals.append(batch["rivals"].is_not_null())
            if has_rivals[-1].any():
                say = (own["accepted"] * (1 - own["pep"])).filter(has_rivals[-1]).to_numpy()
                batches.append((RivalBatch.of(batch["rivals"].drop_nulls()).brief(), say))
        peptides = psms.select("peptide_hash", "peptide").filter(psms["accepted"]).unique("peptide_hash")
        sightings = count_sightings(batches, peptides["peptide"], self.shifts.arrays) if batches else None
        return pl.concat(has_rivals), sightings


def _beside(psms: pl.DataFrame, details: Details) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    start = 0
    for batch in details():
        yield psms.slice(start, batch.height), batch
        start += batch.height


def _doubts(rivals: Rivals, best: Int64s, psms: pl.DataFrame) -> pl.DataFrame:
    """The log odds that a name is wrong: of the first rival, which may be a decoy, and of the best target."""
    first = rivals.likeliest(with_decoys=True)
    has_name = (rivals.mass[first] != 0).any(axis=1) & ~rivals.is_unnamed[first].any(axis=1)
    return pl.DataFrame(
        {
            "of_first": log_odds_of_error(doubt_features(rivals, first, psms)),
            "of_best": log_odds_of_error(doubt_features(rivals, best, psms)),
            "is_judged": has_name & psms["accepted"].to_numpy(),
            "is_decoy": rivals.is_decoy[first],
            # Whatever the model says, the peptide must be right, and a name that fits as well is as likely.
            "floor": np.maximum(psms["pep"].to_numpy(), rivals.posterior_against(best, named_only=True)),
        }
    )


def _pep(doubts: pl.DataFrame) -> Doubles:
    judged = doubts.filter("is_judged")
    correction = decoy_correction(
        judged["of_first"].to_numpy(), judged["is_decoy"].to_numpy(), DECOYS_PER_ERROR
    )
    chance = chance_of(doubts["of_best"].to_numpy() + correction)
    return np.maximum(chance, doubts["floor"].to_numpy()).clip(0, 1)
