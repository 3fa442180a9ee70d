"""Where proteases cut."""

import difflib
import re
from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Bools
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.errors import InputError

_SIDE = rf"(\[[{RESIDUES}X]+\]|\{{[{RESIDUES}]+\}})"


class Enzyme(NamedTuple):
    """It cuts between any residue on the left of a rule and any on its right. With no rule it cuts anywhere."""

    rules: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, rule: str) -> "Enzyme | None":
        """X!Tandem's notation: [KR]|{P} is after K or R, but not before P; [X] is any residue."""
        if not (found := re.fullmatch(rf"{_SIDE}\|{_SIDE}", rule.upper())):
            return None
        left, right = (
            "".join(one for one in RESIDUES if (one in side or "X" in side) == side.startswith("["))
            for side in found.groups()
        )
        return cls(((left, right),))

    def cut_table(self) -> Bools:
        """Whether it has a site between two residue codes, as table[left, right]."""

        def among(letters: str) -> Bools:
            chosen = np.full(256, len(letters) >= len(RESIDUES) / 2)  # unknown letters go with the majority
            chosen[: len(RESIDUES)] = [residue in letters for residue in RESIDUES]
            return chosen

        table = np.zeros((256, 256), bool)
        for left, right in self.rules:
            table |= among(left)[:, None] & among(right)
        return table

    @property
    def last_residues(self) -> str:
        """What its peptides end in, other than at the end of a protein."""
        return "".join(one for one in RESIDUES if any(one in left for left, _ in self.rules)) or RESIDUES


_RULES = {
    "trypsin": "[KR]|[X]",
    "strict-trypsin": "[KR]|{P}",
    "lys-c": "[K]|[X]",
    "lys-n": "[X]|[K]",
    "arg-c": "[R]|[X]",
    "glu-c": "[DE]|[X]",
    "asp-n": "[X]|[D]",
    "chymotrypsin": "[FLWY]|{P}",
}
ENZYMES = {name: enzyme for name, rule in _RULES.items() if (enzyme := Enzyme.parse(rule))}
ENZYMES["nonspecific"] = Enzyme(())


def find_enzyme(text: str) -> Enzyme:
    """Names or rules, joined by + or a comma for several at once."""
    parts = [_find_one(part.strip()) for part in re.split("[+,]", text)]
    if len(parts) > 1 and not all(part.rules for part in parts):
        raise InputError("nonspecific already cuts everywhere, so it cannot join another enzyme")
    return Enzyme(tuple(rule for part in parts for rule in part.rules))


def _find_one(text: str) -> Enzyme:
    by_letters = {name.replace("-", ""): enzyme for name, enzyme in ENZYMES.items()}
    by_letters["trypsinp"] = ENZYMES["trypsin"]
    if (enzyme := Enzyme.parse(text) or by_letters.get(re.sub("[-_/ ]", "", text.lower()))) is not None:
        return enzyme
    if "|" in text:
        raise InputError(f'"{text}" is no cleavage rule; write [KR]|{{P}} for after K or R but not before P')
    near = difflib.get_close_matches(text.lower(), ENZYMES, n=1)
    cure = f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(ENZYMES)}"
    if text.lower().startswith("semi"):
        cure = "name the enzyme alone, and add --semi-specific"
    raise InputError(f'there is no enzyme "{text}"; {cure}')
