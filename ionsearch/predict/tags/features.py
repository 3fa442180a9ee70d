"""What the trees know about each shortlisted tag."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON, WATER
from ionsearch.core.arrays import Doubles, Floats, Int32s
from ionsearch.core.kernels import device
from ionsearch.predict.tags.evidence import CLUES, Cleavage, IonTable, cleavage_at, find_pairing, ion_at
from ionsearch.predict.tags.shortlist import LOWEST, Prefilter, Shortlist, empty_shortlist, fill_shortlist
from ionsearch.predict.tags.space import LETTERS, PLAIN_LETTER_MASSES, TAG_LETTERS, TagEnd

# Trees need only an order: from residues that shun a cleavage on their N-terminal side to those that draw it.
_CLEAVAGE_ORDER = np.array(["RKHDEQNVLMmCFYWATSGP".index(letter) for letter in TAG_LETTERS], np.float32)
_LETTER_SIZE = PLAIN_LETTER_MASSES.astype(np.float32)


class Whole(NamedTuple):
    """The features of a tag as a whole."""

    log_share: np.float32  # of the shortlist's probability by the linear score; the trees start from it
    linear_score: np.float32
    behind_best: np.float32
    charge: np.float32
    precursor_mass: np.float32
    ion_count: np.float32
    pair_support: np.float32
    cleavages_seen: np.float32
    own_sum: np.float32
    mate_sum: np.float32
    own_error_spread: np.float32  # unlike the errors themselves, blind to a poor calibration
    mate_error_spread: np.float32
    internal_sum: np.float32


class Residue(NamedTuple):
    """The features of one residue of a tag, besides those of the cleavage after it."""

    size: np.float32
    cleavage_order: np.float32
    immonium: np.float32
    internal: np.float32  # the b-type ion of this residue and the one before it
    water_loss: np.float32
    node_share: np.float32  # of the shortlist's probability, held by all tags with this cleavage


WHOLE_FEATURES = len(Whole._fields)
RESIDUE_FEATURES = len(Residue._fields)
LOG_SHARE = Whole._fields.index("log_share")


class Described(NamedTuple):
    tags: Int32s
    features: Floats  # [feature, tag], as named by feature_names, with spare columns
    shortlist: Shortlist
    node_share: Floats


def feature_names(length: int) -> list[str]:
    by_depth = Cleavage._fields + Residue._fields
    return [*Whole._fields, *(f"{name}_{depth + 1}" for depth in range(length) for name in by_depth)]


def empty_description(end: TagEnd, size: int, extra: int = 0) -> Described:
    short = empty_shortlist(end, size, extra)
    # Features a power of two apart would compete for the same few places in the processor's cache.
    features = np.empty((len(feature_names(end.length)), -(-len(short.path) // 16) * 16 | 16), np.float32)
    return Described(np.empty_like(short.path), features, short, np.empty_like(short.node_score))


@device
def describe_tags(
    described: Described,
    table: IonTable,
    ion_count: int,
    precursor_mass: float,
    charge: int,
    letter_masses: Doubles,
    end: TagEnd,
    prefilter: Prefilter,
) -> None:
    """Shortlist the tags of one end of one precursor, and write their features."""
    tags, features, short, node_share = described
    paths, scores, immonium = short.path, short.score, short.immonium
    pairing = find_pairing(table, ion_count, precursor_mass)
    fill_shortlist(short, table, ion_count, pairing, letter_masses, end, prefilter)
    best, total = _share_out(short, end, node_share)
    log_total = math.log(total)
    for row in range(len(paths)):
        path, tag, place_value = np.uint64(paths[row]), np.int64(0), 1
        seen = own_sum = mate_sum = internal_sum = np.float32(0)
        own_errors = mate_errors = (np.inf, -np.inf)
        for depth in range(end.length - 1, -1, -1):
            node = np.uint32(end.node[depth, path])
            letter = _last_letter(end, depth, path)
            tag += letter * place_value
            place_value *= LETTERS
            path //= np.uint64(LETTERS)
            mass, internal = end.node_mass[node], np.float32(0)
            if depth > 0:
                pair = letter_masses[letter] + letter_masses[_last_letter(end, depth - 1, path)]
                internal = table.ion[ion_at(table, pair + PROTON)].weight
            clues = cleavage_at(table, mass, pairing, end.satellite_loss, short.beyond[node])
            residue = Residue(
                _LETTER_SIZE[letter],
                _CLEAVAGE_ORDER[letter],
                immonium[letter],
                internal,
                table.ion[ion_at(table, mass - WATER)].weight,
                np.float32(node_share[node] / total),
            )
            first = WHOLE_FEATURES + depth * (CLUES + RESIDUE_FEATURES)
            for field in range(CLUES):
                features[np.uint32(first + field), row] = clues[field]
            for field in range(RESIDUE_FEATURES):
                features[np.uint32(first + CLUES + field), row] = residue[field]
            seen += np.float32(clues.own + clues.mate > 0)
            own_sum += clues.own
            mate_sum += clues.mate
            internal_sum += internal
            own_errors = _widen(own_errors, table, mass)
            mate_errors = _widen(mate_errors, table, pairing.mass - mass)
        whole = Whole(
            np.float32(scores[row] - best - log_total),
            scores[row],
            best - scores[row],
            np.float32(charge),
            np.float32(precursor_mass),
            np.float32(ion_count),
            np.float32(pairing.support),
            seen,
            own_sum,
            mate_sum,
            np.float32(max(own_errors[1] - own_errors[0], 0.0)),
            np.float32(max(mate_errors[1] - mate_errors[0], 0.0)),
            internal_sum,
        )
        for field in range(WHOLE_FEATURES):
            features[field, row] = whole[field]
        tags[row] = tag


@device
def _share_out(short: Shortlist, end: TagEnd, node_share: Floats) -> tuple[np.float32, float]:
    """Add each tag's odds against the best to its nodes. Returns the best score and the sum of the odds."""
    best, total = LOWEST, 0.0
    for row in range(short.size):
        best = max(best, short.score[row])
    for node in range(len(node_share)):
        node_share[node] = 0
    for row in range(short.size):
        odds = math.exp(short.score[row] - best)
        total += odds
        path = np.uint64(short.path[row])
        for depth in range(end.length - 1, -1, -1):
            node_share[end.node[depth, path]] += odds
            path //= np.uint64(LETTERS)
    return best, total


@device
def _last_letter(end: TagEnd, depth: int, path: np.uint64) -> np.int64:
    return np.int64(path % np.uint64(LETTERS)) if depth > 0 else end.first_letters[path]


@device
def _widen(errors: tuple[float, float], table: IonTable, mass: float) -> tuple[float, float]:
    """The lowest and highest error, now with that of the ion at `mass` if there is one."""
    ion = table.ion[ion_at(table, mass)]
    error = (ion.mass - mass) * ion.sharpness
    return (min(errors[0], error), max(errors[1], error)) if ion.weight > 0 else errors
