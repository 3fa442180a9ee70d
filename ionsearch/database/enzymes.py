"""Where proteases cut."""

import difflib
from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Bools
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.errors import InputError


class Enzyme(NamedTuple):
    after: str = ""
    before: str = ""
    not_before: str = ""

    def cut_table(self) -> Bools:
        """Whether it cuts between two residue codes, as table[left, right]."""

        def among(letters: str) -> Bools:
            return np.isin(np.arange(256), [RESIDUES.index(letter) for letter in letters])

        return among(self.after)[:, None] & ~among(self.not_before) | among(self.before)

    @property
    def last_residues(self) -> str:
        """What its peptides end in, other than at the end of a protein."""
        return RESIDUES if self.before else self.after


ENZYMES = {
    "trypsin": Enzyme(after="KR"),
    "strict-trypsin": Enzyme(after="KR", not_before="P"),
    "lys-c": Enzyme(after="K"),
    "arg-c": Enzyme(after="R"),
    "glu-c": Enzyme(after="DE"),
    "asp-n": Enzyme(before="D"),
    "chymotrypsin": Enzyme(after="FLWY", not_before="P"),
}


def find_enzyme(name: str) -> Enzyme:
    if enzyme := ENZYMES.get(name.lower()):
        return enzyme
    near = difflib.get_close_matches(name.lower(), ENZYMES, n=1)
    cure = f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(ENZYMES)}"
    raise InputError(f'there is no enzyme "{name}"; {cure}')
