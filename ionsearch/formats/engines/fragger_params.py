"""MSFragger's fragger.params, or its part of a FragPipe workflow, read as our settings."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position, Site, Unimod
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import ENZYMES, Cut, find_enzyme
from ionsearch.formats.engines import fragpipe_workflow
from ionsearch.formats.engines.fragpipe_workflow import Parameter
from ionsearch.formats.engines.mass_offsets import Offset, parse_offsets
from ionsearch.formats.text import excerpt
from ionsearch.settings import SearchSettings

MARKS = {
    Position.ANYWHERE: "",
    Position.N_TERM: "n",
    Position.C_TERM: "c",
    Position.PROTEIN_N_TERM: "[",
    Position.PROTEIN_C_TERM: "]",
}
# In FragPipe these do not cut before proline, whereas ours of the same names do.
_STOPPED_BY_PROLINE = {"trypsin": "KR", "lysc": "K", "argc": "R", "gluc": "DE"}
_PLACE = rf"([nc\[\]]?)([{RESIDUES}*^])"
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
_ENZYME_KEYS = (
    ("name", "cutafter", "butnotafter", "sense"),  # before version 3.4
    ("name_1", "cut_1", "nocut_1", "sense_1"),
    ("name_2", "cut_2", "nocut_2", "sense_2"),
)
_NO_MASS = 0.01  # daltons
_FIXED_ENDS = {"add_Nterm_peptide": Position.N_TERM, "add_Cterm_peptide": Position.C_TERM}
WIDEST_CLOSED = 3.5  # daltons; a window up to this only allows for isotopes or a coarse instrument (a guess)
_LONGEST = 50
_LOWEST_SHIFT, _HIGHEST_SHIFT = -3000, 4000  # that our settings allow
_OFFSET_MARGIN = 4.0  # daltons, for an isotope error of up to three


def looks_like(path: Path, text: str) -> bool:
    return (
        ".params" in path.suffixes or _OWN_KEY.search(text) is not None or fragpipe_workflow.looks_like(text)
    )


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
    if fragpipe_workflow.looks_like(text):
        given = _Parameters(fragpipe_workflow.parameters_in(text, path), path)
        given.unused.insert(0, "those of FragPipe itself and of its other tools")
    elif _OWN_KEY.search(text):
        given = _Parameters(_parameters_in(text, path), path)
    else:
        raise InputError("holds none of MSFragger's tolerances or enzymes; is it another engine's?", path)
    values: dict[str, Any] = {ours: given.whole(key) for key, ours in _WHOLE_NUMBERS.items() if key in given}
    if values.get("threads", 0) < 0:
        values["threads"] = 0
    if values.get("max_length", 0) > _LONGEST:
        values["max_length"] = _LONGEST
        given.unused.append(f"digest_max_length above {_LONGEST}")
    if "decoy_prefix" in given:
        values["decoy_prefix"] = given.text("decoy_prefix")
    values |= _tolerances(given) | _digestion(given) | _modifications(given, unimod)
    return values | _offsets(given, values, unimod), given.unused


def _parameters_in(text: str, path: Path) -> Iterator[Parameter]:
    for number, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if key and not equals:
            raise InputError(f"{excerpt(line)} is no parameter; write name = value", path, number)
        yield number, key, value


class _Parameters:
    """Remembers which were never asked for. One with an empty value counts as absent."""

    def __init__(self, parameters: Iterable[Parameter], path: Path) -> None:
        self.path = path
        self.lines: dict[str, tuple[int, str]] = {}
        repeated = []
        for number, key, value in parameters:
            if value and value != "null":
                if key in self.lines and self.lines[key][1] != value:
                    repeated.append(f"{key} on line {self.lines[key][0]}, which is set again")
                self.lines[key] = number, value
        self.unused = [*self.lines, *repeated]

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
    if unit == "ppm" or max(-low, high) <= WIDEST_CLOSED:
        return values | {"closed": True, "precursor_tol": f"{max(-low, high):g}{unit}"}
    if "precursor_true_tolerance" in given:
        width = given.number("precursor_true_tolerance")
        values["precursor_tol"] = f"{width:g}{given.unit('precursor_true_units')}"
    return values | {"closed": False, "min_shift": low, "max_shift": high}


def _offsets(given: _Parameters, values: dict[str, Any], unimod: Unimod) -> dict[str, Any]:
    """Offsets ask for shifts, which only our open search finds. It has to reach them and to name them."""
    is_detailed = given.text("use_detailed_offsets", "0").lower() not in ("0", "false")
    key = "mass_offsets_detailed" if is_detailed and "mass_offsets_detailed" in given else "mass_offsets"
    if (
        offsets := parse_offsets(given.text(key), given.lines.get("restrict_deltamass_to", (0, ""))[1])
    ) is None:
        raise given.fault(key, "should read like 0/79.9663 or 0(aa=);79.9663(aa=STY)")
    if not offsets:
        return {}
    if key == "mass_offsets":
        given.text("restrict_deltamass_to")
    if any(offset.has_ions for offset in offsets):
        given.unused.append(f"the diagnostic and remainder ions of {key}")
    reached = [offset for offset in offsets if _LOWEST_SHIFT < offset.mass < _HIGHEST_SHIFT]
    given.unused += [f"the offset {one.mass:g}, which is too large" for one in offsets if one not in reached]
    if odd := [offset.sites for offset in reached if not re.fullmatch(f"(?:{_PLACE})*", offset.sites)]:
        raise given.fault(key, f"has the sites {excerpt(odd[0])}, which should read like STY or n^")
    low = min(
        [values.get("min_shift", SearchSettings.min_shift), *(one.mass - _OFFSET_MARGIN for one in reached)]
    )
    high = max(
        [values.get("max_shift", SearchSettings.max_shift), *(one.mass + _OFFSET_MARGIN for one in reached)]
    )
    fixed = _by_place(_fixed_masses(given))
    return {
        "closed": False,
        "min_shift": float(max(math.floor(low), _LOWEST_SHIFT)),
        "max_shift": float(min(math.ceil(high), _HIGHEST_SHIFT)),
        "custom_mods": list(
            dict.fromkeys(rule for one in reached for rule in _offset_rules(one, fixed, unimod))
        ),
    }


def _offset_rules(offset: Offset, fixed: dict[str, float], unimod: Unimod) -> Iterator[str]:
    """An offset without sites has Unimod's, or else every residue."""
    sites = list(_sites(offset.sites or "*"))
    named = {site: entry for site in sites if (entry := unimod.likeliest(offset.mass, site))}
    known = next(iter(named.values()), None)
    if known and not offset.sites:
        usual = [
            site for site, entry in named.items() if any(own.common for own in entry.sites_covering(site))
        ]
        sites = usual or list(named)
    for site in sites:
        if added := added_mass(site, offset.mass, fixed):
            if abs(offset.mass + added) > _NO_MASS:
                yield _rule(offset.mass + added, site, unimod)
        else:
            entry = named.get(site, known)
            yield f"{entry.name if entry else f'{offset.mass:+.6f}'}@{site}"


def _digestion(given: _Parameters) -> dict[str, Any]:
    parts = [_enzyme(given, *keys) for keys in _ENZYME_KEYS]
    ends = given.whole("num_enzyme_termini", 2)
    if not ends or "nonspecific" in parts:
        return {"enzyme": "nonspecific"}
    cutting = [part for part in parts if part not in ("", "none")]
    enzyme = {"enzyme": "+".join(dict.fromkeys(cutting)) or "none"} if any(parts) else {}
    if ends == 3:
        given.unused.append("which end num_enzyme_termini leaves free")
    return enzyme | {"semi_specific": ends != 2}


def _enzyme(given: _Parameters, *keys: str) -> str:
    """Our name or rule for one enzyme. The residues decide, and FragPipe's name only where there are none."""
    name_key, *rule_keys = (f"search_enzyme_{key}" for key in keys)
    residues, blockers, side = (given.text(key).upper() for key in rule_keys)
    name = given.lines.get(name_key, (0, ""))[1].lower()
    if residues in ("@", "-") or (not residues and name in ("nonspecific", "nocleavage")):
        return "nonspecific" if given.text(name_key).lower() == "nonspecific" else "none"
    if residues := re.sub(f"[^{RESIDUES}]", "", residues):
        cut = Cut(residues, re.sub(f"[^{RESIDUES}]", "", blockers), side != "N")
    elif not name or name_key.endswith("_2"):
        return ""
    elif given.text(name_key).lower() in _STOPPED_BY_PROLINE:
        cut = Cut(_STOPPED_BY_PROLINE[name], "P")
    else:
        try:
            find_enzyme(name)
        except InputError:
            raise given.fault(
                name_key, f"is no enzyme that we know; give its residues as {rule_keys[0]}"
            ) from None
        return name
    sides = [f"[{cut.residues}]", f"{{{cut.blockers}}}" if cut.blockers else "[X]"]
    rule = "|".join(sides if cut.is_after else sides[::-1])
    return next((ours for ours, enzyme in ENZYMES.items() if enzyme == find_enzyme(rule)), rule)


def _rule(mass: float, site: Site, unimod: Unimod) -> str:
    known = unimod.likeliest(mass, site)
    return f"{known.name if known else f'{mass:+.6f}'}@{site}"


def _fixed_masses(given: _Parameters) -> dict[Site, float]:
    places = {key: Site(key[4]) for key in given.lines if re.match(f"add_[{RESIDUES}]_", key)}
    places |= {key: Site("", position) for key, position in _FIXED_ENDS.items()}
    return {site: mass for key, site in places.items() if (mass := given.number(key))}


def _by_place(fixed: dict[Site, float]) -> dict[str, float]:
    return {site.residue or MARKS[site.position]: mass for site, mass in fixed.items()}


def _modifications(given: _Parameters, unimod: Unimod) -> dict[str, Any]:
    if not any(key.startswith(("add_", "variable_mod_")) for key in given.lines):
        return {}
    fixed = _fixed_masses(given)
    for key, (_, value) in given.lines.items():
        if key.startswith("add_") and not value.strip("0."):
            given.text(key)  # adding nothing is what we do too
    by_place = _by_place(fixed)
    variable = []
    for key, mass, site in _variable_sites(given):
        if abs(total := mass + added_mass(site, mass, by_place)) > _NO_MASS:
            variable.append(_rule(total, site, unimod))
        else:
            given.unused.append(f"{key}, which only takes a fixed modification off")
    fixed_rules = [_rule(mass, site, unimod) for site, mass in fixed.items()]
    label = next(
        (name for name, known in LABELS.items() if set(known.fixed_mods) <= {*fixed_rules, *variable}), ""
    )
    return {"fixed_mods": fixed_rules, "variable_mods": variable, "label": label}


def _variable_sites(given: _Parameters) -> Iterator[tuple[str, float, Site]]:
    for key in (key for key in given.lines if re.fullmatch(r"variable_mod_\d+", key)):
        if mass := given.number(key):
            sites = [*given.text(key).split(), ""][1]
            if not re.fullmatch(f"(?:{_PLACE})+", sites):
                raise given.fault(key, "should read like 15.9949 M 3")
            for site in _sites(sites):
                yield key, mass, site


def _sites(text: str) -> Iterator[Site]:
    positions = {mark: position for position, mark in MARKS.items()}
    for mark, residue in re.findall(_PLACE, text):
        for letter in residue if residue in RESIDUES else [""] if mark else RESIDUES:
            yield Site(letter, positions[mark])
