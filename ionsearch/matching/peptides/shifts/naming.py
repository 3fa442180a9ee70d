"""Put a match into words: its ProForma peptidoform, and the name and place of its modification."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet, Letter
from ionsearch.chemistry.unimod import SAME_MASS, Modification, Position
from ionsearch.database.proteome import Mark
from ionsearch.matching.peptides.shifts.table import KnownShift, MatchType, ShiftTable
from ionsearch.matching.peptides.shortlist import NO_ENTRY
from ionsearch.matching.scoring.annotate import NO_SITE


class Naming(NamedTuple):
    peptidoform: str
    modification: str | None = None
    modification_mass: float | None = None
    modification_site: int | None = None
    modification_residue: str | None = None
    modification_alternatives: str | None = None
    second_modification: str | None = None


NAMING_TYPES = dict.fromkeys(Naming._fields, pl.String) | {
    "modification_mass": pl.Float64,
    "modification_site": pl.Int64,
}


def name_matches(matches: pl.DataFrame, alphabet: Alphabet, shifts: ShiftTable) -> pl.DataFrame:
    """The matches with the columns of Naming, and `match_type` and `known_form` as words."""
    name = cache(_Namer(alphabet, shifts).name)
    unnamed_shift = pl.when(pl.col("match_type") == MatchType.UNNAMED).then(pl.col("shift").round(4))
    explanations = matches.select("letters", "entry", "site", unnamed_shift, "second_entry", "second_site")
    names = pl.DataFrame(
        [name(*explanation) for explanation in explanations.iter_rows()], NAMING_TYPES, orient="row"
    )
    words = {kind.value: kind.name.lower() for kind in MatchType}
    known = {Mark.VARIANT.value: "variant", Mark.ANNOTATED.value: "modification"}
    return matches.hstack(names).with_columns(
        pl.col("match_type").replace_strict(words, return_dtype=pl.String),
        known_form=pl.col("known").replace_strict(known, default=None, return_dtype=pl.String),
    )


@dataclass
class _Spelling:
    """A peptidoform in pieces, each with its tags."""

    n_term: str
    residues: list[str]
    c_term: str

    def put(self, known: KnownShift, site: int) -> tuple[int, str]:
        """Replace what stands at the site, and return its number and its name."""
        tag, position = _tag(known.modification), known.site.position
        self.n_term = "" if position.at_n_term else self.n_term
        self.c_term = "" if position.at_c_term else self.c_term
        if known.site.residue:
            self.residues[site] = known.site.residue + tag + _tag(known.brought)
            return site + 1, known.site.residue
        if position.at_n_term:
            self.n_term = tag
            return 0, "N-term"
        self.c_term = tag
        return site + 1, "C-term"

    def __str__(self) -> str:
        return "-".join(filter(None, [self.n_term, "".join(self.residues), self.c_term]))


class _Namer:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable) -> None:
        self.alphabet, self.shifts = alphabet, shifts
        self.spellings = ["", *(letter.residue + _tag(letter.side_chain) for letter in alphabet.letters)]
        self.masses = np.ascontiguousarray(shifts.records["shift"])

    def name(
        self,
        codes: bytes,
        entry: int,
        site: int,
        unnamed_shift: float | None,
        second_entry: int,
        second_site: int,
    ) -> Naming:
        """`codes` are letter codes plus one."""
        first, last = (self.alphabet.letters[code - 1] for code in (codes[0], codes[-1]))
        spelling = _Spelling(
            _tag(first.terminal if first.position.at_n_term else self.alphabet.n_term),
            [self.spellings[code] for code in codes],
            _tag(last.terminal if last.position.at_c_term else self.alphabet.c_term),
        )
        second = None
        if second_entry != NO_ENTRY:
            frequent = self.shifts.entries[second_entry]
            second = f"{frequent.name}@{spelling.put(frequent, second_site)[0]}"
        return self._tell(spelling, codes, entry, site, unnamed_shift)._replace(second_modification=second)

    def _tell(
        self, spelling: _Spelling, codes: bytes, entry: int, site: int, unnamed_shift: float | None
    ) -> Naming:
        if entry == NO_ENTRY and site == NO_SITE:
            return Naming(str(spelling))
        if entry == NO_ENTRY:
            spelling.residues[site] += f"[{unnamed_shift:+.4f}]"
            return Naming(str(spelling), None, unnamed_shift, site + 1, spelling.residues[site][0])

        known = self.shifts.entries[entry]
        mass = known.modification.mass if known.modification else unnamed_shift
        if site == NO_SITE:
            # ProForma's braces hold a labile modification, which the fragments do not carry.
            return Naming(
                f"{{{_tag(known.modification)[1:-1]}}}{spelling}",
                known.name,
                mass,
                None,
                None,
                self._alternatives(known, None),
            )
        number, place = spelling.put(known, site)
        letter = self.alphabet.letters[codes[site] - 1]
        alternatives = self._alternatives(known, letter, site == 0, site == len(codes) - 1)
        return Naming(str(spelling), known.name or None, mass, number, place, alternatives)

    def _alternatives(
        self, chosen: KnownShift, letter: Letter | None, is_first: bool = False, is_last: bool = False
    ) -> str | None:
        """Other names for the same mass in the same place, likeliest first."""

        def fits(other: KnownShift) -> bool:
            if letter is None or other.match_type == MatchType.UNLOCALISED:
                return letter is None and other.match_type == MatchType.UNLOCALISED
            position = other.site.position
            is_placed = position == Position.ANYWHERE or (is_first if position.at_n_term else is_last)
            return is_placed and other.site.residue in ("", letter.residue)

        low, high = np.searchsorted(self.masses, [chosen.shift - SAME_MASS, chosen.shift + SAME_MASS])
        rivals = sorted(filter(fits, self.shifts.entries[low:high]), key=lambda other: -max(other.priors))
        return (
            ";".join(dict.fromkeys(other.name for other in rivals if other.name not in ("", chosen.name)))
            or None
        )


def _tag(modification: Modification | None) -> str:
    return f"[{modification.tag}]" if modification else ""
