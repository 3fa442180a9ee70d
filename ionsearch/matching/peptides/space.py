"""The search space: which peptides, which shifts, and how closely masses must agree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.labels import LABELS, UNLABELLED, Channel, Label, parse_label
from ionsearch.chemistry.masses import RESIDUES, Tolerance
from ionsearch.chemistry.unimod import Rule, Unimod
from ionsearch.core.arrays import Bytes, Doubles, Floats
from ionsearch.database.digest import DigestRules
from ionsearch.database.enzymes import Enzyme, find_enzyme
from ionsearch.database.index import NO_TAG_LETTER, SUFFIX_LENGTH, PeptideIndex
from ionsearch.matching.peptides.shifts.channels import joined
from ionsearch.matching.peptides.shifts.records import Context, Limits
from ionsearch.matching.peptides.shifts.table import ShiftTable, tabulate_shifts
from ionsearch.matching.scoring.known_shifts import unexpected_shifts, variable_shifts
from ionsearch.predict.folds import FOLDS
from ionsearch.predict.tags.ranking import TAG_LETTERS, TagSpace, tag_space
from ionsearch.settings import SearchSettings

SHORTER_RIVALS = 2  # an open search lets peptides this far under --min-length compete; a guess


class Chemistry(NamedTuple):
    """All of the search space that does not depend on the proteins."""

    alphabet: Alphabet
    label: Label | None
    enzyme: Enzyme
    rules: DigestRules
    tags: TagSpace
    tag_masses: Doubles  # of each tag letter
    shifts: ShiftTable
    end_priors: Floats  # [fold, end, residue]: for the residue before a peptide, and for its last
    heavier: tuple[
        "Chemistry", ...
    ] = ()  # with an isotope label, this is the light channel, and these the rest

    @property
    def channels(self) -> list["Chemistry"]:
        return [self._replace(heavier=()), *self.heavier]

    @property
    def alphabets(self) -> list[Alphabet]:
        return [one.alphabet for one in self.channels]

    def joined_shifts(self) -> ShiftTable:
        return joined([one.shifts for one in self.channels]) if self.heavier else self.shifts


class SearchSpace(NamedTuple):
    chemistry: Chemistry
    peptide_index: PeptideIndex
    heavier_indexes: tuple[PeptideIndex, ...] = ()

    @property
    def channels(self) -> list["SearchSpace"]:
        return list(map(SearchSpace, self.chemistry.channels, [self.peptide_index, *self.heavier_indexes]))

    def context(self, limits: Limits) -> Context:
        peptides, chemistry = self.peptide_index.peptides, self.chemistry
        tables = chemistry.alphabet.table, chemistry.shifts.arrays, chemistry.end_priors
        return Context(peptides.text, peptides.marks, *tables, limits)


def limits_of(settings: SearchSettings) -> Limits:
    enzyme, ends = _digestion(settings)
    return Limits(
        precursor=Tolerance(),
        precursor_spread=Tolerance(),
        fragment=Tolerance(),
        is_open=not settings.closed,
        min_shift=float(settings.min_shift),
        max_shift=float(settings.max_shift),
        shortest=_shortest(settings),
        min_length=settings.min_length,
        specific_ends=ends,
        cuts_after=enzyme.last_residues != RESIDUES,
        may_truncate=ends == 2,
    ).with_tolerances(
        *(Tolerance.parse(text or "20ppm") for text in (settings.precursor_tol, settings.fragment_tol))
    )


def alphabet_of(
    unimod: Unimod, settings: SearchSettings, annotated: Sequence[Rule] = (), channel: Channel = UNLABELLED
) -> Alphabet:
    fixed = unimod.rules([*settings.all_fixed_mods, *channel.fixed_mods])
    return Alphabet(fixed, unimod.rules(settings.variable_mods), annotated, channel)


def chemistry_of(unimod: Unimod, settings: SearchSettings, annotated: Sequence[Rule] = ()) -> Chemistry:
    channels = parse_label(settings.label).channels or [UNLABELLED]
    light, *heavier = (
        _of_channel(unimod, settings, alphabet_of(unimod, settings, annotated, one)) for one in channels
    )
    return light._replace(heavier=tuple(heavier))


def _of_channel(unimod: Unimod, settings: SearchSettings, alphabet: Alphabet) -> Chemistry:
    label, (enzyme, ends) = LABELS.get(parse_label(settings.label).isobaric), _digestion(settings)
    tag_masses = _tag_masses(alphabet, unimod["Oxidation"].mass)
    last_residues = enzyme.last_residues if ends == 2 else RESIDUES
    last_letters = "".join(letter for letter in TAG_LETTERS if letter.upper() in last_residues) or "KR"
    lengths = _shortest(settings), settings.max_length
    known = [
        *unexpected_shifts(unimod, alphabet, settings.min_shift, settings.max_shift),
        *variable_shifts(unimod.rules(settings.variable_mods), alphabet),
    ]
    return Chemistry(
        alphabet=alphabet,
        label=label,
        enzyme=enzyme,
        rules=DigestRules(settings.missed_cleavages, *lengths, settings.max_variable_mods, ends),
        tags=tag_space(tag_masses, alphabet.table.n_term, alphabet.table.c_term, last_letters),
        tag_masses=tag_masses,
        shifts=tabulate_shifts(known, settings.max_variable_mods),
        end_priors=np.zeros((FOLDS, 2, len(RESIDUES) + 1), np.float32),
    )


def _shortest(settings: SearchSettings) -> int:
    return max(settings.min_length - SHORTER_RIVALS * (not settings.closed), SUFFIX_LENGTH)


def _digestion(settings: SearchSettings) -> tuple[Enzyme, int]:
    enzyme = find_enzyme(settings.enzyme)
    return enzyme, enzyme.specific_ends(settings.semi_specific)


def tag_digits(alphabet: Alphabet) -> Bytes:
    """Tags spell the usual residues and oxidised M. A peptide with more is found by its other end."""
    digits = np.full(256, NO_TAG_LETTER, np.uint8)
    for code, letter in enumerate(alphabet.letters):
        spelling = letter.residue.replace("I", "L")
        if letter.variable_count:
            is_oxidised = letter.side_chain and letter.side_chain.name == "Oxidation" and not letter.terminal
            spelling = spelling.lower() if is_oxidised else "?"
        if spelling in TAG_LETTERS:
            digits[code] = TAG_LETTERS.index(spelling)
    return digits


def _tag_masses(alphabet: Alphabet, oxidation: float) -> Doubles:
    plain = alphabet.table.mass[[RESIDUES.index(letter) for letter in TAG_LETTERS.upper()]]
    return plain + oxidation * np.array([letter.islower() for letter in TAG_LETTERS])
