"""Modified peptides as ProForma spells them, and as other programs do."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.annotations import annotated_rule
from ionsearch.chemistry.labels import NITROGEN_PREFIX, NITROGEN_STEP, NITROGENS, heavy_nitrogens
from ionsearch.chemistry.masses import ELEMENTS, RESIDUE_MASSES, RESIDUES, WATER
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON, Peptidoforms, count_atoms
from ionsearch.chemistry.unimod import NICKNAMES, SUBSTITUTION, Modification, Position, Site, Unimod
from ionsearch.core.arrays import Doubles, offsets_of

N_TERM, NO_SITE = 0, -1  # residues count from 1, and the C-terminus follows the last

_TERMINAL_GROUPS = {"n": ELEMENTS["H"], "c": ELEMENTS["H"] + ELEMENTS["O"]}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)"
_TOKEN = re.compile(
    rf"(?P<residues>[{RESIDUES}]+)|\[(?P<square>(?:[^][]|\[[^][]*\])+)\]|\((?P<round>(?:[^()]|\([^()]*\))+)\)"
    rf"|\{{(?P<labile>[^{{}}]+)\}}|(?P<bare>[+-]{_NUMBER})|(?P<mark>[-.?nc])"
)
_OWN_PIECE = re.compile(rf"([{RESIDUES}]+)|\[((?:[^][]|\[[^][]*\])+)\]|\{{([^{{}}]+)\}}|-")
_FLANKED = re.compile(r"[A-Z-]\.(.+)\.[A-Z-]")
_STATED_SITE = re.compile(r" \([^()]*\)$| on [A-Z]$")  # as in "Oxidation (M)"
_WITH_CATEGORY = re.compile(r"[^:]+:(.+) on [a-z]*[A-Z][a-z]*")  # as in "Common Variable:Oxidation on M"
_PROCESSES = {
    "acetylation": "Acetyl", "phosphorylation": "Phospho", "methylation": "Methyl",
    "dimethylation": "Dimethyl", "trimethylation": "Trimethyl", "hydroxylation": "Oxidation",
    "citrullination": "Deamidated", "formylation": "Formyl", "succinylation": "Succinyl",
    "ammonia loss": "Ammonia-loss", "water loss": "Dehydrated", "sodium": "Cation:Na",
    "potassium": "Cation:K", "gg (ubiquitination site)": "GG",
}  # fmt: skip
_CODES = bytes.maketrans(RESIDUES.encode(), bytes(range(len(RESIDUES))))


class SpellingError(ValueError):
    """The message completes a phrase such as "spectra with ..."."""


class Change(NamedTuple):
    site: int
    mass: float
    modification: Modification | None  # for a bare mass, the likeliest entry that has it


class ModifiedPeptide(NamedTuple):
    peptide: str
    changes: tuple[Change, ...] = ()

    @property
    def mass(self) -> float:
        return RESIDUE_MASSES[_codes(self.peptide)].sum() + WATER + sum(c.mass for c in self.changes)

    @property
    def is_placed(self) -> bool:
        return all(change.site != NO_SITE for change in self.changes)

    @property
    def has_glycan(self) -> bool:
        return any(change.modification and change.modification.is_glycan for change in self.changes)

    @property
    def shifts(self) -> Doubles:
        """The placed mass on each residue; a terminus counts with its residue."""
        shifts = np.zeros(len(self.peptide))
        for place, change in self.placed():
            shifts[place] += change.mass
        return shifts

    def unlabelled(self) -> "ModifiedPeptide":
        changes = (c for c in self.changes if not (c.modification and c.modification.is_isotope_label))
        return self._replace(changes=tuple(changes))

    def placed(self) -> list[tuple[int, Change]]:
        """The changes that have a site, each with the index of its residue."""
        return [(min(max(c.site, 1), len(self.peptide)) - 1, c) for c in self.changes if c.site != NO_SITE]


def parse_peptide(text: str, unimod: Unimod) -> ModifiedPeptide:
    """Read the likes of [Acetyl]-PEM[+15.995]K/2, _(ac)PEM(ox)K_, K.n[43]PEM[147]K.A and PEM(UniMod:35)K."""
    text = re.sub(r"/\d+$", "", text.strip()).strip("_")
    if text.startswith(NITROGEN_PREFIX):
        return _in_15n(parse_peptide(text.removeprefix(NITROGEN_PREFIX), unimod), unimod)
    if flanked := _FLANKED.fullmatch(text):
        text = flanked[1]
    peptide, at, is_past_end = "", 0, False
    labels: list[tuple[int, str]] = []
    while at < len(text):
        token = _TOKEN.match(text, at)
        if not token or (is_past_end and token["residues"]):
            raise SpellingError("a peptide that cannot be read")
        kind, at = token.lastgroup or "", token.end()
        word = token[kind]
        if kind == "residues":
            peptide += word
        elif kind != "mark":
            labels.append((NO_SITE if kind == "labile" else len(peptide) + is_past_end, word))
        elif word in "nc" and (bool(peptide) != (word == "c") or not text.startswith(("[", "("), at)):
            raise SpellingError("a peptide that cannot be read")  # lower case often marks a changed residue
        elif word == "?" and peptide:
            raise SpellingError("a peptide that cannot be read")
        elif word == "?":
            labels = [(NO_SITE, label) for _, label in labels]
        else:
            is_past_end = bool(peptide)
    if not peptide:
        raise SpellingError("no peptide")
    return with_labels(ModifiedPeptide(peptide), labels, unimod)


def parse_own(peptidoform: str, unimod: Unimod) -> ModifiedPeptide:
    """Read what a search wrote. This guesses nothing: an unnamed shift stays unnamed."""
    if peptidoform.startswith(NITROGEN_PREFIX):
        return _in_15n(parse_own(peptidoform.removeprefix(NITROGEN_PREFIX), unimod), unimod)
    peptide, is_past_end, changes = "", False, []
    for residues, placed, labile in _OWN_PIECE.findall(peptidoform):
        peptide += residues
        if label := placed or labile:
            entry = None if re.fullmatch(f"[+-]{_NUMBER}", label) else unimod[label]
            site = NO_SITE if labile else len(peptide) + is_past_end
            changes.append(Change(site, entry.mass if entry else float(label), entry))
        elif not residues:
            is_past_end = bool(peptide)
    return ModifiedPeptide(peptide, tuple(changes))


def _in_15n(form: ModifiedPeptide, unimod: Unimod) -> ModifiedPeptide:
    """With a label on each residue, since few formats can give one for a whole peptide."""
    counts = [NITROGENS[residue] for residue in form.peptide]
    for place, change in form.placed():
        counts[place] += heavy_nitrogens(change.modification)
    labels = [
        Change(site, count * NITROGEN_STEP, unimod.get(f"Label:15N({count})"))
        for site, count in enumerate(counts, 1)
        if count
    ]
    return form._replace(changes=tuple(sorted([*labels, *form.changes], key=lambda change: change.site)))


def proforma_of(form: ModifiedPeptide) -> str:
    """As the search spells it: by Unimod's names, with a terminal modification on its terminus."""
    if not form.changes:
        return form.peptide
    places, labile = ["", *form.peptide, ""], ""
    for site, mass, entry in sorted(form.changes, key=lambda change: change[:2]):
        label = entry.name if entry else f"{mass:+.4f}"
        if site == NO_SITE:
            # A glycan stands before its adduct.
            labile = f"{{{label}}}{labile}" if entry and entry.is_glycan else f"{labile}{{{label}}}"
            continue
        if entry and site <= 1:  # programs differ on whether the terminus counts with the first residue
            on_terminus = [s for s in entry.sites if not s.residue and s.position.at_n_term]
            on_residue = [s for s in entry.sites if s.residue == form.peptide[0]]
            if site == N_TERM and on_residue and not on_terminus:
                site = 1
            elif any(s.common for s in on_terminus) and not places[N_TERM]:
                is_taken = f"[{label}]" in places[1]
                site = N_TERM if is_taken or not any(s.common for s in on_residue) else site
        places[site] += f"[{label}]"
    return labile + "-".join(filter(None, [places[0], "".join(places[1:-1]), places[-1]]))


def with_labels(form: ModifiedPeptide, labels: Sequence[tuple[int, str]], unimod: Unimod) -> ModifiedPeptide:
    """With more modifications, each given by its site and a name or a mass."""
    peptide, changes = form.peptide, list(form.changes)
    for site, label in labels:
        if not NO_SITE <= site <= len(peptide) + 1:
            raise SpellingError("a modification outside the peptide")
        residue = "" if site == NO_SITE else peptide[min(max(site, 1), len(peptide)) - 1]
        holder = {N_TERM: "n", len(peptide) + 1: "c"}.get(site, residue)
        changes.append(Change(site, *_resolve(label, _Place(residue, holder, site <= 1), unimod)))
    return ModifiedPeptide(peptide, tuple(changes))


def alkylated(form: ModifiedPeptide, unimod: Unimod) -> ModifiedPeptide:
    """With carbamidomethyl on each bare cysteine, which many programs leave unsaid."""
    taken = {change.site for change in form.unlabelled().changes}
    bare = [found.end() for found in re.finditer("C", form.peptide) if found.end() not in taken]
    return with_labels(form, [(site, "Carbamidomethyl") for site in bare], unimod) if bare else form


def as_peptidoforms(forms: Sequence[ModifiedPeptide]) -> Peptidoforms:
    offsets = offsets_of([len(form.peptide) for form in forms]).astype(np.int64)
    shift, atoms = np.zeros(offsets[-1]), np.zeros((offsets[-1], len(ATOMS)), np.float32)
    known: dict[str, np.ndarray] = {}
    for start, form in zip(offsets[:-1].tolist(), forms, strict=True):
        for place, (_, mass, entry) in form.placed():
            if entry and entry.name not in known:
                known[entry.name] = count_atoms(entry.composition)
            shift[start + place] += mass
            atoms[start + place] += known[entry.name] if entry else mass * AVERAGE_ATOMS_PER_DALTON
    return Peptidoforms(_codes("".join(form.peptide for form in forms)).copy(), shift, atoms, offsets)


class _Place(NamedTuple):
    residue: str
    holder: str  # the residue, or "n" or "c" for a terminal group
    is_first: bool

    def allows(self, site: Site) -> bool:
        if site.residue not in ("", self.residue) or site.classification == SUBSTITUTION:
            return False
        if site.position == Position.ANYWHERE:
            return self.holder == self.residue
        return self.is_first if site.position.at_n_term else self.holder == "c"


@lru_cache(maxsize=1 << 14)
def _resolve(label: str, place: _Place, unimod: Unimod) -> tuple[float, Modification | None]:
    if (whole := unimod.get(label)) and whole.is_glycan:  # one given by its formula has its sugars after a |
        return whole.mass, whole
    label = label.partition("|")[0].strip()
    if "#" in label:
        raise SpellingError("a modification of uncertain site")
    if number := re.fullmatch(rf"(?:U:|Obs:)?([+-]?{_NUMBER})", label, re.I):
        return _resolve_mass(number[1], place, unimod)
    name = _STATED_SITE.sub("", label.removeprefix("U:"))
    # A nickname comes first: Unimod's own "TMT" is the rare label without heavy atoms.
    if entry := unimod.get(NICKNAMES.get(name.lower(), name)) or unimod.get(label):
        return entry.mass, entry
    if (categorised := _WITH_CATEGORY.fullmatch(label)) and (
        entry := _of_metamorpheus(categorised[1], place, unimod)
    ):
        return entry.mass, entry
    raise SpellingError(f"a modification that Unimod lacks ({label[:40]})")


def _of_metamorpheus(name: str, place: _Place, unimod: Unimod) -> Modification | None:
    """Its names are Unimod's, UniProt's or those of a process."""
    if entry := unimod.get((NICKNAMES | _PROCESSES).get(name.lower(), name)):
        return entry
    rule = annotated_rule(name, place.residue, place.is_first, unimod)
    return rule.modification if rule else None


def _resolve_mass(text: str, place: _Place, unimod: Unimod) -> tuple[float, Modification | None]:
    """A signed mass is a shift. Others may include the residue, and Unimod tells which is meant."""
    value, decimals = float(text), len(text.partition(".")[2])
    if not abs(value) < 1e5:
        raise SpellingError("a modification of impossible mass")
    readings, is_signed = [value], text[0] in "+-"
    if not is_signed and place.holder:
        total = value - (_TERMINAL_GROUPS.get(place.holder) or RESIDUE_MASSES[RESIDUES.index(place.holder)])
        readings = [total, value]
    width = 0.5 * 10.0**-decimals + 0.001
    fits = [
        (not site.common, order, entry.accession, mass, entry)
        for order, mass in enumerate(readings)
        for entry in unimod.modifications
        if abs(entry.mass - mass) <= width
        for site in entry.sites
        if place.allows(site)
    ]
    if fits:
        *_, mass, entry = min(fits, key=lambda fit: fit[:3])
        return (mass if decimals > 3 else entry.mass), entry
    if len(readings) > 1:
        raise SpellingError(f"a mass that may or may not include its residue ({text[:20]})")
    return value, None


def _codes(peptide: str) -> np.ndarray:
    return np.frombuffer(peptide.encode().translate(_CODES), np.uint8)
