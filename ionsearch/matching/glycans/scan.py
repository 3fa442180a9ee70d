"""Find each event's likeliest peptides: first their masses, from the Y ions, and then their sequences."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.core.arrays import Doubles, Floats, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel, prefetch
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides
from ionsearch.database.index import IndexSlice
from ionsearch.database.rows import UNITS_PER_DALTON, first_row_from, row_length, row_mass, row_start
from ionsearch.matching.glycans.evidence import Scans, cleavage_between, ladder_evidence, turn_to_event
from ionsearch.matching.glycans.key_ions import paint, shows_key_ions
from ionsearch.matching.glycans.sequences import describe_peptide, find_sites
from ionsearch.matching.scoring.evidence import own_ions
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.envelopes import first_from
from ionsearch.spectra.ions import width_at

# All of these are guesses.
ANCHORS = np.array([0.0, Glycan(1).mass, Glycan(2, 1).mass])  # each peak is tried as these Y ions
LEAST_ANCHOR_WEIGHT = 2.0
KEPT_MASSES = 12  # for each precursor
KEPT_PEPTIDES = 6  # for each event
LADDER_SHARE = 0.5  # its rungs are not independent: a wrong mass, one sugar off, has most of them

WINDOW = np.dtype(
    [
        ("mass", np.float64),  # of the peptides to try
        ("width", np.float64),
        ("score", np.float64),
        ("hypothesis", np.int64),
        ("linkage", np.int64),
    ]
)
LEADER = np.dtype(
    [
        ("score", np.float64),
        ("ladder", np.float64),
        ("prior", np.float64),  # of the peptide and its precursor, without the glycans
        ("row", np.int64),
        ("peptide_hash", np.int64),
        ("sites", np.int64),  # a bit for each residue that may carry a glycan
        ("hypothesis", np.int64),
        ("linkage", np.int64),
        ("missed_cleavages", np.int64),
        ("variable_mods", np.int64),
        ("marks", np.int64),  # those of any of its residues
    ],
    align=True,
)


class Queries(NamedTuple):
    precursors: Precursors  # their `spectrum` is the event
    prior: Doubles
    loads: Records  # of the target glycans
    load_masses: Doubles
    tolerance: Tolerance  # of precursors
    spread: Tolerance
    min_length: int


def no_leaders(events: int) -> Records:
    leaders = np.zeros((events, KEPT_PEPTIDES), LEADER)
    leaders["score"] = -np.inf
    return leaders


@device
def precursor_fit(error: float, mass: float, spread: Tolerance) -> float:
    """Log odds, by a t distribution."""
    return 1 - 2 * math.log1p((error / width_at(spread, mass)) ** 2 / 3)


def ladder_windows(scans: Scans, queries: Queries) -> Records:
    """The peptide masses that the Y ions suggest, and that leave some glycan of the precursor."""
    windows = np.zeros((len(queries.prior), KEPT_MASSES), WINDOW)
    windows["score"] = -np.inf
    _climb_ladders(windows, scans, queries)
    return windows[np.isfinite(windows["score"])]


def precursor_windows(queries: Queries, hypotheses: Int64s, loads: Records) -> Records:
    """The peptide masses that these loads leave of these precursors."""
    mass = queries.precursors.mass[hypotheses, None]
    windows = np.zeros((len(hypotheses), len(loads)), WINDOW)
    windows["mass"], windows["linkage"] = mass - loads["mass"], loads["linkage"]
    windows["width"] = queries.tolerance.da + 1e-6 * queries.tolerance.ppm * mass
    windows["hypothesis"] = hypotheses[:, None]
    return windows[windows["mass"] > 0]


@kernel
def _climb_ladders(windows: Records, scans: Scans, queries: Queries) -> None:
    ions = scans.collisional.ions
    for hypothesis, mass in enumerate(queries.precursors.mass):
        turn_to_event(scans, queries.precursors.spectrum[hypothesis])
        for ion in range(*own_ions(scans.collisional)):
            width = width_at(scans.collisional.tolerance, ions.mass[ion])
            for anchor in range(len(ANCHORS) * (ions.weight[ion] >= LEAST_ANCHOR_WEIGHT)):
                peptide = ions.mass[ion] - PROTON - ANCHORS[anchor]
                for linkage in range(2 if peptide > 400 else 0):
                    prior = _load_prior(queries, mass, peptide, width, linkage, 127)
                    if prior > -np.inf:
                        score = prior + ladder_evidence(scans, peptide, mass - peptide, linkage)
                        _keep_mass(windows[hypothesis], peptide, width, score, hypothesis, linkage)


@device
def _load_prior(
    queries: Queries, mass: float, peptide: float, doubt: float, linkage: int, sites: int
) -> float:
    """Of the likeliest load that makes up the precursor. `doubt` is that of the peptide's mass."""
    best, width, masses = -np.inf, width_at(queries.tolerance, mass) + doubt, queries.load_masses
    for place in range(first_from(masses, 0, len(masses), mass - peptide - width), len(masses)):
        load, error = queries.loads[place], mass - peptide - masses[place]
        if error < -width:
            break
        if load.linkage == linkage and load.fewest_sites <= sites:
            best = max(best, load.prior + precursor_fit(max(abs(error) - doubt, 0.0), mass, queries.spread))
    return best


@device
def _keep_mass(kept: Records, mass: float, width: float, score: float, hypothesis: int, linkage: int) -> None:
    worst = 0
    for place, one in enumerate(kept):
        if one.linkage == linkage and abs(one.mass - mass) < width / 2:
            worst = place
            break
        worst = place if one.score < kept[worst].score else worst
    one = kept[worst]
    if score > one.score:
        one.mass, one.width, one.score, one.hypothesis, one.linkage = mass, width, score, hypothesis, linkage


@kernel
def scan_windows(
    leaders: Records,
    windows: Records,
    scans: Scans,
    queries: Queries,
    peptides: Peptides,
    part: IndexSlice,
    canvas: Floats,
) -> None:
    """Enter the peptides of the windows, which stand in order of event. Unless the `canvas` is empty,
    they must show key ions.
    """
    event, draft, rows = -1, np.zeros(1, LEADER)[0], part.rows
    for window in windows:
        if event != queries.precursors.spectrum[window.hypothesis]:
            event = queries.precursors.spectrum[window.hypothesis]
            turn_to_event(scans, event)
            paint(canvas, scans)
        mass = queries.precursors.mass[window.hypothesis]
        first = first_row_from(rows, 0, len(rows), window.mass - window.width)
        for place in range(first, first_row_from(rows, first, len(rows), window.mass + window.width)):
            if not (len(canvas) and len(part.key_ions)):
                prefetch(peptides.text, row_start(rows[min(place + PREFETCH_AHEAD, len(rows) - 1)]))
            if len(canvas) and not shows_key_ions(canvas, part, place, peptides):
                continue
            draft.row, draft.hypothesis, draft.linkage = rows[place], window.hypothesis, window.linkage
            sites = find_sites(draft, peptides)
            if not sites or row_length(draft.row) < queries.min_length:
                continue
            peptide = row_mass(draft.row) / UNITS_PER_DALTON
            load = _load_prior(queries, mass, peptide, 0.0, window.linkage, sites)
            if load > -np.inf:
                describe_peptide(draft, peptides, queries.prior[window.hypothesis])
                draft.ladder = ladder_evidence(scans, peptide, mass - peptide, window.linkage)
                draft.score = draft.prior + load + LADDER_SHARE * draft.ladder
                draft.score += _on_one_site(scans, draft, peptides, mass - peptide)
                _enter(leaders[event], draft)


@device
def _on_one_site(scans: Scans, draft: Record, peptides: Peptides, glycans: float) -> float:
    """The evidence of the cleavages, with all the glycans on the site that suits best."""
    start, length = row_start(draft.row), row_length(draft.row)
    both = row_mass(draft.row) / UNITS_PER_DALTON + 2 * PROTON
    before, after, units = 0.0, -np.inf, peptides.n_term_units
    for cut in range(length):
        if draft.sites >> cut & 1:
            after = max(after, before)
        units += peptides.units[peptides.text[start + cut]]
        b_mass = units / UNITS_PER_DALTON + PROTON
        if draft.sites >> cut + 1:
            before += cleavage_between(scans, b_mass, both - b_mass, 0.0, glycans, draft.linkage, cut == 0)
        if after > -np.inf and cut < length - 1:
            after += cleavage_between(scans, b_mass, both - b_mass, glycans, 0.0, draft.linkage, cut == 0)
    return after


@device
def _enter(leaders: Records, draft: Record) -> None:
    """Each sequence once. Ties go by hash, which favours no side."""
    worst = 0
    for place, one in enumerate(leaders):
        if one.peptide_hash == draft.peptide_hash:
            worst = place
            break
        worst = place if _is_behind(one, leaders[worst]) else worst
    if _is_behind(leaders[worst], draft):
        leaders[worst] = draft


@device
def _is_behind(one: Record, other: Record) -> bool:
    return one.score < other.score or (one.score == other.score and one.peptide_hash < other.peptide_hash)
