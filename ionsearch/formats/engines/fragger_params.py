"""MSFragger's fragger.params, read as our settings."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position, Site, Unimod
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import ENZYMES, find_enzyme
from ionsearch.formats.text import excerpt

MARKS = {
    Position.ANYWHERE: "",
    Position.N_TERM: "n",
    Position.C_TERM: "c",
    Position.PROTEIN_N_TERM: "[",
    Position.PROTEIN_C_TERM: "]",
}
_OWN_KEY = re.compile(
    r"^\s*(precursor_mass_lower|fragment_mass_tolerance|search_enzyme_(?:name|cut)\w*)\s*=", re.M
)
_WHOLE_NUMBERS = {
    "num_threads": "threads",
    "digest_min_length": "min_length",
    "digest_max_length": "max_length",
    "max_variable_mods_per_peptide": "max_variable_mods",
    "allowed_missed_cleavage": "missed_cleavages",
    "allowed_missed_cleavage_1": "missed_cleavages",
}
_FIXED_ENDS = {"add_Nterm_peptide": Position.N_TERM, "add_Cterm_peptide": Position.C_TERM}
_WIDEST_CLOSED = 3.5  # daltons; a window up to this only allows for isotopes or a coarse instrument (a guess)
_LONGEST = 50


def looks_like(path: Path, text: str) -> bool:
    return ".params" in path.suffixes or _OWN_KEY.search(text) is not None


def added_mass(site: Site, mass: float, fixed: dict[str, float]) -> float:
    """MSFragger adds a variable modification to this much that is fixed, where ours takes its place.

    `fixed` is by residue, or "n" or "c" for an end.
    """
    on_residue = fixed.get(site.residue, 0)
    if site.position == Position.ANYWHERE:
        return on_residue
    return fixed.get("n" if site.position.at_n_term else "c", 0) + on_residue * (mass > 0)


def read_parameters(text: str, path: Path, unimod: Unimod) -> tuple[dict[str, Any], list[str]]:
    """The values of SearchSettings, and the parameters that have no part in them."""
    if not _OWN_KEY.search(text):
        raise InputError("holds none of MSFragger's tolerances or enzymes; is it another engine's?", path)
    given = _Parameters(text, path)
    values: dict[str, Any] = {ours: given.whole(key) for key, ours in _WHOLE_NUMBERS.items() if key in given}
    if values.get("threads", 0) < 0:
        values["threads"] = 0
    if values.get("max_length", 0) > _LONGEST:
        values["max_length"] = _LONGEST
        given.unused.append(f"digest_max_length above {_LONGEST}")
    if "decoy_prefix" in given:
        values["decoy_prefix"] = given.text("decoy_prefix")
    values |= _tolerances(given) | _digestion(given) | _modifications(given, unimod)
    return values, given.unused


class _Parameters:
    """Remembers which were never asked for. One with an empty value counts as absent."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.lines: dict[str, tuple[int, str]] = {}
        for number, line in enumerate(text.split("\n"), 1):
            key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
            if key and not equals:
                raise InputError(f"{excerpt(line)} is no parameter; write name = value", path, number)
            if value and value != "null":
                self.lines[key] = number, value
        self.unused = list(self.lines)

    def __contains__(self, key: str) -> bool:
        return key in self.lines

    def text(self, key: str, otherwise: str = "") -> str:
        if key in self.unused:
            self.unused.remove(key)
        return self.lines[key][1] if key in self else otherwise

    def number(self, key: str, otherwise: float = 0.0) -> float:
        """The first word of the value."""
        try:
            if math.isfinite(value := float(self.text(key, str(otherwise)).split()[0])):
                return value
        except ValueError:
            pass
        raise self.fault(key, "does not start with a number")

    def whole(self, key: str, otherwise: int = 0) -> int:
        if (value := self.number(key, otherwise)) % 1:
            raise self.fault(key, "is not a whole number")
        return int(value)

    def unit(self, key: str) -> str:
        if (code := self.whole(key, 1)) not in (0, 1):
            raise self.fault(key, "is for DIA; only 0 (Da) and 1 (ppm) can be used")
        return "ppm" if code else "Da"

    def fault(self, key: str, cause: str) -> InputError:
        line, value = self.lines[key]
        return InputError(f"{key} = {excerpt(value)} {cause}", self.path, line)


def _tolerances(given: _Parameters) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if "fragment_mass_tolerance" in given:
        values["fragment_tol"] = (
            f"{given.number('fragment_mass_tolerance'):g}{given.unit('fragment_mass_units')}"
        )
    if "precursor_mass_upper" not in given:
        return values
    high, unit = given.number("precursor_mass_upper"), given.unit("precursor_mass_units")
    low = given.number("precursor_mass_lower", -high)
    if unit == "ppm" or max(-low, high) <= _WIDEST_CLOSED:
        # A list of offsets asks for shifts, which only our open search can find.
        has_offsets = re.search("[1-9]", given.lines.get("mass_offsets", (0, ""))[1])
        return values | {"closed": not has_offsets, "precursor_tol": f"{max(-low, high):g}{unit}"}
    if "precursor_true_tolerance" in given:
        width = given.number("precursor_true_tolerance")
        values["precursor_tol"] = f"{width:g}{given.unit('precursor_true_units')}"
    return values | {"closed": False, "min_shift": low, "max_shift": high}


def _digestion(given: _Parameters) -> dict[str, Any]:
    rules = []
    for cut, blocked, sense in (
        ("cutafter", "butnotafter", "sense"),  # before version 3.4
        ("cut_1", "nocut_1", "sense_1"),
        ("cut_2", "nocut_2", "sense_2"),
    ):
        residues, blockers, side = (given.text(f"search_enzyme_{key}") for key in (cut, blocked, sense))
        if residues in ("@", "-") and given.whole("num_enzyme_termini", 2):
            raise given.fault(f"search_enzyme_{cut}", "asks for no cleavage, which is not searched")
        if residues := re.sub(f"[^{RESIDUES}]", "", residues):
            sides = [f"[{residues}]", f"{{{blockers}}}" if blockers.isalpha() else "[X]"]
            rules.append("|".join(sides[:: -1 if side.upper() == "N" else 1]))
    ends = given.whole("num_enzyme_termini", 2)
    if not ends:
        return {"enzyme": "nonspecific"}
    names = {enzyme: name for name, enzyme in ENZYMES.items()}
    enzyme = {"enzyme": "+".join(names.get(find_enzyme(rule), rule) for rule in rules)} if rules else {}
    if ends == 3:
        given.unused.append("which end num_enzyme_termini leaves free")
    return enzyme | {"semi_specific": ends != 2}


def _modifications(given: _Parameters, unimod: Unimod) -> dict[str, Any]:
    def rule(mass: float, site: Site) -> str:
        known = unimod.likeliest(mass, site)
        return f"{known.name if known else f'{mass:+.6f}'}@{site}"

    if not any(key.startswith(("add_", "variable_mod_")) for key in given.lines):
        return {}
    places = {key: Site(key[4]) for key in given.lines if re.match(f"add_[{RESIDUES}]_", key)}
    places |= {key: Site("", position) for key, position in _FIXED_ENDS.items()}
    fixed = {site: mass for key, site in places.items() if (mass := given.number(key))}
    for key, (_, value) in given.lines.items():
        if key.startswith("add_") and not value.strip("0."):
            given.text(key)  # adding nothing is what we do too
    by_place = {site.residue or MARKS[site.position]: mass for site, mass in fixed.items()}
    variable = []
    for key, mass, site in _variable_sites(given):
        if abs(total := mass + added_mass(site, mass, by_place)) > 0.01:
            variable.append(rule(total, site))
        else:
            given.unused.append(f"{key}, which only takes a fixed modification off")
    fixed_rules = [rule(mass, site) for site, mass in fixed.items()]
    label = next(
        (name for name, known in LABELS.items() if set(known.fixed_mods) <= {*fixed_rules, *variable}), ""
    )
    return {"fixed_mods": fixed_rules, "variable_mods": variable, "label": label}


def _variable_sites(given: _Parameters) -> Iterator[tuple[str, float, Site]]:
    positions = {mark: position for position, mark in MARKS.items()}
    place = rf"([nc\[\]]?)([{RESIDUES}*^])"
    for key in (key for key in given.lines if re.fullmatch(r"variable_mod_\d+", key)):
        if mass := given.number(key):
            sites = [*given.text(key).split(), ""][1]
            if not re.fullmatch(f"(?:{place})+", sites):
                raise given.fault(key, "should read like 15.9949 M 3")
            for mark, residue in re.findall(place, sites):
                for letter in residue if residue in RESIDUES else [""] if mark else RESIDUES:
                    yield key, mass, Site(letter, positions[mark])
