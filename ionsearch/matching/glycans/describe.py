"""From the likeliest glycopeptides of each precursor to a table of candidates, with a row for each scan."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.glycans import Linkage
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUE_MASSES
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bytes, Doubles, Int64s, Records, offsets_of, take_ranges
from ionsearch.database.proteome import Mark
from ionsearch.database.rows import LENGTH_BITS, MAX_LENGTH, MAX_TEXT
from ionsearch.matching.glycans.compositions import Choice, Measured, Peptides, choose
from ionsearch.matching.glycans.events import NO_SCAN, Events
from ionsearch.matching.glycans.evidence import HEXNAC, cleavage_table
from ionsearch.matching.glycans.features import GLYCAN_FEATURES
from ionsearch.matching.glycans.naming import GLYCOFORM, glycoforms
from ionsearch.matching.glycans.scan import LADDER_SHARE
from ionsearch.matching.glycans.sites import Lattices, Placement, place_glycans
from ionsearch.matching.scoring.agreement import Agreement, compare
from ionsearch.matching.scoring.annotate import Placements, annotate
from ionsearch.matching.scoring.candidates import best_of_others
from ionsearch.matching.scoring.evidence import new_finder
from ionsearch.matching.scoring.features import ELECTRON_FEATURE, FRAGMENT_FEATURES, Facts, likelihood
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity.adaptation import FoldedIntensity
from ionsearch.predict.intensity.model import observed_intensity
from ionsearch.spectra.batch import Activation, SpectrumBatch
from ionsearch.spectra.envelopes import measure_envelopes, windows_of
from ionsearch.spectra.ions import CleanPeaks, ions_of

# Y ions show that there is a glycopeptide of that mass, but not which. So they pay for the glycan's prior and
# no more, or a wrong peptide of the right mass would outscore right PSMs of other spectra. A guess.
MOST_LADDER_EVIDENCE = 8.0
EVEN_TRUST_CLEAVAGES = 3  # soft collisions leave so few ions that any correlation is luck; a guess
BARE_CHARGE = 2  # fragments come from the Y ions, which have lost a charge with their sugars; a guess

MATCH = np.dtype(
    [
        *((name, np.float64) for name in ("observed_mass", "error", "score", "prior", "shift_prior")),
        *((name, np.float64) for name in ("ladder", "ladder_gap", "backbone")),
        *((name, np.int64) for name in ("spectrum", "charge", "length", "peptide_hash", "linkage")),
        *((name, np.int64) for name in ("missed_cleavages", "variable_mods")),
    ]
)


class Found(NamedTuple):
    batch: SpectrumBatch  # of the spectra that may hold a glycopeptide
    places: Int64s  # of those in the whole batch
    peaks: CleanPeaks
    events: Events
    measured: Measured
    text: Bytes
    leaders: Records
    peptides: Peptides  # one for each leader
    rivals: Records


def describe(
    found: Found, lattices: Lattices, alphabet: Alphabet, intensity: FoldedIntensity | None
) -> pl.DataFrame:
    leaders, choice = found.leaders, choose(found.rivals, lattices.table)
    loads = lattices.table.loads[choice.load]
    starts, lengths = leaders["row"] >> LENGTH_BITS & MAX_TEXT - 1, leaders["row"] & MAX_LENGTH
    offsets = offsets_of(lengths)
    letters = found.text[np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])]
    bare = alphabet.peptidoforms(letters, offsets)
    placements = [
        _placed(found, bare, lattices, leader, total) for leader, total in enumerate(loads["total"])
    ]

    scans, event = found.events.scans()
    rows, ends = take_ranges(
        np.searchsorted(found.peptides.event, np.arange(len(found.events.electron) + 1)), event
    )
    matches = _matches(found, choice, placements, lengths)[rows]
    matches["spectrum"] = np.repeat(scans, np.diff(ends))
    facts = _facts(found, matches, bare.take(rows), [placements[row] for row in rows], loads[rows], intensity)

    has_electrons = found.events.electron[found.peptides.event] != NO_SCAN
    is_placed = has_electrons | (leaders["linkage"] == Linkage.N)
    shown = [one if known else None for one, known in zip(placements, is_placed, strict=True)]
    named = glycoforms(
        np.split(letters, offsets[1:-1]), alphabet, lattices.table, choice, shown, leaders["marks"]
    )
    named = named.with_columns(mass_shift=found.peptides.precursor_mass - found.peptides.mass)[rows]
    shared = [*FRAGMENT_FEATURES, ELECTRON_FEATURE]
    return pl.DataFrame(
        {
            "peptide": named.drop_in_place("peptide"),
            GLYCOFORM: named.to_struct(),
            "search_pass": np.zeros(len(rows), np.int8),
            "is_decoy": leaders["marks"][rows] & Mark.DECOY != 0,
            **{
                name: matches[name]
                for name in ("spectrum", "charge", "observed_mass", "error", "peptide_hash")
            },
            **{name: value(facts).astype(np.float32) for name, _, value in shared},
            **{name: value(matches).astype(np.float32) for name, _, value in GLYCAN_FEATURES},
        }
    )


def _placed(found: Found, bare: Peptidoforms, lattices: Lattices, leader: int, total: int) -> Placement:
    own, lattice = slice(*bare.offsets[leader : leader + 2]), lattices.of(lattices.table.totals[total])
    b_masses = np.cumsum(RESIDUE_MASSES[bare.residue[own]] + bare.shift[own])[:-1] + PROTON
    event, mass, _, _, linkage, _ = (field[leader] for field in found.peptides)
    cleavages = cleavage_table(found.measured.scans, event, b_masses, mass, lattice.masses, linkage)
    is_site = found.leaders["sites"][leader] >> np.arange(len(b_masses) + 1) & 1 == 1
    return place_glycans(lattice, is_site, cleavages)


def _matches(found: Found, choice: Choice, placements: list[Placement], lengths: Int64s) -> Records:
    leaders, peptides, matches = found.leaders, found.peptides, np.zeros(len(lengths), MATCH)
    for name in "prior", "ladder", "peptide_hash", "linkage", "missed_cleavages", "variable_mods":
        matches[name] = leaders[name]
    matches["observed_mass"], matches["charge"] = peptides.precursor_mass, peptides.charge
    matches["error"], matches["length"] = choice.error, lengths
    best_ladder = np.full(len(found.events.electron), -np.inf)
    np.maximum.at(best_ladder, peptides.event, leaders["ladder"])
    matches["ladder_gap"] = best_ladder[peptides.event] - leaders["ladder"]
    ladder = best_ladder[peptides.event].clip(max=MOST_LADDER_EVIDENCE) - LADDER_SHARE * matches["ladder_gap"]
    matches["shift_prior"], matches["backbone"] = choice.prior + ladder, [one.evidence for one in placements]
    matches["score"] = matches["backbone"] + matches["prior"] + matches["shift_prior"]
    return matches


def _facts(
    found: Found,
    matches: Records,
    bare: Peptidoforms,
    placements: list[Placement],
    loads: Records,
    intensity: FoldedIntensity | None,
) -> Facts:
    """As for any peptide, so that one learned score serves both."""
    batch, spectrum, tolerance = (
        found.batch,
        matches["spectrum"].copy(),
        found.measured.scans.electron.tolerance,
    )
    is_electron = batch.activation[spectrum] != Activation.COLLISIONAL
    finder = new_finder(ions_of(found.peaks, tolerance, batch.activation), tolerance)
    forms, placed = bare._replace(shift=bare.shift.copy()), Placements.plain(spectrum, bare)
    for start, placement, is_whole, linkage in zip(
        bare.offsets, placements, is_electron, matches["linkage"], strict=False
    ):
        for site, glycan in placement.glycans.items() if is_whole or linkage == Linkage.N else ():
            placed.loss[start + site] = glycan.mass if is_whole else HEXNAC
            forms.shift[start + site] += glycan.mass if is_whole else HEXNAC
    tallies, agreement = annotate(placed, forms, finder).tallies, Agreement.unknown(len(matches))
    tallies["evidence"] = matches["backbone"]
    if intensity is not None:
        charge = np.full(len(matches), BARE_CHARGE)
        predicted = intensity.predict(bare, charge, fold_of(matches["peptide_hash"]))
        observed = observed_intensity(bare, spectrum, finder.ions, tolerance)
        agreement, seen = compare(predicted, observed, bare.offsets), tallies["cleavages_seen"]
        shrunk = agreement.correlation * seen / (seen + EVEN_TRUST_CLEAVAGES)
        agreement = agreement._replace(correlation=shrunk).without(is_electron)
    score: Doubles = likelihood(matches, tallies, agreement)
    mz = (matches["observed_mass"] - loads["isotope"] * ISOTOPE_STEP) / matches["charge"] + PROTON
    return Facts(
        matches,
        tallies,
        agreement,
        score,
        background=_background(matches),
        spectrum_ions=np.diff(finder.ions.offsets)[spectrum],
        is_electron=is_electron,
        best_other=best_of_others(matches, score),
        envelope=measure_envelopes(windows_of(batch), spectrum, mz, matches["charge"].copy()),
        search_pass=0,
    )


def _background(matches: Records) -> Doubles:
    """The score of each spectrum's last."""
    least = np.full(matches["spectrum"].max() + 1, np.inf)
    np.minimum.at(least, matches["spectrum"], matches["score"])
    return least[matches["spectrum"]]
