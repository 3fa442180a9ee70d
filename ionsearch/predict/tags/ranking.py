"""Rank the 3 residues that a spectrum's peptide may start with, and the 4 that it may end with.

A linear score shortlists the tags of each end, and boosted trees rescore the shortlist.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Floats, Int32s
from ionsearch.core.kernels import device, kernel
from ionsearch.predict.tags.evidence import IonTable, clear_table, empty_table, fill_table, link_ladders
from ionsearch.predict.tags.features import LOG_SHARE, Described, describe_tags, empty_description
from ionsearch.predict.tags.shortlist import Prefilter
from ionsearch.predict.tags.space import TAG_LETTERS, TagSpace, tag_id, tag_space
from ionsearch.predict.tags.trees import Forest, add_trees
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

__all__ = ["TAG_LETTERS", "RankedTags", "TagModels", "TagSpace", "rank_tags", "tag_id", "tag_space"]

SHORTLIST = 128  # a guess
PREFIX, SUFFIX = range(2)


class TagModel(NamedTuple):
    prefilter: Prefilter
    forest: Forest


class TagModels(NamedTuple):
    prefix: TagModel
    suffix: TagModel


class RankedTags(NamedTuple):
    """[precursor, rank], best first. Scores are log odds. A spectrum without ions has -1 and -inf."""

    prefix: Int32s
    prefix_score: Floats
    suffix: Int32s
    suffix_score: Floats


def rank_tags(
    ions: Ions,
    precursors: Precursors,
    space: TagSpace,
    models: TagModels,
    tolerance: Tolerance,
    count: int,
    shortlist: int = SHORTLIST,
) -> RankedTags:
    """The best `count` tags of each end of each precursor. A smaller `shortlist` is quicker."""
    shape = (2, len(precursors.mass), count)
    tags, scores = np.full(shape, -1, np.int32), np.full(shape, -np.inf, np.float32)
    tolerance = Tolerance(*map(float, tolerance))
    size = max(shortlist, count)
    room = empty_description(space.prefix, size), empty_description(space.suffix, size)
    _rank(ions, precursors, space, models, tolerance, empty_table(ions, tolerance), room, tags, scores)
    return RankedTags(tags[PREFIX], scores[PREFIX], tags[SUFFIX], scores[SUFFIX])


@kernel
def _rank(
    ions: Ions,
    precursors: Precursors,
    space: TagSpace,
    models: TagModels,
    tolerance: Tolerance,
    table: IonTable,
    room: tuple[Described, Described],
    tags: Int32s,
    scores: Floats,
) -> None:
    for precursor in range(len(precursors.mass)):
        ion_count = fill_table(table, ions, precursors.spectrum[precursor], tolerance)
        if ion_count == 0:
            continue
        link_ladders(table, ion_count, space.letter_masses)
        mass, charge = precursors.mass[precursor], precursors.charge[precursor]
        for side in range(len(tags)):
            end, model, described = space.prefix if side == PREFIX else space.suffix, models[side], room[side]
            describe_tags(
                described, table, ion_count, mass, charge, space.letter_masses, end, model.prefilter
            )
            _rescore(described, model.forest, tags[side, precursor], scores[side, precursor])
        clear_table(table, ion_count)


@device
def _rescore(described: Described, forest: Forest, tags: Int32s, scores: Floats) -> None:
    margin = described.shortlist.score
    for row in range(len(margin)):
        margin[row] = described.features[LOG_SHARE, row]
    add_trees(forest, described.features, margin)
    # Counting the better rows is vectorised, and beats a sort at this size.
    for row in range(len(margin)):
        score, rank = margin[row], 0
        for other in range(len(margin)):
            rank += margin[other] > score
        while rank < len(tags) and tags[rank] >= 0:  # a tie takes the next free place
            rank += 1
        if rank < len(tags):
            tags[rank], scores[rank] = described.tags[row], score
