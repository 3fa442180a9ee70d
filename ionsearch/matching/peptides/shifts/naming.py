"""Put a form into words: its ProForma peptidoform, and the names and places of its modifications."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Records
from ionsearch.database.proteome import Mark
from ionsearch.matching.peptides.shifts.records import UNEXPECTED_SLOTS
from ionsearch.matching.peptides.shifts.sites import site_probabilities
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftTable
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.known_shifts import KnownShift, MatchType, Role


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


def named(
    rows: pl.DataFrame, forms: Records, alphabets: Sequence[Alphabet], shifts: ShiftTable
) -> pl.DataFrame:
    """The rows, which have `letters`, with every column of psms.tsv that follows from their forms."""
    name_in = [cache(_Namer(alphabet, shifts).name) for alphabet in alphabets]
    slots = [map(tuple, forms[field].tolist()) for field in ("entry", "site")]
    keys = zip(
        forms["channel"].tolist(), rows["letters"], *slots, forms["free_mass"].round(4).tolist(), strict=True
    )
    words = {kind.value: kind.name.lower() for kind in MatchType}
    known = {Mark.VARIANT.value: "variant", Mark.ANNOTATED.value: "modification"}
    return rows.with_columns(
        *pl.DataFrame([name_in[channel](*key) for channel, *key in keys], NAMING_TYPES, orient="row"),
        channel=pl.Series([one.channel.name or None for one in alphabets], dtype=pl.String)[forms["channel"]],
        match_type=pl.Series(forms["match_type"]).replace_strict(words, return_dtype=pl.String),
        known_form=pl.Series(forms["known"]).replace_strict(known, default=None, return_dtype=pl.String),
        site_probability=pl.when(pl.Series(forms["site"][:, 0] != NO_SITE)).then(
            pl.Series(forms["site_probability"][:, 0].copy())
        ),
        site_probabilities=site_probabilities(forms, rows["peptide"], shifts),
        mass_shift=forms["observed_mass"] - forms["expected_mass"],
    )


class _Namer:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable) -> None:
        self.alphabet, self.shifts = alphabet, shifts

    def name(
        self, codes: bytes, entries: tuple[int, ...], sites: tuple[int, ...], free_mass: float
    ) -> Naming:
        """`codes` are letter codes plus one."""
        spelling = self.alphabet.spelling([code - 1 for code in codes])
        unexpected = []
        for slot, (entry, site) in enumerate(zip(entries, sites, strict=True)):
            if entry != NO_ENTRY:
                known = self.shifts.entry(entry)
                mass = free_mass if known.role == Role.FREE else round(known.shift, 4)
                tag = known.tag(free_mass)
                if site == NO_SITE:  # ProForma's braces hold what the fragments do not carry
                    spelling.prefix += f"{{{tag or ''}}}"
                place = (
                    (None, None) if site == NO_SITE else known.put(spelling, site, f"[{tag}]" if tag else "")
                )
                if slot < UNEXPECTED_SLOTS:
                    unexpected.append(
                        (known.name, known.modification.mass if known.modification else mass, *place)
                    )
        if not unexpected:
            return Naming(str(spelling))
        (name, mass, number, residue), *others = unexpected
        second = [(name or f"{mass:+.4f}") + f"@{at}" * (at is not None) for name, mass, at, _ in others]
        alternatives = self._alternatives(entries[0], spelling.residues, sites[0]) if name else None
        return Naming(str(spelling), name or None, mass, number, residue, alternatives, *second)

    def _alternatives(self, entry: int, residues: list[str], site: int) -> str | None:
        """Other names for the same formula in the same place, likeliest first."""

        def fits(other: KnownShift) -> bool:
            position = other.site.position
            is_placed = position == Position.ANYWHERE or site == (
                0 if position.at_n_term else len(residues) - 1
            )
            return site == NO_SITE or (is_placed and other.site.residue in ("", residues[site][0]))

        group = self.shifts.arrays.groups[self.shifts.arrays.entries["group"][entry]]
        names = (
            other.name for other in map(self.shifts.entry, range(group["first"], group["end"])) if fits(other)
        )
        return (
            ";".join(dict.fromkeys(name for name in names if name not in ("", self.shifts.entry(entry).name)))
            or None
        )
