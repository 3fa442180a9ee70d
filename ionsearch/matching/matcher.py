"""One batch of spectra through the search: scan, explain, shortlist, describe."""

import numpy as np
import polars as pl

from ionsearch.arrays import Bytes, Doubles, Int64s, Records, offsets_of
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.matching.annotate import annotate
from ionsearch.matching.candidates import choose_candidates
from ionsearch.matching.evidence import Finder, new_finder
from ionsearch.matching.explain import empty_shortlists, explain, new_ladder
from ionsearch.matching.features import FEATURES, Facts
from ionsearch.matching.scan import scan_near_precursor
from ionsearch.matching.space import Limits, SearchSpace
from ionsearch.matching.spelling import Speller
from ionsearch.matching.tag_scan import scan_tags, shift_points
from ionsearch.predict.models import Models
from ionsearch.predict.tags import rank_tags
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.ions import extract_ions
from ionsearch.spectra.precursors import stated_precursors

TAGS_PER_END = 100
SURE_SCORE, SURE_LEAD = 30.0, 12.0  # a spectrum so well explained near its precursor needs no open search
SATELLITE_SHARE = 0.25
FLOOR_SCORE = -10.0  # stands in for rivals that were not found


class Matcher:
    """Holds only what is read, so threads may share it."""

    def __init__(self, space: SearchSpace, models: Models, limits: Limits) -> None:
        self.space, self.models, self.limits = space, models, limits
        self.shift_points = shift_points(space.shifts, limits)
        self.speller = Speller(space.alphabet, space.shifts)

    def match(self, batch: SpectrumBatch) -> pl.DataFrame:
        """The candidates of each spectrum, with their features."""
        precursors = stated_precursors(batch)
        ions = extract_ions(batch.peaks, precursors, self.limits.fragment)
        finder = new_finder(ions, self.limits.fragment)
        shortlists = empty_shortlists(batch.size)

        near = scan_near_precursor(ions, precursors, self.space.peptide_index.peptides, self.limits)
        self._explain(shortlists, near, precursors, finder)
        if self.limits.is_open:
            best, second = shortlists["score"][:, 0], shortlists["score"][:, 1]
            is_sure = (best > SURE_SCORE) & (best > second + SURE_LEAD)
            unsure = precursors.take(~is_sure[precursors.spectrum])
            self._explain(shortlists, self._scan_openly(unsure, finder), unsure, finder)
        return self._describe(shortlists, finder, batch)

    def _scan_openly(self, precursors: Precursors, finder: Finder) -> Int64s:
        space, ions = self.space, finder.ions
        tags = rank_tags(ions, precursors, space.tags, self.models.tags, self.limits.fragment, TAGS_PER_END)
        return scan_tags(
            ions, precursors, tags, space.tag_masses, space.peptide_index, self.shift_points, self.limits
        )

    def _explain(self, shortlists: Records, rows: Int64s, precursors: Precursors, finder: Finder) -> None:
        space = self.space
        peptides, letters, shifts = space.peptide_index.peptides, space.alphabet.table, space.shifts.records
        explain(shortlists, rows, precursors, finder, new_ladder(), peptides, letters, shifts, self.limits)

    def _describe(self, shortlists: Records, finder: Finder, batch: SpectrumBatch) -> pl.DataFrame:
        is_filled = np.isfinite(shortlists["score"])
        matches = shortlists[is_filled]
        letters, forms = self._spell(matches)
        tallies = annotate(matches, forms, finder).tallies
        score = tallies["evidence"] + SATELLITE_SHARE * tallies["satellite_evidence"] + matches["prior"]
        facts = Facts(
            matches,
            tallies,
            score.astype(float),
            *_rivals(score, is_filled),
            spectrum_ions=np.diff(finder.ions.offsets)[matches["spectrum"]],
        )
        chosen = choose_candidates(facts, forms)
        spectrum = matches["spectrum"][chosen]
        residues = np.frombuffer(RESIDUES.encode(), np.uint8)[forms.residue]
        return pl.DataFrame(
            {
                "spectrum_id": pl.Series(batch.spectrum_id, dtype=pl.String)[spectrum],
                "scan": batch.scan[spectrum],
                "rt": batch.rt[spectrum],
                "precursor_mz": batch.precursor_mz[spectrum],
                "peptide": _as_column(residues, forms.offsets).filter(chosen).cast(pl.String),
                "letters": _as_column(letters + 1, forms.offsets).filter(chosen),
                **{name: matches[name][chosen] for name in KEPT_FIELDS},
                **{feature.name: feature.value(facts)[chosen].astype(np.float32) for feature in FEATURES},
            }
        )

    def _spell(self, matches: Records) -> tuple[Bytes, Peptidoforms]:
        """Each match's letter codes, and the peptidoform that its fragments come from."""
        offsets = offsets_of(matches["length"])
        places = np.repeat(matches["start"] - offsets[:-1], matches["length"]) + np.arange(offsets[-1])
        letters = self.space.peptide_index.peptides.text[places]
        return letters, self.speller.spell(letters, offsets, matches)


KEPT_FIELDS = (
    "spectrum",
    "charge",
    "observed_mass",
    "expected_mass",
    "peptide_hash",
    "is_decoy",
    "match_type",
    "shift",
    "entry",
    "site",
    "site_probability",
)


def _rivals(score: Doubles, is_filled: np.ndarray) -> tuple[Doubles, Doubles]:
    """For each match, the best other score on its shortlist, and the last."""
    table = np.full(is_filled.shape, FLOOR_SCORE)
    table[is_filled] = np.maximum(score, FLOOR_SCORE)
    ranked = np.sort(table)[np.nonzero(is_filled)[0]]
    best, second, last = ranked[:, -1], ranked[:, -2], ranked[:, 0]
    return np.where(score >= best, second, best), last


def _as_column(values: Bytes, offsets: Int64s) -> pl.Series:
    """One binary string for each range of the non-zero values."""
    lengths = np.diff(offsets)
    padded = np.zeros((len(lengths), lengths.max(initial=1)), np.uint8)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = values
    return pl.Series(padded.view(f"S{padded.shape[1]}")[:, 0], dtype=pl.Binary)
