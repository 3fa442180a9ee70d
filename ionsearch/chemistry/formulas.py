"""Chemical formulas as users write them: C2H3NO, H-1N-1O, or Unimod's C(-6) 13C(6)."""

import re

# An isotope's number follows a space or a bracket, or it would be the count of the atom before it.
_ATOM = re.compile(r"\s*(?:\[(\d+[A-Z][a-z]?)(-?\d+)?\]|(\d*[A-Z][a-z]?)(?:\((-?\d+)\)|(-?\d+))?)")


def parse_formula(text: str) -> tuple[dict[str, int], float] | None:
    """The atoms, with isotopes as "13C", and their mass; None if the text is no formula."""
    from pyteomics.mass import nist_mass

    atoms: dict[str, int] = {}
    mass, at = 0.0, 0
    while at < len(text):
        if not (found := _ATOM.match(text, at)):
            return None
        symbol, count, at = found[1] or found[3], int(found[2] or found[4] or found[5] or 1), found.end()
        element = symbol.lstrip("0123456789")
        if not (isotope := nist_mass.get(element, {}).get(int(symbol.removesuffix(element) or 0))):
            return None
        atoms[symbol], mass = atoms.get(symbol, 0) + count, mass + count * isotope[0]
    return (atoms, round(mass, 6)) if atoms else None


def formula_text(atoms: dict[str, int]) -> str:
    return " ".join(symbol if count == 1 else f"{symbol}({count})" for symbol, count in atoms.items())
