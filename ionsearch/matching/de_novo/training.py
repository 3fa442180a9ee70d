"""Learn to read peptides from a library: the cleavages, then the ranking, and last the probabilities."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, RESIDUES, WATER, Tolerance
from ionsearch.confidence.names import chance_of
from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s, offsets_of, take_ranges
from ionsearch.core.kernels import map_in_threads
from ionsearch.matching.de_novo.chances import clues_of, shares_of, with_peptide_odds
from ionsearch.matching.de_novo.letters import Letters
from ionsearch.matching.de_novo.nodes import NODE_FEATURES, find_nodes
from ionsearch.matching.de_novo.paths import Rules, Sequences, best_sequences
from ionsearch.matching.de_novo.ranking import RANKING_FEATURES, compare, ranking_rows
from ionsearch.matching.de_novo.sequencer import CHUNK, PATH_WEIGHT, Sequencer, judged_nodes, queries_of
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.library import Annotated, ions_of, miscalibrate, mix, residue_masses, thin
from ionsearch.predict.network import Network, Rows
from ionsearch.predict.network_training import Progress, Schedule, batches_of, fit, new_network

MIN_SPECTRA = 900
STEPS = 3  # that progress counts
# All of these are guesses, but for the epochs, which were chosen on held-out training peptides.
CALIBRATING_ONE_IN = 8
FALSE_NODE_SHARE = 0.25  # of the false nodes are trained on
RIVALS = 11  # wrong sequences beside each right one
NODE_EPOCHS, RANKING_EPOCHS = 2.0, 2.0
NODE_BATCH, RANKING_BATCH = 512, 8
SCHEDULE = Schedule(rate=4e-3, decay=0.2)
SAME_MASS = 0.02


class _Chunk(NamedTuple):
    spectra: list[Annotated]
    tolerance: Tolerance


class _Lists(NamedTuple):
    """Sequences in lists of one spectrum, each with one right sequence."""

    rows: Rows
    residues: Int64s  # offsets of each sequence's rows
    sequences: Int64s  # offsets of each list
    start: Doubles
    is_right: Bools


def train_de_novo(
    libraries: Sequence[tuple[Sequence[Annotated], Tolerance]],
    letters: Letters,
    intensity: Network,
    start: DeNovoModel | None,
    seed: int,
    threads: int,
    progress: Progress,
) -> DeNovoModel:
    """A peptide that the letters cannot spell is passed over."""
    random = np.random.default_rng(seed)
    training, calibrating = [], []
    for spectra, tolerance in libraries:
        spelled = [_monoisotopic(one) for one in spectra if spelling_of(one, letters) is not None]
        is_held = [crc32(one.peptide.replace("I", "L").encode()) % CALIBRATING_ONE_IN == 0 for one in spelled]
        kept, held = (
            [one for one, own in zip(spelled, is_held, strict=True) if own == side] for side in (False, True)
        )
        training += _chunks([*kept, *_roughened(kept, random)], tolerance)
        calibrating += _chunks([*held, *_roughened(held, random)], tolerance)

    cleavages = _fit_cleavages(training, letters, start.cleavages if start else None, random)
    progress(1)
    unfinished = DeNovoModel(cleavages, new_network(RANKING_FEATURES, 1, random), np.empty(0), np.empty(0))
    sequencer = Sequencer([letters], None, unfinished, intensity)
    lists = _joined(
        list(filter(None, map_in_threads(lambda chunk: _lists_of(chunk, sequencer), training, threads)))
    )
    ranking = _fit_ranking(lists, (start or unfinished).ranking, random)
    progress(1)
    model = _calibrated(replace(sequencer, model=sequencer.model._replace(ranking=ranking)), calibrating)
    progress(1)
    return model


def spelling_of(spectrum: Annotated, letters: Letters) -> Int64s | None:
    codes = np.array([RESIDUES.index(residue) for residue in spectrum.peptide.replace("I", "L")])
    fits = (letters.records["residue"] == codes[:, None]) & (
        np.abs(letters.records["mass"] - residue_masses(spectrum)[:, None]) < SAME_MASS
    )
    return fits.argmax(axis=1) if fits.any(axis=1).all() else None


def _monoisotopic(spectrum: Annotated) -> Annotated:
    steps = round((spectrum.precursor_mass - residue_masses(spectrum).sum() - WATER) / ISOTOPE_STEP)
    return spectrum._replace(precursor_mass=spectrum.precursor_mass - steps * ISOTOPE_STEP)


def _roughened(spectra: Sequence[Annotated], random: np.random.Generator) -> Iterator[Annotated]:
    for spectrum in spectra:
        spectrum = (
            mix(spectrum, spectra[random.integers(len(spectra))], random)
            if random.random() < 0.35
            else spectrum
        )
        yield miscalibrate(thin(spectrum, random) if random.random() < 0.6 else spectrum, random)


def _chunks(spectra: list[Annotated], tolerance: Tolerance) -> list[_Chunk]:
    return [_Chunk(spectra[first : first + CHUNK], tolerance) for first in range(0, len(spectra), CHUNK)]


def _take_rows(rows: Rows, chosen: Int64s) -> Rows:
    places, offsets = take_ranges(rows.offsets, chosen)
    return Rows(rows.feature[places], rows.value[places], offsets)


def _join_rows(parts: Sequence[Rows]) -> Rows:
    feature, value, offsets = zip(*parts, strict=True)
    return Rows(
        np.concatenate(feature),
        np.concatenate(value),
        offsets_of(np.concatenate(list(map(np.diff, offsets)))),
    )


def _fit_cleavages(
    chunks: list[_Chunk], letters: Letters, start: Network | None, random: np.random.Generator
) -> Network:
    parts, labels = [], []
    for spectra, tolerance in chunks:
        ions, precursors = ions_of(spectra, tolerance)
        nodes, rows = find_nodes(queries_of(precursors, ions, letters, tolerance))
        true = np.concatenate(
            [1e4 * number + np.cumsum(residue_masses(one)[::-1]) for number, one in enumerate(spectra)]
        )
        keys = 1e4 * nodes.records["query"] + nodes.records["mass"]
        is_true = (
            np.abs(true[np.searchsorted((true[1:] + true[:-1]) / 2, keys)] - keys) <= nodes.records["width"]
        )
        chosen = np.flatnonzero(is_true | (random.random(len(keys)) < FALSE_NODE_SHARE))
        parts.append(_take_rows(rows, chosen))
        labels.append(is_true[chosen])
    rows, is_true = _join_rows(parts), np.concatenate(labels)

    def teacher(batch: Int64s) -> tuple[Rows, Callable[[Floats], Floats]]:
        # The false nodes that were left out would lower the log odds by this much.
        offset, wanted = -np.log(FALSE_NODE_SHARE), is_true[batch, None]
        return _take_rows(rows, batch), lambda output: (chance_of(output + offset) - wanted) / len(batch)  # type: ignore[arg-type, return-value]

    batches = batches_of(
        np.arange(len(is_true)), NODE_BATCH, int(NODE_EPOCHS * len(is_true) / NODE_BATCH) + 1, random
    )
    return fit(start or new_network(NODE_FEATURES, 1, random), teacher, batches, SCHEDULE)


def _is_right(sequences: Sequences, spectra: list[Annotated], letters: Letters) -> Bools:
    truth = [np.asarray(spelling_of(one, letters), np.uint8).tobytes() for one in spectra]
    spelled = np.split(sequences.letters, sequences.offsets[1:-1])
    return np.array(
        [own.tobytes() == truth[query] for own, query in zip(spelled, sequences.query, strict=False)], bool
    )


def _lists_of(chunk: _Chunk, sequencer: Sequencer) -> _Lists | None:
    """Of the spectra whose right sequence is found: that, and the best wrong ones."""
    letters, (ions, precursors) = sequencer.channels[0], ions_of(*chunk)
    queries = queries_of(precursors, ions, letters, chunk.tolerance)
    nodes = judged_nodes(queries, sequencer.model.cleavages)
    found = best_sequences(
        nodes, queries, Rules(letters.records, sequencer.precursor_tol, letters.max_variable_mods)
    )
    is_right = _is_right(found, chunk.spectra, letters)
    order = np.lexsort((-found.score, ~is_right, found.query))
    rank = np.arange(len(order)) - np.searchsorted(found.query, found.query)
    chosen = order[(rank <= RIVALS) & np.isin(found.query, found.query[is_right])]
    if not len(chosen):
        return None
    kept = found.take(chosen)
    rows, _ = ranking_rows(compare(kept, letters, queries, ions, sequencer.intensity), nodes, ions, queries)
    rows, sizes = _take_rows(rows, np.arange(len(kept.letters))), np.unique(kept.query, return_counts=True)[1]
    return _Lists(rows, kept.offsets, offsets_of(sizes), PATH_WEIGHT * kept.score, is_right[chosen])


def _joined(parts: list[_Lists]) -> _Lists:
    rows, residues, sequences, start, is_right = zip(*parts, strict=True)
    offsets = (offsets_of(np.concatenate(list(map(np.diff, own)))) for own in (residues, sequences))
    return _Lists(
        _join_rows(rows), next(offsets), next(offsets), np.concatenate(start), np.concatenate(is_right)
    )


def _fit_ranking(lists: _Lists, start: Network, random: np.random.Generator) -> Network:
    def teacher(batch: Int64s) -> tuple[Rows, Callable[[Floats], Floats]]:
        sequences, list_offsets = take_ranges(lists.sequences, batch)
        residues, offsets = take_ranges(lists.residues, sequences)
        own_list = np.repeat(np.arange(len(batch)), np.diff(list_offsets))

        def slope(output: Floats) -> Floats:
            score = lists.start[sequences] + np.add.reduceat(output[:, 0], offsets[:-1])
            error = (shares_of(score, own_list) - lists.is_right[sequences]) / len(batch)
            return np.repeat(error, np.diff(offsets))[:, None].astype(np.float32)

        return _take_rows(lists.rows, residues), slope

    count = len(lists.sequences) - 1
    batches = batches_of(
        np.arange(count), RANKING_BATCH, int(RANKING_EPOCHS * count / RANKING_BATCH) + 1, random
    )
    return fit(start, teacher, batches, SCHEDULE)


def right_residues(read: Doubles, true: Doubles) -> Bools:
    """Which residues, given by their masses, are the true peptide's at the same distance from an end."""
    is_same = np.abs(read[:, None] - true) < SAME_MASS
    return (is_same & (np.abs(np.cumsum(read)[:, None] - np.cumsum(true)) < 0.1)).any(axis=1)  # type: ignore[return-value]


def _calibrated(sequencer: Sequencer, chunks: list[_Chunk]) -> DeNovoModel:
    from sklearn.linear_model import LogisticRegression

    letters, found, right_peptides, right, lengths = sequencer.channels[0], [], [], [], []
    for spectra, tolerance in chunks:
        ions, precursors = ions_of(spectra, tolerance)
        if scored := replace(sequencer, fragment_tol=tolerance).score(precursors, ions, letters):
            found.append(clues_of(scored.compared, scored.score, scored.explained, scored.nodes))
            best = scored.compared.sequences.take(found[-1].best)
            masses = np.split(letters.records["mass"][best.letters], best.offsets[1:-1])
            right += [
                right_residues(own, residue_masses(spectra[query]))
                for own, query in zip(masses, best.query, strict=True)
            ]
            right_peptides.append(_is_right(best, spectra, letters))
            lengths.append(np.diff(best.offsets))
    clues = type(found[0])(*map(np.concatenate, zip(*found, strict=True)))

    def weights(table: Doubles, is_right: Bools) -> Doubles:
        return LogisticRegression(C=10.0, fit_intercept=False, max_iter=2000).fit(table, is_right).coef_[0]

    peptide_weights = weights(clues.of_peptides, np.concatenate(right_peptides))
    _, of_residues = with_peptide_odds(clues, peptide_weights, np.concatenate(lengths))
    return sequencer.model._replace(
        peptide_weights=peptide_weights, residue_weights=weights(of_residues, np.concatenate(right))
    )
