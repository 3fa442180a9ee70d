"""Modifications, and the places where they may sit."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from ionsearch.chemistry.formulas import parse_formula
from ionsearch.chemistry.glycans import TAG_PREFIX, Glycan
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.errors import InputError

SAME_MASS = 0.001  # daltons; no search tells such shifts apart
HEAVIEST = 4000.0  # daltons; a guess
SUBSTITUTION = "AA substitution"
NICKNAMES = {
    "ox": "Oxidation", "ac": "Acetyl", "ph": "Phospho", "de": "Deamidated", "deamidation": "Deamidated",
    "cam": "Carbamidomethyl", "gl": "GG", "glygly": "GG", "me": "Methyl", "tmt": "TMT6plex",
    "tmt10plex": "TMT6plex", "tmt11plex": "TMT6plex", "itraq": "iTRAQ4plex", "pyro-glu": "Gln->pyro-Glu",
    "pyro_glu": "Glu->pyro-Glu", "pyro-cmc": "Pyro-carbamidomethyl",
}  # fmt: skip
_THREE_LETTERS = "ALA CYS ASP GLU PHE GLY HIS ILE LYS LEU MET ASN PRO GLN ARG SER THR VAL TRP TYR SEC PYL"
LETTER_OF = dict(zip(_THREE_LETTERS.split(), RESIDUES, strict=True))


class Position(IntEnum):
    ANYWHERE = 0
    N_TERM = 1
    C_TERM = 2
    PROTEIN_N_TERM = 3
    PROTEIN_C_TERM = 4

    @property
    def at_n_term(self) -> bool:
        return self in (Position.N_TERM, Position.PROTEIN_N_TERM)

    @property
    def at_c_term(self) -> bool:
        return self in (Position.C_TERM, Position.PROTEIN_C_TERM)


class Site(NamedTuple):
    residue: str  # empty for the terminal group of any residue
    position: Position = Position.ANYWHERE
    classification: str = ""
    common: bool = False  # on the short list that Unimod's curators show by default
    losses: tuple[float, ...] = ()  # neutral losses from fragments that hold it

    def __str__(self) -> str:
        """As it is written after the @ of a rule."""
        end = "N-term" if self.position.at_n_term else "C-term" if self.position.at_c_term else ""
        return f"{'Protein' * (self.position >= Position.PROTEIN_N_TERM)} {end} {self.residue}".strip()

    def covers(self, other: "Site") -> bool:
        is_same_end = (self.position.at_n_term, self.position.at_c_term) == (
            other.position.at_n_term,
            other.position.at_c_term,
        )
        return self.residue in ("", other.residue) and is_same_end


class Modification(NamedTuple):
    name: str
    accession: int  # 0 for a user's own
    mass: float
    composition: dict[str, int]  # atoms gained or lost, with isotopes as "13C"
    sites: tuple[Site, ...]
    description: str = ""

    @property
    def tag(self) -> str:
        """Its ProForma. Other programs do not know a user's own name, so that is written as a mass."""
        return self.name if self.accession or self.is_glycan else f"{self.mass:+.5f}"

    @property
    def is_glycan(self) -> bool:
        """Whether it is named by its sugars in ProForma. Unimod's own entries, such as HexNAc, are not."""
        return TAG_PREFIX in self.name and Glycan.of_tag(self.name) is not None

    @property
    def is_isotope_label(self) -> bool:
        """Whether it only exchanges atoms for heavy isotopes, which leaves its residue free to react."""
        gained = Counter[str]()
        for symbol, count in self.composition.items():
            gained[symbol.lstrip("0123456789")] += count
        return bool(gained) and not any(gained.values())

    @property
    def has_isotope_label(self) -> bool:
        """Unimod also has entries for a label and a modification together, such as Label:13C(6)+GG."""
        return self.name.startswith("Label:") or self.is_isotope_label

    @property
    def is_substitution(self) -> bool:
        return any(site.classification == SUBSTITUTION for site in self.sites)

    def sites_covering(self, site: Site) -> list[Site]:
        """Those of its own that let it sit there. A substitution is no modification of the residue."""
        return [own for own in self.sites if own.covers(site) and own.classification != SUBSTITUTION]


class Rule(NamedTuple):
    """A fixed or variable modification, and its site."""

    modification: Modification
    site: Site


class Unimod:
    def __init__(self, modifications: Iterable[Modification]) -> None:
        self.modifications = list(modifications)
        self._by_name = {entry.name.lower(): entry for entry in self.modifications}
        self._by_name |= {
            f"unimod:{entry.accession}": entry for entry in self.modifications if entry.accession
        }

    def get(self, name: str) -> Modification | None:
        return self._by_name.get(name.strip().lower()) or _as_glycan(name)

    def __getitem__(self, name: str) -> Modification:
        if found := self.get(name):
            return found
        near = self.nearest(name)
        cure = f'; did you mean "{near[0].name}"?' if near else ""
        raise InputError(f'Unimod has no modification "{name}"{cure}')

    def nearest(self, word: str) -> list[Modification]:
        """What may be meant by a name that Unimod lacks, likeliest first."""
        word, known = word.strip().lower(), self._by_name.keys() | NICKNAMES.keys()
        begun = sorted((name for name in known if name.startswith(word)), key=lambda name: (len(name), name))
        names = [*begun[:1], *difflib.get_close_matches(word, sorted(known), cutoff=0.65)]
        found = (self.get(NICKNAMES.get(name, name)) for name in names)
        return list({entry.name: entry for entry in found if entry}.values())

    def likeliest(self, mass: float, site: Site, width: float = SAME_MASS) -> Modification | None:
        """The entry of that mass that may sit there."""
        fits = [
            (not own.common, entry.accession, entry)
            for entry in self.modifications
            if abs(entry.mass - mass) <= width
            for own in entry.sites_covering(site)
        ]
        return min(fits, key=lambda fit: fit[:2])[2] if fits else None

    def rules(self, specifications: Iterable[str]) -> list[Rule]:
        """Read the likes of Oxidation@M, Phospho@STY, Acetyl@Protein N-term, +42.01@K and Mine=C2H2O@K."""
        rules = [Rule(self._meant(what, site), site) for what, site in _placed(specifications)]
        return list({(rule.modification.name, rule.site): rule for rule in rules}.values())

    def rules_of_protein_ends(self) -> list[Rule]:
        """All rules of the entries that have one for an end of a protein."""
        return [
            Rule(entry, site)
            for entry in self.modifications
            if any(site.position >= Position.PROTEIN_N_TERM for site in entry.sites)
            for site in entry.sites
        ]

    def with_own(self, specifications: Iterable[str]) -> "Unimod":
        """With more entries, or more sites for those that it has. They are as likely as the usual ones."""
        entries = {entry.name: entry for entry in self.modifications}
        for own, site in self.rules(specifications):
            entry = entries.setdefault(own.name, own)
            if entry.mass != own.mass:
                raise InputError(f'"{own.name}" is given two masses; choose another name for one')
            for known in entry.sites_covering(site)[:1]:  # it breaks up as Unimod says
                glycosylation = known.classification * ("glycosylation" in known.classification)
                site = site._replace(losses=known.losses, classification=glycosylation)
            others = [other for other in entry.sites if other[:2] != site[:2]]
            entries[own.name] = entry._replace(sites=(*others, site._replace(common=True)))
        return Unimod(entries.values())

    def _meant(self, text: str, site: Site) -> Modification:
        if known := self.get(text):
            return known
        name, _, definition = (part.strip() for part in text.rpartition("="))
        atoms: dict[str, int] = {}
        if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", definition):
            mass = float(definition)
            if not name and (known := self.likeliest(mass, site)):
                return known
        elif (formula := parse_formula(definition)) and (name or not re.fullmatch("[A-Z][a-z]?", definition)):
            # Alone and unnamed, Ac is far more likely to mean acetyl than actinium.
            atoms, mass = formula
        elif name:
            raise InputError(f'"{definition}" is no mass or formula; write it as +57.0215 or C2H3NO')
        else:
            return self[text]
        if not 0 < abs(mass) <= HEAVIEST:
            raise InputError(f'"{text}" must weigh more than nothing, and at most {HEAVIEST:g} Da')
        if name and not re.fullmatch(r"[^\W\d][\w .:+>-]*", name):
            raise InputError(f'"{name}" cannot name a modification; use a letter, then letters or digits')
        if name and (taken := self.get(name)):
            if abs(taken.mass - mass) > SAME_MASS:
                raise InputError(f'"{name}" already names a modification of {taken.mass:+.4f} Da')
            return taken
        return Modification(name or (definition if atoms else f"Shift({mass:+.4f})"), 0, mass, atoms, ())


def _as_glycan(tag: str) -> Modification | None:
    """ProForma names a glycan by its composition, so it needs no entry."""
    glycan = Glycan.of_tag(tag)
    return Modification(tag, 0, glycan.mass, glycan.atoms, ()) if glycan and any(glycan) else None


def _placed(specifications: Iterable[str]) -> Iterator[tuple[str, Site]]:
    for text in specifications:
        what, _, place = text.rpartition("@")
        place = re.sub(r"\b[A-Za-z]{3}$", lambda word: LETTER_OF.get(word[0].upper(), word[0]), place.strip())
        found = re.fullmatch(rf"(?i:(protein[ -])?([NC])-?term(?:inus|inal)? ?)?([{RESIDUES}]*)", place)
        if not what or not found or not found[0]:
            raise InputError(
                f'"{text}" does not say what sits where; write it as Oxidation@M, Phospho@STY, '
                'Acetyl@N-term or "Acetyl@Protein N-term"'
            )
        in_protein, end, residues = found.groups()
        position = (
            Position[f"{'PROTEIN_' * bool(in_protein)}{end.upper()}_TERM"] if end else Position.ANYWHERE
        )
        for residue in residues or [""]:
            yield what, Site(residue, position)
