"""From the scores of each query's sequences to the probability of its best, and of each residue of that."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUE_MASSES
from ionsearch.core.arrays import Doubles, Int64s, take_ranges
from ionsearch.matching.de_novo.nodes import Nodes
from ionsearch.matching.de_novo.paths import NO_NODE
from ionsearch.matching.de_novo.ranking import Compared

UNSEEN_LOG_ODDS = -8.0  # stands in for a cleavage that has no node; a guess
PEPTIDE_CLUES, RESIDUE_CLUES = 12, 9


class Clues(NamedTuple):
    """What the two logistic regressions take, for the best sequence of each query that has any."""

    best: Int64s
    of_peptides: Doubles  # [best, PEPTIDE_CLUES]
    of_residues: Doubles  # [residue of those, RESIDUE_CLUES - 1]; the peptide's log odds are added to these


def shares_of(score: Doubles, query: Int64s) -> Doubles:
    """The softmax within each query; they stand in order."""
    opens = np.diff(query, prepend=-1) > 0
    return np.exp(score - np.logaddexp.reduceat(score, np.flatnonzero(opens))[np.cumsum(opens) - 1])


def residue_keys(compared: Compared) -> Int64s:
    """The same for one residue at one mass from the N-terminus, in any sequence of a query."""
    forms, lengths = compared.forms, np.diff(compared.forms.offsets)
    units = np.rint(1e4 * (RESIDUE_MASSES[forms.residue] + forms.shift)).astype(np.int64)
    before = np.cumsum(units) - units
    before -= np.repeat(before[forms.offsets[:-1]], lengths)
    return (
        np.repeat(compared.sequences.query, lengths) << 32
        | (before + 2500) // 5000 << 8
        | compared.sequences.letters
    )


def _log_odds(share: Doubles) -> Doubles:
    share = share.clip(1e-3, 1 - 1e-3)
    return np.log(share / (1 - share))


def clues_of(compared: Compared, score: Doubles, explained: Doubles, nodes: Nodes) -> Clues:
    sequences, share = compared.sequences, shares_of(score, compared.sequences.query)
    order = np.lexsort((-score, sequences.query))
    best = order[np.diff(sequences.query[order], prepend=-1) > 0]
    places, offsets = take_ranges(sequences.offsets, best)
    _, same = np.unique(residue_keys(compared), return_inverse=True)
    agreed = np.bincount(same, np.repeat(share, np.diff(sequences.offsets)))[same[places]].astype(float)

    starts, lengths, node = offsets[:-1], np.diff(offsets), sequences.node[places]
    after = np.where(node == NO_NODE, UNSEEN_LOG_ODDS, np.r_[nodes.records["log_odds"], 0][node]).clip(
        UNSEEN_LOG_ODDS, 4
    )
    after[offsets[1:] - 1] = 4  # the ends are sure
    before, is_first = np.roll(after, 1), np.isin(np.arange(len(after)), starts)
    unseen = np.add.reduceat(node == NO_NODE, starts, dtype=float) - 1
    of_peptides = [
        *(np.ones(len(best)), _log_odds(share[best]), np.log(share[best]), np.log(lengths)),
        *(score[best] / lengths, explained[best], compared.correlation[best], np.sqrt(unseen)),
        *(
            np.add.reduceat(after, starts) / lengths,
            np.add.reduceat(np.maximum(after, before) < -2, starts, dtype=float) ** 0.5,
        ),
        *(np.sqrt(np.abs(compared.precursor_error[best])), compared.charge[best] > 2),
    ]
    of_residues = [
        *(np.ones(len(places)), _log_odds(agreed), np.minimum(before, after), np.maximum(before, after)),
        *(is_first, np.roll(is_first, -1), *(np.repeat(clue, lengths) for clue in of_peptides[5:7])),
    ]
    return Clues(best, np.column_stack(of_peptides), np.column_stack(of_residues))


def with_peptide_odds(clues: Clues, peptide_weights: Doubles, lengths: Int64s) -> tuple[Doubles, Doubles]:
    """The log odds of each peptide, and all the clues of its residues."""
    log_odds = (clues.of_peptides * peptide_weights).sum(axis=1)
    return log_odds, np.column_stack([clues.of_residues, np.repeat(log_odds.clip(-6), lengths)])
