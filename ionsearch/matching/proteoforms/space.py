"""Set up the search of intact proteins from its settings."""

from collections import Counter

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUES, Tolerance
from ionsearch.chemistry.unimod import Rule, Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import KnownForms, known_forms
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Proteome
from ionsearch.database.whole_proteins import index_proteins, shuffled_proteome
from ionsearch.matching.proteoforms.matcher import UNCALIBRATED, ProteoformMatcher
from ionsearch.matching.proteoforms.precursors import Spreads
from ionsearch.matching.proteoforms.proposals import Scope
from ionsearch.matching.proteoforms.readings import REACH
from ionsearch.matching.proteoforms.stretches import Limits
from ionsearch.matching.proteoforms.table import LEAST_SHIFT, MOST_ANNOTATED, tabulate
from ionsearch.matching.scoring.known_shifts import variable_shifts
from ionsearch.settings import SearchSettings


def build_matcher(
    proteins: Proteins, unimod: Unimod, settings: SearchSettings, journal: Journal
) -> tuple[ProteoformMatcher, Proteome]:
    fixed, variable = unimod.rules(settings.fixed_mods), unimod.rules(settings.variable_mods)
    alphabet = Alphabet(fixed, variable)
    if alphabet.n_term or alphabet.c_term:
        raise InputError("--top-down takes no fixed modification of a terminus; give it as --variable-mod")
    known = known_forms(proteins, unimod, [*fixed, *variable], 1, journal)
    annotated, annotations = _annotations(known, proteins, journal)
    proteome = shuffled_proteome(proteins, annotations)
    index = index_proteins(proteome, alphabet.table.mass[: len(RESIDUES)], settings.threads)
    limits = Limits(float(settings.min_shift), float(settings.max_shift), settings.min_length)
    table = tabulate(unimod, alphabet, variable, annotated, settings.max_variable_mods, limits[:2])
    if table.most_variable < settings.max_variable_mods:
        journal.notice(
            "With so many kinds of variable and annotated modification, a proteoform is tried with at most "
            f"{table.most_variable} of them, and not {settings.max_variable_mods}."
        )
    if light := {one.name for one in variable_shifts(variable, alphabet) if abs(one.shift) <= LEAST_SHIFT}:
        journal.notice(
            f"--top-down does not search for {', '.join(sorted(light))}: a shift under {LEAST_SHIFT} Da "
            "cannot be told from an error of deconvolution."
        )
    scope = Scope.DECLARED if settings.closed else Scope.TWO_SHIFTS
    given = [_spread(text) for text in (settings.precursor_tol, settings.fragment_tol)]
    spreads = Spreads(*(own or usual for own, usual in zip(given, UNCALIBRATED, strict=True)))
    is_given = bool(given[0]), bool(given[1])
    matcher = ProteoformMatcher(
        index, annotations, alphabet, table, limits, scope, settings.max_rank, spreads, is_given
    )
    return matcher, proteome


def _spread(text: str | None) -> float | None:
    if text and Tolerance.parse(text).da:
        raise InputError(f'--top-down takes tolerances in ppm, such as 15ppm, and not "{text}"')
    return Tolerance.parse(text).ppm / REACH if text else None


def _annotations(known: KnownForms, proteins: Proteins, journal: Journal) -> tuple[list[Rule], np.ndarray]:
    """The commonest kinds, and for each place of the text a bit for each kind that it may have."""
    if any(window.variant for window in known.windows):
        journal.notice(
            "--top-down does not use the database's known variants; it finds one as a substitution."
        )
    rules = {(rule.modification.name, rule.site): rule for rule in known.rules}
    sites = {
        (window.protein, window.offset + place, (rule.modification.name, rule.site))
        for window in known.windows
        for place, rule in window.modified
    }
    counts = Counter(kind for *_, kind in sites)
    kinds = sorted(rules, key=lambda kind: -counts[kind])[:MOST_ANNOTATED]
    if rare := len(sites) - sum(counts[kind] for kind in kinds):
        journal.notice(f"{rare:,} annotated sites are of rare kinds, which are left to the open search.")
    offsets = np.cumsum([0, *(len(sequence) + 1 for sequence in proteins.sequences)])
    bits = np.zeros(offsets[-1] * bool(sites), np.uint32)
    for protein, position, kind in sites:
        bits[offsets[protein] + position] |= 1 << kinds.index(kind) if kind in kinds else 0
    return [rules[kind] for kind in kinds], np.tile(bits, 2)
