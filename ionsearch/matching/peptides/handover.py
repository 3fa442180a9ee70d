"""From the forms of candidates to the columns of psms.tsv, in the two steps that the schema asks for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.confidence.names import chance_of, decoy_correction
from ionsearch.core.arrays import Doubles, Int64s
from ionsearch.matching.peptides.shifts.doubt import (
    DECOYS_PER_ERROR,
    against_the_usual,
    doubt_features,
    log_odds_of_error,
)
from ionsearch.matching.peptides.shifts.naming import named
from ionsearch.matching.peptides.shifts.placing import put_rarer_first
from ionsearch.matching.peptides.shifts.records import unpacked
from ionsearch.matching.peptides.shifts.settling import Rivals, weigh_rivals
from ionsearch.matching.peptides.shifts.sites import TRIAL, correct_sites, site_correction
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.peptides.space import Chemistry


class Handover(NamedTuple):
    alphabets: Sequence[Alphabet]  # one for each channel
    shifts: ShiftTable  # of all channels, joined

    @classmethod
    def of(cls, chemistry: Chemistry) -> "Handover":
        return cls(chemistry.alphabets, chemistry.joined_shifts())

    def describe(self, rows: pl.DataFrame) -> pl.DataFrame:
        return named(rows, unpacked(rows["form"]), self.alphabets, self.shifts).drop("form")

    def settle(self, psms: pl.DataFrame) -> pl.DataFrame:
        """A match that was too poor to keep its rivals has no name to trust."""
        has_rivals = psms["rivals"].is_not_null()
        psms = psms.with_row_index("row").with_columns(modification_pep=1.0)
        if has_rivals.any():
            peptides = psms.filter("accepted").unique("peptide_hash")["peptide"]
            renamed = self._renamed(against_the_usual(psms).filter(has_rivals), peptides).select(psms.columns)
            psms = pl.concat([psms.filter(~has_rivals), renamed], how="vertical_relaxed").sort("row")
        is_modified = pl.col("modification_mass").is_not_null()
        return psms.drop("row", "rivals", "letters", *TRIAL.names or ()).with_columns(
            pl.when(is_modified).then("modification_pep")
        )

    def _renamed(self, psms: pl.DataFrame, peptides: pl.Series) -> pl.DataFrame:
        say = (psms["accepted"] * (1 - psms["pep"])).to_numpy()
        rivals = weigh_rivals(psms["rivals"], say, peptides, self.shifts.arrays)
        best = rivals.likeliest(with_decoys=False)
        forms = rivals.forms[best]
        correct_sites(forms, site_correction(psms), self.shifts.arrays.entries)
        put_rarer_first(forms, rivals.prior[best], self.shifts.arrays.entries)
        return named(psms, forms, self.alphabets, self.shifts).with_columns(
            modification_pep=_pep(rivals, best, psms)
        )


def _pep(rivals: Rivals, best: Int64s, psms: pl.DataFrame) -> Doubles:
    first = rivals.likeliest(with_decoys=True)
    has_name = (rivals.mass[first] != 0).any(axis=1) & ~rivals.is_unnamed[first].any(axis=1)
    judged = has_name & psms["accepted"].to_numpy()
    of_first, of_best = (log_odds_of_error(doubt_features(rivals, one, psms)) for one in (first, best))
    correction = decoy_correction(of_first[judged], rivals.is_decoy[first][judged], DECOYS_PER_ERROR)
    # Whatever the model says, the peptide must be right, and a name that fits as well is as likely.
    floors = psms["pep"].to_numpy(), rivals.posterior_against(best, named_only=True)
    return np.max([chance_of(of_best + correction), *floors], axis=0).clip(0, 1)
