"""Where proteases cut."""

import difflib
import re
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Bools
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal

_AMBIGUOUS = {"B": "DN", "Z": "EQ", "J": "IL"}
_SIDE = rf"(\[[{RESIDUES}X]+\]|\{{[{RESIDUES}]+\}})"


class Cut(NamedTuple):
    """Beside any of `residues`, unless one of `blockers` stands on the other side of the bond."""

    residues: str
    blockers: str = ""
    is_after: bool = True
    beyond: str = ""  # if any are given, one of them must be the residue's other neighbour

    @classmethod
    def parse(cls, rule: str) -> "Cut | None":
        """X!Tandem's notation: [KR]|{P} is after K or R, but not before P; [X] is any residue."""
        if not (found := re.fullmatch(rf"{_SIDE}\|{_SIDE}", rule.upper())):
            return None
        left, right = (
            "".join(one for one in RESIDUES if (one in side or "X" in side) == side.startswith("["))
            for side in found.groups()
        )
        own, other = (left, right) if len(left) <= len(right) else (right, left)
        return cls(own, _all_but(other), own is left)

    def sites(self, letters: bytes) -> Bools:
        """Whether it cuts before each letter."""
        step = 1 if self.is_after else -1
        beside = _among(letters, self.residues)
        if self.blockers:
            beside = beside & ~np.roll(_among(letters, self.blockers), -step)
        if self.beyond:
            beside = beside & np.roll(_among(letters, self.beyond), step)
        return np.roll(beside, 1) if self.is_after else beside


class Term(NamedTuple):
    """A cleavage agent of the PSI-MS vocabulary."""

    accession: str
    name: str


class Enzyme(NamedTuple):
    cuts: tuple[Cut, ...]  # none if it is not specific, and one beside no residue if nothing is cut

    def sites(self, letters: bytes) -> Bools:
        """Whether it cuts before each letter of a text that ends in no residue."""
        found = np.zeros(len(letters), bool)
        for cut in self.cuts:
            found |= cut.sites(letters)
        return found

    @property
    def term(self) -> Term | None:
        """That of the PSI-MS enzyme which cuts the same bonds, however this one was named."""
        return next((term for term, other in _PSI_MS.items() if self._cuts_as(other)), None)

    @property
    def fragpipe_name(self) -> str | None:
        return next((name for name, other in _FRAGPIPE.items() if self._cuts_as(other)), None)

    @property
    def cuts_nothing(self) -> bool:
        return bool(self.cuts) and not any(cut.residues for cut in self.cuts)

    def _cuts_as(self, other: "Enzyme") -> bool:
        text = _every_triplet()
        return bool(self.cuts) == bool(other.cuts) and np.array_equal(self.sites(text), other.sites(text))

    @property
    def last_residues(self) -> str:
        """What its peptides end in, other than at the end of a protein."""
        is_known = self.cuts and all(cut.is_after and cut.residues for cut in self.cuts)
        return "".join(cut.residues for cut in self.cuts) if is_known else RESIDUES

    @property
    def recognised(self) -> str:
        return "".join(cut.residues + cut.blockers + _deciding(cut.beyond) for cut in self.cuts)

    def specific_ends(self, is_semi_specific: bool) -> int:
        """How many ends of a peptide must be its own."""
        return (1 if is_semi_specific else 2) if self.cuts else 0

    def only_cut(self) -> Cut:
        """For other engines, which take one rule."""
        if len(self.cuts) > 1:
            raise InputError(
                "the other engines are given one enzyme only; join the sites in a rule, as [KRE]|[X]"
            )
        if self.cuts_nothing or any(cut.beyond for cut in self.cuts):
            raise InputError("the other engines cannot be given this enzyme; write a rule, as [KR]|{P}")
        return self.cuts[0] if self.cuts else Cut("")


def _all_but(residues: str) -> str:
    return "".join(one for one in RESIDUES if one not in residues)


def _deciding(residues: str) -> str:
    """The residues or all the others, whichever are fewer: either tells whether one is among them."""
    return min(residues, _all_but(residues), key=len)


def _among(letters: bytes, residues: str) -> Bools:
    """B, Z and J count where either of their residues does, as in the rules of PSI-MS."""
    residues += "".join(letter for letter, meant in _AMBIGUOUS.items() if set(meant) & set(residues))
    return np.frombuffer(letters.translate(bytes(chr(code) in residues for code in range(256))), bool)


@cache
def _every_triplet() -> bytes:
    return "".join(map("".join, product(RESIDUES, repeat=3))).encode()


def _after(residues: str, blockers: str = "", beyond: str = "") -> Enzyme:
    return Enzyme((Cut(residues, blockers, True, beyond),))


def _before(residues: str, blockers: str = "", beyond: str = "") -> Enzyme:
    return Enzyme((Cut(residues, blockers, False, beyond),))


ENZYMES = {
    "trypsin": _after("KR"),
    "strict-trypsin": _after("KR", "P"),
    "lys-c": _after("K"),
    "lys-n": _before("K"),
    "arg-c": _after("R"),
    "glu-c": _after("DE"),
    "asp-n": _before("D"),
    "chymotrypsin": _after("FLWY", "P"),
    "nonspecific": Enzyme(()),
    "none": _after(""),
}
_PSI_MS = {
    Term("MS:1001251", "Trypsin"): _after("KR", "P"),
    Term("MS:1001313", "Trypsin/P"): _after("KR"),
    Term("MS:1001303", "Arg-C"): _after("R", "P"),
    Term("MS:1001304", "Asp-N"): _before("D"),
    Term("MS:1001305", "Asp-N_ambic"): _before("DE"),
    Term("MS:1001306", "Chymotrypsin"): _after("FLWY", "P"),
    Term("MS:1001307", "CNBr"): _after("M"),
    Term("MS:1001308", "Formic_acid"): Enzyme(_after("D").cuts + _before("D").cuts),
    Term("MS:1001309", "Lys-C"): _after("K", "P"),
    Term("MS:1001310", "Lys-C/P"): _after("K"),
    Term("MS:1001311", "PepsinA"): _after("FL"),
    Term("MS:1001312", "TrypChymo"): _after("FKLRWY", "P"),
    Term("MS:1001314", "V8-DE"): _after("DE", "P"),
    Term("MS:1001315", "V8-E"): _after("E", "P"),
    Term("MS:1001915", "leukocyte elastase"): _after("AILV", "P"),
    Term("MS:1001916", "proline endopeptidase"): _after("P", "P", beyond="HKR"),
    Term("MS:1001917", "glutamyl endopeptidase"): _after("E", beyond=_all_but("E")),
    Term("MS:1001918", "2-iodobenzoate"): _after("W"),
    Term("MS:1001955", "no cleavage"): ENZYMES["none"],
    Term("MS:1001956", "unspecific cleavage"): ENZYMES["nonspecific"],
    Term("MS:1002708", "LysargiNase"): _before("KR"),
    Term("MS:1003093", "Lys-N"): _before("K"),
    Term("MS:1003434", "AlphaLP"): _after("ASTV"),
    Term("MS:1003979", "Thermolysin"): _before("AFILMV", "DE", beyond=_all_but("P")),
    Term("MS:1003981", "peptidase K"): _before("AEFILTVWY"),
    Term("MS:1003983", "hydroxylamine"): _after("N", _all_but("G")),
}
_PSI_MS_SYNONYMS = {
    "Arg-C": ("Trypsin/R", "Clostripain"),
    "Lys-C": ("Trypsin/K",),
    "glutamyl endopeptidase": ("staphylococcal protease",),
    "unspecific cleavage": ("NoEnzyme", "unspecific"),
    "LysargiNase": ("Tryp-N",),
    "AlphaLP": ("alpha-lytic endopeptidase", "alpha-lytic protease"),
    "peptidase K": ("endopeptidase K", "proteinase K"),
}
_FRAGPIPE = {
    "trypsin": _after("KR", "P"),
    "stricttrypsin": _after("KR"),
    "argc": _after("R", "P"),
    "aspn": _before("D"),
    "chymotrypsin": _after("FLWY", "P"),
    "cnbr": _after("M"),
    "elastase": _after("AGILV", "P"),
    "formicacid": _after("D", "P"),
    "gluc": _after("DE", "P"),
    "gluc_bicarb": _after("E", "P"),
    "lysc": _after("K", "P"),
    "lysc-p": _after("K"),
    "lysn": _before("K"),
    "lysn_promisc": _before("KR"),
    "nonspecific": ENZYMES["nonspecific"],
    "nocleavage": ENZYMES["none"],
    "trypsin/chymotrypsin": _after("FKLRWY", "P"),
    "trypsin/cnbr": _after("KR", "P"),
    "trypsin_gluc": _after("DEKR", "P"),
    "trypsin_k": _after("K", "P"),
    "trypsin_r": _after("R", "P"),
    "thermolysin": _before("AFILMV", "DE"),
}
_PSI_MS_NAMES = {
    name: enzyme for term, enzyme in _PSI_MS.items() for name in (*term, *_PSI_MS_SYNONYMS.get(term.name, ()))
}
_JOINT = "[+,]"
_NOTICES = {
    "stricttrypsin": "The enzyme stricttrypsin also cuts before P, as in FragPipe. In earlier versions of "
    "ionsearch it did not; for that, give strict-trypsin.",
    "strict-trypsin": "The enzyme strict-trypsin does not cut before P. FragPipe's stricttrypsin does; "
    "for that, give trypsin/p.",
    "trypsin/cnbr": "The enzyme trypsin/cnbr does not cut after M, as in FragPipe; trypsin+cnbr does.",
}


def find_enzyme(text: str) -> Enzyme:
    """Names or rules, joined by + or a comma for several at once."""
    parts = [_find_one(part.strip()) for part in re.split(_JOINT, text)]
    if len(parts) > 1 and not all(part.cuts for part in parts):
        raise InputError("nonspecific already cuts everywhere, so it cannot join another enzyme")
    if len(parts) > 1 and any(part.cuts_nothing for part in parts):
        raise InputError("none cuts nothing, so it cannot join another enzyme")
    return Enzyme(tuple(cut for part in parts for cut in part.cuts))


def tell_other_meanings(text: str, journal: Journal) -> None:
    """A notice for each name that may have been copied from a program in which it means something else."""
    for name in (part.strip() for part in re.split(_JOINT, text)):
        own = {_letters(known): known for known in ENZYMES}.get(_letters(name))
        if notice := _NOTICES.get(name.lower(), _NOTICES.get(own or "")):
            journal.notice(notice)
        elif (
            own
            and name != own
            and not ENZYMES[own]._cuts_as(other := _FRAGPIPE.get(_letters(own), ENZYMES[own]))
        ):
            journal.notice(
                f"The enzyme {name} also cuts before P here, unlike in PSI-MS and FragPipe; "
                f'for no cut there, give "[{other.cuts[0].residues}]|{{P}}".'
            )


def tell_uncut(enzyme: Enzyme, sequences: list[str], shortest: int, longest: int, journal: Journal) -> None:
    """Where nothing is cut, each entry is one peptide, and so must have a peptide's length."""
    if enzyme.cuts_nothing and (count := sum(not shortest <= len(one) <= longest for one in sequences)):
        journal.notice(
            f"Nothing is cut, so {count:,} of {len(sequences):,} entries of the database are not searched "
            f"whole: they do not have {shortest} to {longest} residues. For cuts anywhere, give nonspecific."
        )


def from_first_settings(text: str) -> str:
    """What an enzyme of settings with format version 1 is called today."""
    return re.sub("(?i)stricttrypsin", "strict-trypsin", text)


def _letters(name: str) -> str:
    return re.sub("[-_/ ]", "", name.lower())


def _find_one(text: str) -> Enzyme:
    if cut := Cut.parse(text):
        return Enzyme((cut,))
    # Our own names come first, in any spelling. The spelling decides only where two programs disagree.
    by_letters = {
        _letters(name): one for names in (_FRAGPIPE, _PSI_MS_NAMES, ENZYMES) for name, one in names.items()
    }
    if text.lower() in ("stricttrypsin", "formicacid") or text == "thermolysin":
        return _FRAGPIPE[text.lower()]
    if enzyme := by_letters.get(_letters(text)):
        return enzyme
    if "|" in text:
        raise InputError(f'"{text}" is no cleavage rule; write [KR]|{{P}} for after K or R but not before P')
    near = difflib.get_close_matches(text.lower(), ENZYMES, n=1) or difflib.get_close_matches(
        text, [*_PSI_MS_NAMES, *_FRAGPIPE], n=1, cutoff=0.75
    )
    cure = f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(ENZYMES)}, or a PSI-MS name"
    if text.lower().startswith("semi"):
        cure = "name the enzyme alone, and add --semi-specific"
    raise InputError(f'there is no enzyme "{text}"; {cure}')
