"""The masses at which a peptide may have a cleavage, and the features by which a network judges them.

Each ion is read once as a y ion and once as a b ion. A node's mass is that of the residues after it.
"""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, WATER, Tolerance
from ionsearch.core.arrays import Doubles, Floats, Int64s, Records, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.predict.network import ALWAYS, Rows, empty_rows, put, put_between, start_row
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.envelopes import first_from
from ionsearch.spectra.ions import Ions, width_at

NO_ION = -1
LIGHTEST_RESIDUE = 56.5
# These, and the scales of the features, are guesses.
PRECURSOR_SLACK = 8e-6  # of its mass, by which a b ion may miss its y ion's complement
MOST_IONS = 160  # the best of a spectrum

NODE = np.dtype(
    [
        ("mass", np.float64),
        ("width", np.float64),
        ("log_odds", np.float64),
        ("query", np.int64),
        ("y_ion", np.int64),
        ("b_ion", np.int64),
    ]
)
# Whether each goes with the y ion, and what it has lost.
SATELLITE_IS_Y = np.array([True, True, False, False, False])
SATELLITE_LOSSES = np.array([WATER, AMMONIA, CARBON_MONOXIDE, WATER, AMMONIA])

_KNOTS = 8
_ION_BLOCK = 5 * _KNOTS + 2
(_, _Y, _B, _SATELLITES, _PAIR_ERROR, _Y_MASS, _B_MASS, _SHARE, _IONS, _TOTAL, _CHARGE, NODE_FEATURES) = (
    offsets_of([1, _ION_BLOCK, _ION_BLOCK, 5 * _KNOTS, _KNOTS, *[2 * _KNOTS] * 2, *[_KNOTS] * 3, 4]).tolist()
)
_MOST_IN_ROW = 60


class Queries(NamedTuple):
    """The precursors to read, each with the ions of its spectrum."""

    precursors: Precursors
    ions: Ions
    tolerance: Tolerance
    y_offset: float
    n_term: float
    residue_masses: Doubles


class Nodes(NamedTuple):
    """Query i owns records[offsets[i]:offsets[i + 1]], sorted by mass."""

    records: Records
    offsets: Int64s


def strongest(ions: Ions) -> Ions:
    spectrum = np.repeat(np.arange(len(ions.offsets) - 1), np.diff(ions.offsets))
    rank = np.empty(len(spectrum), np.int64)
    rank[np.lexsort((-ions.intensity * np.exp(ions.weight), spectrum))] = (
        np.arange(len(rank)) - ions.offsets[spectrum]
    )
    kept = rank < MOST_IONS
    return Ions(*(field[kept] for field in ions[:-1]), offsets_of(kept)[ions.offsets])  # type: ignore[call-arg, arg-type]


def find_nodes(queries: Queries) -> tuple[Nodes, Rows]:
    """Not yet judged, and with a row of features for each."""
    room = 2 * int(np.diff(queries.ions.offsets)[queries.precursors.spectrum].sum())
    records = np.zeros(room, NODE)
    records = records[: _list_nodes(records, queries)]
    records = records[np.lexsort((records["mass"], records["query"]))]
    rows = empty_rows(len(records), len(records) * _MOST_IN_ROW)
    _describe(rows, records, _links(queries), queries)
    return Nodes(
        records, offsets_of(np.bincount(records["query"], minlength=len(queries.precursors.mass)))
    ), rows


@device
def ion_near(ions: Ions, spectrum: int, mass: float, width: float) -> int:
    """The one of most weight."""
    best, end = NO_ION, ions.offsets[spectrum + 1]
    for ion in range(first_from(ions.mass, ions.offsets[spectrum], end, mass - width), end):
        if ions.mass[ion] > mass + width:
            break
        best = ion if best == NO_ION or ions.weight[ion] > ions.weight[best] else best
    return best


@kernel
def _list_nodes(nodes: Records, queries: Queries) -> int:
    ions, count = queries.ions, 0
    for query, mass in enumerate(queries.precursors.mass):
        spectrum, residues = queries.precursors.spectrum[query], mass - queries.y_offset - queries.n_term
        for ion in range(ions.offsets[spectrum], ions.offsets[spectrum + 1]):
            other, width = mass + 2 * PROTON - ions.mass[ion], width_at(queries.tolerance, ions.mass[ion])
            complement = ion_near(
                ions, spectrum, other, width_at(queries.tolerance, other) + PRECURSOR_SLACK * mass
            )
            for is_y in (True, False):
                node = nodes[count]
                node.mass = (ions.mass[ion] if is_y else other) - PROTON - queries.y_offset
                node.width, node.query = width + (not is_y) * PRECURSOR_SLACK * mass, query
                node.y_ion, node.b_ion = (ion, complement) if is_y else (complement, ion)
                is_new = is_y or complement == NO_ION
                count += is_new and LIGHTEST_RESIDUE < node.mass < residues - LIGHTEST_RESIDUE
                if count == len(nodes):
                    return count
    return count


@kernel
def _links(queries: Queries) -> Floats:
    """[ion, lighter or heavier]: the weight of the best ion that is one residue away."""
    ions = queries.ions
    links = np.zeros((len(ions.mass), 2), np.float32)
    for spectrum in range(len(ions.offsets) - 1):
        first, end = ions.offsets[spectrum], ions.offsets[spectrum + 1]
        for residue in queries.residue_masses:
            other = first
            for ion in range(first, end):
                wanted = ions.mass[ion] + residue
                width = 0.7 * width_at(queries.tolerance, wanted)
                while other < end and ions.mass[other] < wanted - width:
                    other += 1
                if other < end and ions.mass[other] <= wanted + width:
                    links[ion, 1] = max(links[ion, 1], ions.weight[other])
                    links[other, 0] = max(links[other, 0], ions.weight[ion])
    return links


@device
def height_of(ions: Ions, ion: int) -> float:
    """On a log scale from 0 to 7, which spans a share of the spectrum from 0.0003 to 0.3."""
    return math.log(max(ions.intensity[ion], 1e-9) / 3e-4)


@kernel
def _describe(rows: Rows, nodes: Records, links: Floats, queries: Queries) -> None:
    ions = queries.ions
    for row, node in enumerate(nodes):
        spectrum, mass = queries.precursors.spectrum[node.query], queries.precursors.mass[node.query]
        y_mass = node.mass + queries.y_offset + PROTON
        b_mass = ions.mass[node.b_ion] if node.b_ion != NO_ION else mass + 2 * PROTON - y_mass
        start_row(rows, row)
        put(rows, row, ALWAYS, 1.0)
        _put_ion(rows, row, _Y, node.y_ion, links, queries, spectrum)
        _put_ion(rows, row, _B, node.b_ion, links, queries, spectrum)
        for kind, loss in enumerate(SATELLITE_LOSSES):
            is_y = SATELLITE_IS_Y[kind]
            wanted, is_measured = (
                (y_mass if is_y else b_mass) - loss,
                (node.y_ion if is_y else node.b_ion) != NO_ION,
            )
            width = width_at(queries.tolerance, wanted) + (not is_measured) * PRECURSOR_SLACK * mass
            ion = ion_near(ions, spectrum, wanted, width)
            if ion != NO_ION:
                put_between(rows, row, _SATELLITES + kind * _KNOTS, _KNOTS, height_of(ions, ion))
        if node.y_ion != NO_ION and node.b_ion != NO_ION:
            error = abs(y_mass + b_mass - 2 * PROTON - mass) / width_at(queries.tolerance, mass)
            put_between(rows, row, _PAIR_ERROR, _KNOTS, 7 * error)
        put_between(rows, row, _Y_MASS, 2 * _KNOTS, math.sqrt(y_mass) / 2.6 - 4)
        put_between(rows, row, _B_MASS, 2 * _KNOTS, math.sqrt(max(b_mass, 0.0)) / 2.6 - 3)
        put_between(rows, row, _SHARE, _KNOTS, 7 * y_mass / mass)
        put_between(rows, row, _IONS, _KNOTS, (ions.offsets[spectrum + 1] - ions.offsets[spectrum]) / 23)
        put_between(rows, row, _TOTAL, _KNOTS, mass / 400 - 2)
        put(rows, row, _CHARGE + min(queries.precursors.charge[node.query], 4) - 1, 1.0)


@device
def _put_ion(
    rows: Rows, row: int, block: int, ion: int, links: Floats, queries: Queries, spectrum: int
) -> None:
    if ion == NO_ION:
        return
    ions = queries.ions
    put_between(rows, row, block, _KNOTS, ions.weight[ion])
    put_between(rows, row, block + _KNOTS, _KNOTS, height_of(ions, ion))
    put_between(rows, row, block + 2 * _KNOTS, _KNOTS, links[ion, 0])
    put_between(rows, row, block + 3 * _KNOTS, _KNOTS, links[ion, 1])
    # It may itself be another ion less water, ammonia or carbon monoxide.
    parent = 0.0
    for loss in (WATER, AMMONIA, CARBON_MONOXIDE):
        other = ion_near(ions, spectrum, ions.mass[ion] + loss, width_at(queries.tolerance, ions.mass[ion]))
        parent = max(parent, ions.intensity[other] / ions.intensity[ion] if other != NO_ION else 0.0)
    if parent:
        put_between(rows, row, block + 4 * _KNOTS, _KNOTS, math.log2(parent) + 3.5)
    put(rows, row, block + 5 * _KNOTS + (ions.charge[ion] > 1), 1.0)
