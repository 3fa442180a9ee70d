"""From each spectrum's best explanations to a table of candidates with their features."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Bools, Doubles, Int64s, Record, Records
from ionsearch.database.proteome import BREAK
from ionsearch.matching.proteoforms.alignment import Context, Lattice, place_shifts
from ionsearch.matching.proteoforms.features import FACTS, PROTEOFORM_FEATURES
from ionsearch.matching.proteoforms.naming import Isomer, Naming, name_of
from ionsearch.matching.proteoforms.precursors import charge_in_window, nearest_isotope
from ionsearch.matching.proteoforms.readings import C_SIDE, N_SIDE, REACH
from ionsearch.matching.proteoforms.rivals import Explained
from ionsearch.matching.proteoforms.stretches import is_protein_start
from ionsearch.matching.proteoforms.table import UNEXPECTED_SLOTS, ShiftTable
from ionsearch.matching.scoring.candidates import best_of_each_spectrum, best_of_others
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.deconvoluted import AVERAGE_STEP

SAME_PROTEOFORM = 2.5  # daltons; masses of one sequence are counted as one proteoform in steps of this

_TYPES = dict.fromkeys(Naming._fields, pl.String) | {
    **dict.fromkeys(["modification_mass", "site_probability"], pl.Float64),
    **dict.fromkeys(["modification_site", "charge", "proteoform", "protein"], pl.Int64),
    **dict.fromkeys(
        ["precursor_mz", "mass_shift", "observed_mass", "error", "doubt", "first_doubt"], pl.Float64
    ),
    **dict.fromkeys(["is_decoy", "is_decoy_first"], pl.Boolean),
}


class Fragments(NamedTuple):
    """The readings that match an isomer."""

    peak: Int64s
    side: Int64s
    cut: Int64s
    mass: Doubles
    error: Doubles  # daltons
    spread: Doubles
    is_main: Bools


class Candidate(NamedTuple):
    columns: dict
    facts: Record
    fragments: Fragments
    explanation: Record


class Describer(NamedTuple):
    """For one search pass over a batch."""

    peaks: PeakLists
    targets: Records
    chance: Doubles  # of each spectrum
    context: Context
    lattice: Lattice
    alphabet: Alphabet
    table: ShiftTable

    def candidate(self, explained: Explained) -> Candidate:
        one, text = explained.best[0], self.context.database.text
        target, start, end = self.targets[one["target"]], one["start"], one["end"]
        ends = bool(is_protein_start.py_func(text, start)), bool(text[end] == BREAK)  # type: ignore[attr-defined]
        isomer = Isomer(text[start:end], *place_shifts(explained.best, self.lattice, self.context), *ends)
        naming, fragments = name_of(one, isomer, self.alphabet, self.table), self._fragments(one, isomer)

        mass, charge, isotope = one["total_mass"], target["charge"], 0
        if one["is_wide"]:
            observed, charge = mass, charge_in_window.py_func(target, mass)  # type: ignore[attr-defined]
        else:
            observed, isotope = target["mass"], nearest_isotope.py_func(target["mass"] - mass)  # type: ignore[attr-defined]
        facts = self._facts(one, isomer, fragments, naming.peptide)
        facts["precursor_error"] = (
            np.nan if one["is_wide"] else 1e6 * ((observed - isotope * AVERAGE_STEP) / mass - 1)
        )
        unexpected = one["mass"][:UNEXPECTED_SLOTS] @ one["count"][:UNEXPECTED_SLOTS]
        plain = "wide" if one["is_wide"] else "isotope" if isotope else "exact"
        shift = mass - self.context.database.masses[isomer.letters].sum()
        columns = naming._asdict() | {
            "match_type": naming.match_type or ("semi" if facts["truncations"] else plain),
            "charge": charge,
            "observed_mass": observed,
            "error": 1e-6 * facts["precursor_error"] * mass,
            "precursor_mz": target["mz"] if one["is_wide"] or not charge else observed / charge + PROTON,
            "mass_shift": observed - mass + unexpected,
            "proteoform": _hashed(f"{facts['peptide_hash']} {round(shift / SAME_PROTEOFORM)}"),
            "protein": one["protein"],
            "is_decoy": start >= len(text) // 2,
        }
        return Candidate(
            columns | {name: getattr(explained, name) for name in explained._fields[1:]},
            facts,
            fragments,
            one,
        )

    def _fragments(self, one: Record, isomer: Isomer) -> Fragments:
        readings, shifts = (
            self.context.readings,
            np.where(isomer.slot_of >= 0, one["mass"][isomer.slot_of], 0),
        )
        sums, parts = np.cumsum(self.context.database.masses[isomer.letters] + shifts), []
        for side, ladder in (N_SIDE, sums[:-1]), (C_SIDE, sums[-1] - sums[-2::-1]):
            own = readings.records[slice(*readings.offsets[2 * one["spectrum"] + side :][:2])]
            nearest = np.searchsorted((ladder[1:] + ladder[:-1]) / 2, own["mass"])
            error, cut = (
                own["mass"] - ladder[nearest],
                nearest if side == N_SIDE else len(ladder) - 1 - nearest,
            )
            found = (
                own["peak"],
                np.full(len(own), side),
                cut,
                own["mass"],
                error,
                own["spread"],
                own["is_main"],
            )
            parts.append([field[np.abs(error) <= REACH * own["spread"]] for field in found])
        return Fragments(*map(np.concatenate, zip(*parts, strict=True)))

    def _facts(self, one: Record, isomer: Isomer, fragments: Fragments, peptide: str) -> Record:
        facts, spectrum, main = np.zeros(1, FACTS)[0], one["spectrum"], fragments.is_main
        heights, matched = self.peaks.intensity, np.unique(fragments.peak)
        own, counts = slice(*self.peaks.offsets[spectrum : spectrum + 2]), one["count"][:UNEXPECTED_SLOTS]
        facts["spectrum"], facts["peptide_hash"] = spectrum, _hashed(peptide.replace("I", "L"))
        facts["length"], facts["peaks"] = len(peptide), own.stop - own.start
        facts["n_fragments"], facts["c_fragments"] = np.bincount(fragments.side[main], minlength=2)
        facts["cleavages"] = len(np.unique(fragments.cut[main]))
        facts["unnamed"] = counts @ (one["group"][:UNEXPECTED_SLOTS] == self.table.unnamed)
        facts["named"], facts["is_wide"] = counts.sum() - facts["unnamed"], one["is_wide"]
        facts["truncations"] = 2 - isomer.starts_protein - isomer.ends_protein
        facts["likelihood"], facts["prior"] = one["score"] - self.chance[spectrum], one["prior"]
        facts["explained"] = heights[matched].sum() / heights[own].sum()
        facts["explained_peaks"] = len(matched) / facts["peaks"]
        errors = (fragments.error / (REACH * fragments.spread))[main]
        facts["fragment_error"] = np.sqrt(((errors**2).sum() + 0.3) / (len(errors) + 1))
        return facts


def _hashed(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little", signed=True)


def tabulated(candidates: Sequence[Candidate], search_pass: int) -> pl.DataFrame:
    facts = np.array([one.facts for one in candidates], FACTS)
    facts["search_pass"], facts["best_other"] = search_pass, best_of_others(facts, facts["likelihood"])
    is_winner = np.isin(np.arange(len(facts)), best_of_each_spectrum(facts, facts["likelihood"]))
    return pl.DataFrame([one.columns for one in candidates], _TYPES).with_columns(
        spectrum=facts["spectrum"].copy(),
        peptide_hash=facts["peptide_hash"].copy(),
        search_pass=facts["search_pass"].astype(np.int8),
        is_subtracted=is_winner,
        **{name: value(facts).astype(np.float32) for name, _, value in PROTEOFORM_FEATURES},
    )
