"""One batch of spectra to the best reading of each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.labels import LABELS, UNLABELLED, Label, parse_label
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.names import chance_of
from ionsearch.core.arrays import Doubles
from ionsearch.database.enzymes import find_enzyme
from ionsearch.matching.de_novo.chances import clues_of, with_peptide_odds
from ionsearch.matching.de_novo.letters import Letters, letters_of
from ionsearch.matching.de_novo.nodes import Nodes, Queries, find_nodes, strongest
from ionsearch.matching.de_novo.paths import Rules, best_sequences
from ionsearch.matching.de_novo.ranking import Compared, compare, ranking_rows
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.intensity.model import IntensityModel
from ionsearch.predict.network import Network, evaluate
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.envelopes import find_envelopes, windows_of
from ionsearch.spectra.ions import Ions, clean_peaks, ions_of
from ionsearch.spectra.precursors import hypotheses_of, stated_precursors
from ionsearch.spectra.reporters import without_reporters

USUAL_TOLERANCE = Tolerance(ppm=20.0)
PATH_WEIGHT = 0.5  # of the first score, which the ranking network corrects; a guess
FEWEST_RESIDUES = 5  # as in training; anything shorter fits by its mass alone, and would seem sure
CHUNK = 32  # precursors whose rows stay in the processor's cache

READING_COLUMNS: dict[str, pl.DataType | type[pl.DataType]] = {
    "spectrum": pl.Int64,  # its place in the batch
    "charge": pl.Int64,
    "peptide": pl.String,  # with L for I
    "peptidoform": pl.String,
    "probability": pl.Float64,
    "residue_probabilities": pl.List(pl.Float64),
    "calculated_mz": pl.Float64,
    "score": pl.Float64,
}


class Scored(NamedTuple):
    nodes: Nodes
    compared: Compared
    score: Doubles
    explained: Doubles


def channels_of(settings: SearchSettings, unimod: Unimod) -> list[Letters]:
    """The letters of each channel of the label."""
    variable, enzyme = unimod.rules(settings.variable_mods), find_enzyme(settings.enzyme)
    ends, channels = enzyme.specific_ends(settings.semi_specific), []
    for channel in parse_label(settings.label).channels or [UNLABELLED]:
        alphabet = Alphabet(
            unimod.rules([*settings.all_fixed_mods, *channel.fixed_mods]), variable, (), channel
        )
        channels.append(letters_of(alphabet, variable, settings.max_variable_mods, enzyme, ends))
    return channels


def queries_of(precursors: Precursors, ions: Ions, letters: Letters, tolerance: Tolerance) -> Queries:
    masses = letters.records["mass"][np.isfinite(letters.records["inner_prior"])]
    return Queries(
        precursors, strongest(ions), tolerance, letters.y_offset, float(letters.alphabet.table.n_term), masses
    )


def judged_nodes(queries: Queries, cleavages: Network) -> Nodes:
    nodes, rows = find_nodes(queries)
    nodes.records["log_odds"] = evaluate(cleavages, rows)[:, 0]
    return nodes


@dataclass(frozen=True)
class Sequencer:
    """Set up for one run. It holds only what is read, so threads may share it."""

    channels: Sequence[Letters]
    label: Label | None
    model: DeNovoModel
    intensity: IntensityModel
    precursor_tol: Tolerance = USUAL_TOLERANCE
    fragment_tol: Tolerance = USUAL_TOLERANCE
    calibration: Calibration = field(default_factory=Calibration)

    @classmethod
    def of(
        cls, settings: SearchSettings, unimod: Unimod, model: DeNovoModel, intensity: IntensityModel
    ) -> "Sequencer":
        given = settings.precursor_tol, settings.fragment_tol
        precursor, fragment = (Tolerance.parse(text) if text else USUAL_TOLERANCE for text in given)
        label = LABELS.get(parse_label(settings.label).isobaric)
        return cls(channels_of(settings, unimod), label, model, intensity, precursor, fragment)

    def read(self, raw: SpectrumBatch) -> pl.DataFrame:
        """A row for each spectrum that some sequence fits, with the READING_COLUMNS."""
        parts = [pl.DataFrame(schema=READING_COLUMNS)]
        for number, batch in enumerate(self.calibration.apply(raw).split(CHUNK)):
            peaks = (
                without_reporters(batch.peaks, self.label, self.fragment_tol.da)
                if self.label
                else batch.peaks
            )
            clean = clean_peaks(peaks, stated_precursors(batch), self.fragment_tol)
            ions = ions_of(clean, self.fragment_tol, batch.activation)
            hypotheses = hypotheses_of(batch, find_envelopes(windows_of(batch)))
            for letters in self.channels:
                found = self._read(hypotheses.take(hypotheses.is_target).precursors, ions, letters)
                parts.append(found.with_columns(pl.col("spectrum") + number * CHUNK))
        # Each charge and channel gave a probability as if it were the right one, and they cannot all be.
        chance = pl.col("probability")
        rows = pl.concat(parts).filter(pl.col("peptide").str.len_bytes() >= FEWEST_RESIDUES)
        rows = rows.with_columns(chance / chance.sum().over("spectrum").clip(1))
        rows = rows.sort("spectrum", "probability", descending=[False, True], maintain_order=True)
        return rows.unique("spectrum", keep="first", maintain_order=True)

    def score(self, precursors: Precursors, ions: Ions, letters: Letters) -> Scored | None:
        """The best sequences of each precursor; None if there are none at all."""
        queries = queries_of(precursors, ions, letters, self.fragment_tol)
        nodes = judged_nodes(queries, self.model.cleavages)
        sequences = best_sequences(
            nodes, queries, Rules(letters.records, self.precursor_tol, letters.max_variable_mods)
        )
        if not len(sequences.query):
            return None
        compared = compare(sequences, letters, queries, ions, self.intensity)
        rows, explained = ranking_rows(compared, nodes, ions, queries)
        learned = np.add.reduceat(
            evaluate(self.model.ranking, rows)[:, 0], sequences.offsets[:-1], dtype=float
        )
        return Scored(nodes, compared, PATH_WEIGHT * sequences.score + learned, explained)

    def _read(self, precursors: Precursors, ions: Ions, letters: Letters) -> pl.DataFrame:
        if (scored := self.score(precursors, ions, letters)) is None:
            return pl.DataFrame(schema=READING_COLUMNS)
        nodes, compared, score, explained = scored
        clues = clues_of(compared, score, explained, nodes)
        best = compared.sequences.take(clues.best)
        log_odds, of_residues = with_peptide_odds(clues, self.model.peptide_weights, np.diff(best.offsets))
        probability, residues = (
            chance_of(log_odds),
            chance_of((of_residues * self.model.residue_weights).sum(axis=1)),
        )
        residues = np.maximum(
            residues, np.repeat(probability, np.diff(best.offsets))
        )  # a right peptide has them all
        spectrum, charge, mass = precursors.take(best.query)
        mz = mass / (1 + 1e-6 * compared.precursor_error[clues.best]) / charge + PROTON
        spelled = [letters.spell(own.tolist()) for own in np.split(best.letters, best.offsets[1:-1])]
        lists = [own.tolist() for own in np.split(residues, best.offsets[1:-1])]
        columns = spectrum, charge, *zip(*spelled, strict=True), probability, lists, mz, score[clues.best]
        return pl.DataFrame(dict(zip(READING_COLUMNS, columns, strict=True)), READING_COLUMNS)
