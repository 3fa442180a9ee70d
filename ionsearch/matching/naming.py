"""Put a match into words: its ProForma peptidoform, and the name and place of its modification."""

from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet, Letter
from ionsearch.chemistry.unimod import Modification, Position
from ionsearch.matching.explain import NO_ENTRY, NO_SITE
from ionsearch.matching.shifts import KnownShift, MatchType, ShiftTable

SAME_MASS = 0.001  # daltons; no search tells such shifts apart


class Naming(NamedTuple):
    peptidoform: str
    modification: str | None
    modification_mass: float | None
    modification_site: int | None
    modification_residue: str | None
    modification_alternatives: str | None


NAMING_TYPES = dict(
    zip(Naming._fields, [pl.String, pl.String, pl.Float64, pl.Int64, pl.String, pl.String], strict=True)
)


def name_matches(matches: pl.DataFrame, alphabet: Alphabet, shifts: ShiftTable) -> pl.DataFrame:
    """The matches with the columns of Naming, and `match_type` as a word."""
    name = cache(_Namer(alphabet, shifts).name)
    is_unnamed = pl.col("match_type") == MatchType.UNNAMED
    stories = matches.select("letters", "entry", "site", pl.when(is_unnamed).then(pl.col("shift").round(4)))
    names = pl.DataFrame([name(*story) for story in stories.iter_rows()], NAMING_TYPES, orient="row")
    words = {kind.value: kind.name.lower() for kind in MatchType}
    return matches.hstack(names).with_columns(
        pl.col("match_type").replace_strict(words, return_dtype=pl.String)
    )


class _Namer:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable) -> None:
        self.alphabet, self.shifts = alphabet, shifts
        self.spellings = ["", *(letter.residue + _tag(letter.side_chain) for letter in alphabet.letters)]

    def name(self, codes: bytes, entry: int, site: int, unnamed_shift: float | None) -> Naming:
        """`codes` are letter codes plus one."""
        residues = [self.spellings[code] for code in codes]
        first, last = (self.alphabet.letters[code - 1] for code in (codes[0], codes[-1]))
        n_term = _tag(first.terminal if first.position.at_n_term else self.alphabet.n_term)
        c_term = _tag(last.terminal if last.position.at_c_term else self.alphabet.c_term)
        if entry == NO_ENTRY and site == NO_SITE:
            return Naming(_join(n_term, residues, c_term), None, None, None, None, None)

        known = self.shifts.entries[entry] if entry != NO_ENTRY else None
        modification = known.modification if known else None
        name, mass = (modification.name, modification.mass) if modification else (None, unnamed_shift)
        if site == NO_SITE:
            # ProForma's braces hold a labile modification, which the fragments do not carry.
            labile = f"{{{name}}}{_join(n_term, residues, c_term)}"
            return Naming(labile, name, mass, None, None, self._alternatives(entry, None))

        letter = self.alphabet.letters[codes[site] - 1]
        number, place = site + 1, letter.residue
        if known is None:
            residues[site] += f"[{unnamed_shift:+.4f}]"
        elif known.site.residue:
            residues[site] = letter.residue + _tag(modification) + _tag(known.brought)
            n_term = "" if known.site.position.at_n_term else n_term
            c_term = "" if known.site.position.at_c_term else c_term
        elif known.site.position.at_n_term:
            n_term, number, place = _tag(modification), 0, "N-term"
        else:
            c_term, place = _tag(modification), "C-term"
        ends = (site == 0, site == len(codes) - 1)
        alternatives = self._alternatives(entry, letter, *ends) if known else None
        return Naming(_join(n_term, residues, c_term), name, mass, number, place, alternatives)

    def _alternatives(
        self, entry: int, letter: Letter | None, is_first: bool = False, is_last: bool = False
    ) -> str | None:
        """Other names for the same mass in the same place, likeliest first."""

        def fits(other: KnownShift) -> bool:
            if letter is None or other.match_type == MatchType.UNLOCALISED:
                return letter is None and other.match_type == MatchType.UNLOCALISED
            position = other.site.position
            is_placed = position == Position.ANYWHERE or (is_first if position.at_n_term else is_last)
            return is_placed and other.site.residue in ("", letter.residue)

        chosen = self.shifts.entries[entry]
        low, high = np.searchsorted(
            self.shifts.records["shift"], chosen.shift + np.array([-1, 1]) * SAME_MASS
        )
        rivals = sorted(filter(fits, self.shifts.entries[low:high]), key=lambda other: -other.prior)
        names = [
            other.modification.name
            for other in rivals
            if other.modification not in (None, chosen.modification)
        ]  # type: ignore[union-attr]
        return ";".join(dict.fromkeys(names)) or None


def _tag(modification: Modification | None) -> str:
    return f"[{modification.name}]" if modification else ""


def _join(n_term: str, residues: list[str], c_term: str) -> str:
    return "-".join(filter(None, [n_term, "".join(residues), c_term]))
