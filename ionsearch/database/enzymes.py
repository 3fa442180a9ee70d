"""Where proteases cut."""

import difflib
import re
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Bools
from ionsearch.core.errors import InputError

_SIDE = rf"(\[[{RESIDUES}X]+\]|\{{[{RESIDUES}]+\}})"


class Cut(NamedTuple):
    """Beside any of `residues`, unless one of `blockers` stands on the other side of the bond."""

    residues: str
    blockers: str = ""
    is_after: bool = True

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
        return cls(own, "".join(one for one in RESIDUES if one not in other), own is left)


class Enzyme(NamedTuple):
    cuts: tuple[Cut, ...]  # none if it is not specific

    def cut_table(self) -> Bools:
        """Whether it has a site between two residue codes, as table[left, right]."""

        def among(letters: str) -> Bools:
            return np.isin(np.arange(256), [RESIDUES.index(letter) for letter in letters])

        table = np.zeros((256, 256), bool)
        for residues, blockers, is_after in self.cuts:
            sites = among(residues)[:, None] & ~among(blockers)
            table |= sites if is_after else sites.T
        return table

    @property
    def last_residues(self) -> str:
        """What its peptides end in, other than at the end of a protein."""
        is_known = self.cuts and all(cut.is_after for cut in self.cuts)
        return "".join(cut.residues for cut in self.cuts) if is_known else RESIDUES

    @property
    def recognised(self) -> str:
        return "".join(cut.residues + cut.blockers for cut in self.cuts)

    def specific_ends(self, is_semi_specific: bool) -> int:
        """How many ends of a peptide must be its own."""
        return (1 if is_semi_specific else 2) if self.cuts else 0

    def only_cut(self) -> Cut:
        """For other engines, which take one rule."""
        if len(self.cuts) > 1:
            raise InputError(
                "the other engines are given one enzyme only; join the sites in a rule, as [KRE]|[X]"
            )
        return self.cuts[0] if self.cuts else Cut("")


ENZYMES = {
    "trypsin": Enzyme((Cut("KR"),)),
    "strict-trypsin": Enzyme((Cut("KR", blockers="P"),)),
    "lys-c": Enzyme((Cut("K"),)),
    "lys-n": Enzyme((Cut("K", is_after=False),)),
    "arg-c": Enzyme((Cut("R"),)),
    "glu-c": Enzyme((Cut("DE"),)),
    "asp-n": Enzyme((Cut("D", is_after=False),)),
    "chymotrypsin": Enzyme((Cut("FLWY", blockers="P"),)),
    "nonspecific": Enzyme(()),
}


def find_enzyme(text: str) -> Enzyme:
    """Names or rules, joined by + or a comma for several at once."""
    parts = [_find_one(part.strip()) for part in re.split("[+,]", text)]
    if len(parts) > 1 and not all(part.cuts for part in parts):
        raise InputError("nonspecific already cuts everywhere, so it cannot join another enzyme")
    return Enzyme(tuple(cut for part in parts for cut in part.cuts))


def _find_one(text: str) -> Enzyme:
    by_letters = {name.replace("-", ""): enzyme for name, enzyme in ENZYMES.items()}
    by_letters["trypsinp"] = ENZYMES["trypsin"]
    if cut := Cut.parse(text):
        return Enzyme((cut,))
    if enzyme := by_letters.get(re.sub("[-_/ ]", "", text.lower())):
        return enzyme
    if "|" in text:
        raise InputError(f'"{text}" is no cleavage rule; write [KR]|{{P}} for after K or R but not before P')
    near = difflib.get_close_matches(text.lower(), ENZYMES, n=1)
    cure = f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(ENZYMES)}"
    if text.lower().startswith("semi"):
        cure = "name the enzyme alone, and add --semi-specific"
    raise InputError(f'there is no enzyme "{text}"; {cure}')
