"""What every kind of search hands over. Nothing after this knows which kind it was."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteome import Proteome
from ionsearch.spectra.batch import PeakLists

MOST_PASSES = 128
ACTIVATION_NAMES = ("collisional", "ETD", "EThcD")  # in the order of Activation
CONFIDENT_READING = 0.9  # the probability from which a de novo reading counts as confident; a guess

# Every candidate has these, and a column for each of its source's features.
REQUIRED_COLUMNS = (
    "run",
    "spectrum",  # a number, unique across runs
    "spectrum_id",
    "peptide",
    "peptide_hash",  # of the bare sequence, as Int64
    "is_decoy",
)
# A source may also give:
#   peptidoform   needed in the end, but `describe` may add it
#   proteins      joined by ";"; found in `proteome` if left out
#   proteoform    a number that tells the forms of one sequence apart, so that several may share a spectrum
#   search_pass   above 0 for a search of the peaks that earlier passes left over
# and any of these columns of psms.tsv, which are otherwise left empty.
OPTIONAL_COLUMNS: dict[str, type[pl.DataType]] = {
    "scan": pl.Int64,
    "charge": pl.Int64,
    "rt": pl.Float64,
    "precursor_mz": pl.Float64,
    "activation": pl.String,
    "match_type": pl.String,
    "modification": pl.String,
    "modification_mass": pl.Float64,
    "modification_site": pl.Int64,
    "modification_residue": pl.String,
    "site_probability": pl.Float64,
    "modification_alternatives": pl.String,
    "second_modification": pl.String,
    "site_probabilities": pl.String,
    "modification_pep": pl.Float64,
    "mass_shift": pl.Float64,
    "known_form": pl.String,
    "channel": pl.String,
    "glycan": pl.String,
    "glycan_pep": pl.Float64,
    "de_novo": pl.String,
}

PeaksOf = Callable[[pl.DataFrame], PeakLists]  # for rows with `run` and `spectrum_id`
Details = Callable[[], Iterator[pl.DataFrame]]  # some columns of all PSMs, in their order, a batch at a time


class Searched(NamedTuple):
    """One run, as the summary lists it."""

    path: Path
    spectra: int
    facts: Mapping[str, Any] = {}


class Spilled(NamedTuple):
    """Candidates that lie on disk, in parts that each hold whole spectra."""

    parts: Callable[[], Iterator[pl.DataFrame]]
    height: int


class Source(NamedTuple):
    """The candidates of a search, or of another engine, with the columns that are declared above."""

    candidates: pl.DataFrame | Spilled
    features: Sequence[str]
    runs: Mapping[str, Searched]
    start: str | None = None  # the feature to improve on, higher being better; else the best one serves
    proteome: Proteome | None = None
    peptide_level: str = "peptide_hash"  # the column whose values are counted as peptides
    describe: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame.clone  # adds what is too costly for all
    # Given the PSMs with `accepted` and `pep`, it describes them in place of `describe`, with what the whole
    # study shows, and adds `modification_pep`.
    settle: Callable[[pl.DataFrame, Details], pl.DataFrame] | None = None
    detail_columns: Sequence[str] = ()  # too wide to hold for all PSMs; `settle` gets them as its Details
    kept_features: Sequence[str] = ()  # those that `settle` needs
    peaks: PeaksOf | None = None
    known: KnownForms = KnownForms()  # their windows are the last entries of the proteome

    def parts(self) -> Iterator[pl.DataFrame]:
        """Candidates compete if they share a `competition`."""
        for part in self.candidates.parts() if isinstance(self.candidates, Spilled) else [self.candidates]:
            if missing := [name for name in (*REQUIRED_COLUMNS, *self.features) if name not in part]:
                raise ValueError(f"the candidates lack the columns {', '.join(missing)}")
            number = pl.col("search_pass") if "search_pass" in part else pl.lit(0, pl.Int8)
            yield part.with_columns(search_pass=number, competition=pl.col("spectrum") * MOST_PASSES + number)
