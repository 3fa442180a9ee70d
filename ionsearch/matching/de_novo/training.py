"""Learn to read peptides from a library: the cleavages, then the ranking, and last the probabilities."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ionsearch.confidence.names import chance_of
from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s, offsets_of, take_ranges
from ionsearch.core.kernels import map_in_threads
from ionsearch.matching.de_novo.chances import Clues, clues_of, shares_of, with_peptide_odds
from ionsearch.matching.de_novo.lessons import Lesson
from ionsearch.matching.de_novo.nodes import NODE_FEATURES, find_nodes
from ionsearch.matching.de_novo.paths import Rules, best_sequences
from ionsearch.matching.de_novo.ranking import RANKING_FEATURES, compare, ranking_rows
from ionsearch.matching.de_novo.sequencer import (
    PATH_WEIGHT,
    USUAL_TOLERANCE,
    Sequencer,
    judged_nodes,
    queries_of,
)
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.library import Annotated, ions_of, miscalibrate, mix, thin
from ionsearch.predict.network import Network, Rows
from ionsearch.predict.network_training import Progress, Schedule, batches_of, fit, new_network

MIN_SPECTRA = 900
STEPS = 3  # that progress counts
# All of these are guesses.
FEWEST_OF_A_KIND = 10
CALIBRATING_ONE_IN = 8
FALSE_NODE_SHARE = 0.25  # of the false nodes are trained on
RIVALS = 11  # wrong sequences beside each right one
NODE_EPOCHS, RANKING_EPOCHS = 2.0, 2.0
NODE_BATCH, RANKING_BATCH = 512, 8
SCHEDULE = Schedule(rate=4e-3, decay=0.2)


class Read(NamedTuple):
    """The best reading of each spectrum that has one."""

    clues: Clues
    lengths: Int64s
    is_right: Bools
    is_right_residue: Bools


class _Lists(NamedTuple):
    """Sequences in lists of one spectrum, each with one right sequence."""

    rows: Rows
    residues: Int64s  # offsets of each sequence's rows
    sequences: Int64s  # offsets of each list
    start: Doubles
    is_right: Bools


def train_de_novo(
    lessons: Sequence[Lesson],
    intensity: Network,
    start: DeNovoModel | None,
    seed: int,
    threads: int,
    progress: Progress,
) -> DeNovoModel | None:
    """None if the readings are nearly all right or all wrong, which teaches no probabilities."""
    random, training, calibrating = np.random.default_rng(seed), list[Lesson](), list[Lesson]()
    for lesson in lessons:
        for chunks, is_held in (training, False), (calibrating, True):
            own = [one for one in lesson.spectra if _calibrates(one.peptide) == is_held]
            chunks += lesson._replace(spectra=[*own, *_roughened(own, random)]).chunks()

    cleavages = _fit_cleavages(training, start.cleavages if start else None, random)
    progress(1)
    ranking = start.ranking if start else new_network(RANKING_FEATURES, 1, random)
    found = map_in_threads(lambda chunk: _lists_of(chunk, cleavages, intensity), training, threads)
    if lists := [one for one in found if one]:
        ranking = _fit_ranking(_joined(lists), ranking, random)
    progress(1)
    model = DeNovoModel(cleavages, ranking, np.empty(0), np.empty(0))
    read = read_lessons(calibrating, model, intensity, threads)
    progress(1)
    if not read or min(read.is_right.sum(), (~read.is_right).sum()) < FEWEST_OF_A_KIND:
        return None
    peptide_weights = _regression(read.clues.of_peptides, read.is_right)
    _, of_residues = with_peptide_odds(read.clues, peptide_weights, read.lengths)
    return DeNovoModel(cleavages, ranking, peptide_weights, _regression(of_residues, read.is_right_residue))


def _calibrates(peptide: str) -> bool:
    return crc32(peptide.replace("I", "L").encode()) % CALIBRATING_ONE_IN == 0


def _roughened(spectra: Sequence[Annotated], random: np.random.Generator) -> Iterator[Annotated]:
    for spectrum in spectra:
        spectrum = (
            mix(spectrum, spectra[int(random.integers(len(spectra)))], random)
            if random.random() < 0.35
            else spectrum
        )
        yield miscalibrate(thin(spectrum, random) if random.random() < 0.6 else spectrum, random)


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


def _fit_cleavages(chunks: list[Lesson], start: Network | None, random: np.random.Generator) -> Network:
    parts, labels = [], []
    for chunk in chunks:
        spectra, tolerance, letters = chunk
        ions, precursors = ions_of(spectra, tolerance)
        nodes, rows = find_nodes(queries_of(precursors, ions, letters, tolerance))
        true = np.concatenate(
            [1e4 * number + np.cumsum(chunk.masses_of(one)[::-1]) for number, one in enumerate(spectra)]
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


def _lists_of(chunk: Lesson, cleavages: Network, intensity: Network) -> _Lists | None:
    """Of the spectra whose right sequence is found: that, and the best wrong ones."""
    letters, (ions, precursors) = chunk.letters, ions_of(chunk.spectra, chunk.tolerance)
    queries = queries_of(precursors, ions, letters, chunk.tolerance)
    nodes = judged_nodes(queries, cleavages)
    found = best_sequences(nodes, queries, Rules(letters.records, USUAL_TOLERANCE, letters.max_variable_mods))
    is_right = chunk.right_peptides(found)
    order = np.lexsort((-found.score, ~is_right, found.query))
    rank = np.arange(len(order)) - np.searchsorted(found.query, found.query)
    chosen = order[(rank <= RIVALS) & np.isin(found.query, found.query[is_right])]
    if not len(chosen):
        return None
    kept = found.take(chosen)
    rows, _ = ranking_rows(compare(kept, letters, queries, ions, intensity), nodes, ions, queries)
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


def read_lessons(
    lessons: Sequence[Lesson], model: DeNovoModel, intensity: Network, threads: int
) -> Read | None:
    def read(chunk: Lesson) -> tuple | None:
        ions, precursors = ions_of(chunk.spectra, chunk.tolerance)
        sequencer = Sequencer([chunk.letters], None, model, intensity, fragment_tol=chunk.tolerance)
        if not (scored := sequencer.score(precursors, ions, chunk.letters)):
            return None
        clues = clues_of(scored.compared, scored.score, scored.explained, scored.nodes)
        best = scored.compared.sequences.take(clues.best)
        return *clues, np.diff(best.offsets), chunk.right_peptides(best), chunk.right_residues(best)

    chunks = [chunk for lesson in lessons for chunk in lesson.chunks()]
    if not (parts := [one for one in map_in_threads(read, chunks, threads) if one]):
        return None
    *clues, lengths, is_right, is_right_residue = map(np.concatenate, zip(*parts, strict=True))
    return Read(Clues(*clues), lengths, is_right, is_right_residue)


def _regression(clues: Doubles, is_right: Bools) -> Doubles:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=10.0, fit_intercept=False, max_iter=2000).fit(clues, is_right).coef_[0]
