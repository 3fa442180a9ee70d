"""Known variants and annotated modifications, as short entries that follow the proteins.

Each is the stretch around its change, so it is cut, indexed and given a decoy as any protein is:

    protein   MAEKPEPTSIDERVVK...
    window    XEKPEPTsIDERX          X is no residue, so no peptide takes a window's edge for an end
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.annotations import annotated_rule
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import SAME_MASS, Position, Rule, Unimod
from ionsearch.core.journal import Journal
from ionsearch.database.proteins import Feature, Proteins
from ionsearch.database.proteome import Mark, Proteome, with_decoy

_LETTERS = re.compile("[A-Z*]*")
PAIRED_NEIGHBOURS = 3  # each modified site is also tried together with so many of the next ones; a guess


class Window(NamedTuple):
    protein: int
    offset: int  # where its first letter would stand in the protein
    sequence: str
    modified: tuple[tuple[int, Rule], ...] = ()  # by place in the window
    variant: str = ""  # as A12V
    changed: range = range(0)  # the variant's residues, and one on each side, whose cuts it may change
    resumes_at: int = 0  # the residues after this many stand `gain` further on than in the protein
    gain: int = 0


class KnownForms(NamedTuple):
    windows: Sequence[Window] = ()

    @property
    def rules(self) -> list[Rule]:
        found = {
            (rule.modification.name, rule.site): rule for one in self.windows for _, rule in one.modified
        }
        return [found[key] for key in sorted(found)]

    def beside(self, proteins: Proteins) -> Proteins:
        """Each window bears the name of its protein."""
        return proteins._replace(
            names=proteins.names + [proteins.names[window.protein] for window in self.windows],
            sequences=proteins.sequences + [window.sequence for window in self.windows],
            descriptions=proteins.descriptions + [""] * len(self.windows),
        )

    def written_into(self, proteome: Proteome, alphabet: Alphabet) -> Proteome:
        """For the index: with the modified residues as letters of their own, and every change marked."""
        if not self.windows:
            return proteome
        size, count = len(proteome.text) // 2, len(proteome.names)
        text, marks, changes = proteome.text[:size].copy(), proteome.marks[:size], np.zeros(size, np.uint8)
        starts = proteome.offsets[count - len(self.windows) : count].tolist()
        for start, window in zip(starts, self.windows, strict=True):
            changes[start + window.changed.start : start + window.changed.stop] = Mark.VARIANT
            for place, rule in window.modified:
                text[start + place] = alphabet.annotated[rule.modification.name, rule.site]
                changes[start + place] = Mark.ANNOTATED
        return proteome._replace(
            text=with_decoy(text, marks), marks=proteome.marks | with_decoy(changes, marks)
        )


def known_forms(
    proteins: Proteins, unimod: Unimod, declared: Sequence[Rule], max_length: int, journal: Journal
) -> KnownForms:
    """Features that cannot be used are counted. Those among the `declared` rules are searched anyway."""
    rule_of = cache(partial(annotated_rule, unimod=unimod))
    windows: list[Window] = []
    for protein, features in proteins.features.items():
        sequence, sites = proteins.sequences[protein], {}
        file = proteins.files.get(protein, "The database")
        for feature in sorted(set(features)):
            start, end, replacement, name, mass, position = feature
            if not (0 <= start < end <= len(sequence) and _LETTERS.fullmatch(replacement)):
                journal.skip(
                    file,
                    "variants and modifications that do not fit their protein",
                    1,
                    proteins.names[protein],
                )
            elif not name:
                windows += _variant_window(protein, sequence, feature, max_length)
            elif (
                end - start > 1
                or sequence[start] not in RESIDUES
                or not (rule := rule_of(name, sequence[start], start < 2, mass=mass, position=position))
            ):
                place = f"{proteins.names[protein]}, residue {start + 1}, {name}"
                journal.skip(
                    file, "annotated modifications that have no counterpart in Unimod here", 1, place
                )
            elif not any(
                own.modification == rule.modification and own.site.covers(rule.site) for own in declared
            ):
                sites[start, rule.modification.name] = start, rule
                if mass and abs(mass - rule.modification.mass) > SAME_MASS:
                    remark = "modifications whose mass is not Unimod's, read by their name"
                    journal.guess(file, remark, 1, f"{proteins.names[protein]}, {name}")
        windows += _modified_windows(protein, sequence, list(sites.values()), max_length)
    for file in dict.fromkeys([*proteins.files.values(), "The database"]):
        journal.tell(file)
    return KnownForms(windows)


def _variant_window(protein: int, sequence: str, feature: Feature, reach: int) -> Iterator[Window]:
    start, end, replacement = feature[:3]
    inserted, stop, _ = replacement.partition("*")
    changed = sequence[:start] + inserted + ("" if stop else sequence[end:])
    if changed and changed != sequence:
        offset, letters = _around(changed, start - reach, start + len(inserted) + reach)
        span = range(max(start - 1 - offset, 0), min(start + len(inserted) + 1 - offset, len(letters)))
        old = f"{sequence[start]}{start + 1}" + f"_{sequence[end - 1]}{end}" * (end - start > 1)
        new = (
            replacement
            if end - start == len(replacement) == 1
            else f"del{replacement and 'ins'}{replacement}"
        )
        yield Window(
            protein,
            offset,
            letters,
            (),
            old + new,
            span,
            start + len(inserted),
            len(inserted) - (end - start),
        )


def _modified_windows(
    protein: int, sequence: str, sites: list[tuple[int, Rule]], reach: int
) -> Iterator[Window]:
    """A modified terminus makes its residue an end of the protein, as after the loss of a signal peptide."""
    for number, (first, opening) in enumerate(sites):
        for last, closing in sites[number : number + 1 + PAIRED_NEIGHBOURS]:
            is_inside = opening.site.position != Position.C_TERM and closing.site.position != Position.N_TERM
            if (last, closing) == (first, opening) or (0 < last - first < reach and is_inside):
                begins = first if opening.site.position == Position.N_TERM else 0
                ends = last + 1 if closing.site.position == Position.C_TERM else len(sequence)
                offset, letters = _around(
                    sequence[begins:ends], last - reach - begins, first + 1 + reach - begins
                )
                offset += begins
                yield Window(protein, offset, letters, ((first - offset, opening), (last - offset, closing)))


def _around(sequence: str, start: int, end: int) -> tuple[int, str]:
    """The stretch between two X, and where the first of them stands."""
    before, after = "X" * (start > 0), "X" * (end < len(sequence))
    return max(start, 0) - len(before), before + sequence[max(start, 0) : end] + after
