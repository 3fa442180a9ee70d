"""Put a placed proteoform into words, in the columns of psms.tsv."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.localisation import LOCALISED
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Bytes, Doubles, Int64s, Record
from ionsearch.matching.proteoforms.table import UNEXPECTED_SLOTS, ShiftTable
from ionsearch.matching.scoring.known_shifts import KnownShift, MatchType, Role

LEAST_LISTED = 0.05  # probability of a site
LEFT_OUT_OF_RANGE = 0.03  # a range holds the sites with at least this share of the best one's probability


class Isomer(NamedTuple):
    letters: Bytes
    slot_of: Int64s  # for each residue; -1 if it has no shift
    probability: Doubles  # [slot, residue]
    starts_protein: bool
    ends_protein: bool


class Naming(NamedTuple):
    peptide: str
    peptidoform: str
    site_probabilities: str | None
    known_form: str | None
    match_type: str | None = None  # of the rarer unexpected shift
    modification: str | None = None
    modification_mass: float | None = None
    modification_site: int | None = None
    modification_residue: str | None = None
    site_probability: float | None = None
    modification_alternatives: str | None = None
    second_modification: str | None = None


def name_of(one: Record, isomer: Isomer, alphabet: Alphabet, table: ShiftTable) -> Naming:
    spelling, sites = alphabet.spelling(isomer.letters.tolist()), np.flatnonzero(isomer.slot_of >= 0).tolist()
    peptide = "".join(residue[0] for residue in spelling.residues)
    listed: dict[tuple[int, str], float] = {}
    unexpected: list[tuple] = []
    ranges = []
    # Ranges may not overlap, so two shifts share the residues between them.
    borders = [0, *((left + right) // 2 + 1 for left, right in pairwise(sites)), len(peptide)]
    for site, first, end in zip(sites, borders, borders[1:], strict=False):
        slot = isomer.slot_of[site]
        known, *others = _fitting(table.members[one["group"][slot]], site, peptide, isomer)
        mass, chances = round(float(one["mass"][slot]), 4), isomer.probability[slot].clip(max=1)
        tag = known.tag(mass)
        rivals = first + np.flatnonzero(chances[first:end] >= LEFT_OUT_OF_RANGE * chances[site])
        may_range = (
            known.site.position == Position.ANYWHERE and not known.replaced and known.role != Role.DISULFIDE
        )
        place: tuple[int | None, str | None] = site + 1, peptide[site]
        if may_range and chances[site] < LOCALISED and len(rivals) > 1:
            ranges.append((rivals[0], rivals[-1], tag))
        else:
            place = known.put(spelling, site, f"[{tag}]" if tag else "")
        if tag:
            listed |= {(at, tag): chances[at] for at in {site, *np.flatnonzero(chances >= LEAST_LISTED)}}
        if slot < UNEXPECTED_SLOTS:
            names = ";".join(dict.fromkeys(other.name for other in others if other.name != known.name))
            whole = known.modification.mass if known.modification else mass
            unexpected.append((known, whole, *place, float(chances[site]), names or None))
    for first, last, tag in ranges:
        spelling.residues[first] = f"({spelling.residues[first]}"
        spelling.residues[last] += f")[{tag}]"

    text = ";".join(
        f"{peptide[at]}{at + 1}[{tag}]:{round(chance, 4):g}" for (at, tag), chance in sorted(listed.items())
    )
    is_annotated = (table.groups.records["annotation"][one["group"]] * (one["count"] > 0)).any()
    naming = Naming(peptide, str(spelling), text or None, "modification" if is_annotated else None)
    if not unexpected:
        return naming
    (known, *rest), *others_found = sorted(unexpected, key=lambda found: found[0].prior)
    second = [f"{other.name or f'{mass:+.4f}'}@{at}" for other, mass, at, *_ in others_found]
    return Naming(*naming[:4], MatchType(known.match_type).name.lower(), known.name or None, *rest, *second)


def _fitting(members: list[KnownShift], site: int, peptide: str, isomer: Isomer) -> list[KnownShift]:
    """The names that this residue allows, the likeliest first."""
    is_first, is_last = site == 0, site == len(peptide) - 1
    allowed = True, is_first, is_last, is_first and isomer.starts_protein, is_last and isomer.ends_protein
    return [one for one in members if allowed[one.site.position] and one.site.residue in ("", peptide[site])]
