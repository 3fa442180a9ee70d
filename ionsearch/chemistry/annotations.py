"""From the names that UniProt and PSI-MOD give to modified residues, to Unimod."""

import re

from ionsearch.chemistry.unimod import Position, Rule, Site, Unimod

_RESIDUE = (
    "(?:alanine|arginine|asparagine|aspartate|aspartic acid|cysteine|glutamate|glutamic acid|glutamine"
    "|glycine|histidine|isoleucine|leucine|lysine|methionine|phenylalanine|proline|serine|threonine"
    "|tryptophan|tyrosine|valine)"
)
# Where a group sits, and its handedness, do not change its mass.
_PLACES = re.compile(
    r"^(?:(?:a?symmetric |(?:omega|tele|pros|\(\d?[rs]\)|[nos]?\d?'?)[,-]))+|(?<![a-z])\(?[lrs]\)?-"
)
_GROUPS = {
    "acetyl": "Acetyl", "adpribosyl": "ADP-Ribosyl", "amp": "Phosphoadenosine", "biotinyl": "Biotin",
    "butyryl": "Butyryl", "carboxy": "Carboxy", "crotonyl": "Crotonyl", "deamidated": "Deamidated",
    "dimethyl": "Dimethyl", "farnesyl": "Farnesyl", "formyl": "Formyl", "geranylgeranyl": "GeranylGeranyl",
    "glutaryl": "Gluratylation", "glutathionyl": "Glutathione", "hydroxy": "Oxidation",
    "2hydroxyisobutyryl": "hydroxyisobutyryl", "betahydroxybutyryl": "hydroxyisobutyryl",
    "lactoyl": "Carboxyethyl", "linkedglcnac": "HexNAc", "lipoyl": "Lipoyl", "malonyl": "Malonyl",
    "methyl": "Methyl", "myristoyl": "Myristoyl", "nitro": "Nitro", "nitroso": "Nitrosyl",
    "palmitoyl": "Palmitoyl", "phospho": "Phospho", "propionyl": "Propionyl", "succinyl": "Succinyl",
    "sulfo": "Sulfo", "trimethyl": "Trimethyl",
}  # fmt: skip
_WHOLE_NAMES = {
    "citrulline": "Deamidated",
    "hypusine": "hypusine",
    "methionine sulfoxide": "Oxidation",
    "cysteine sulfenic acid.*": "Oxidation",
    "cysteine sulfinic acid.*": "Dioxidation",
    r"glycyl lysine isopeptide \(lys-gly\) .* ubiquitin\)": "GG",
    f"{_RESIDUE} (?:1-)?amide": "Amidated",
    f"{_RESIDUE} methyl ester": "Methyl",
}
_PYROGLUTAMATE = {"Q": "Gln->pyro-Glu", "E": "Glu->pyro-Glu"}


def annotated_rule(text: str, residue: str, is_near_start: bool, unimod: Unimod) -> Rule | None:
    """None if the name is not known, or Unimod does not allow it on this residue."""
    name = text.partition(";")[0].strip().lower()
    if entry := unimod.get(name):
        # Only the place tells an acetylated N-terminus from an acetylated serine.
        is_terminal = is_near_start and entry.name == "Acetyl" and residue != "K"
    elif entry := unimod.get(_unimod_name(name, residue)):
        is_terminal = re.match("(n2?[,-])+(?!linked|omega)", name) is not None
    else:
        return None
    ends = [Position.N_TERM] if is_terminal else [Position.ANYWHERE, Position.N_TERM, Position.C_TERM]
    if name.endswith("ester") and residue not in "DE":
        ends = [Position.C_TERM]
    return next((Rule(entry, site) for end in ends if entry.sites_covering(site := Site(residue, end))), None)


def _unimod_name(name: str, residue: str) -> str:
    if "..." in name:
        return ""  # only the first sugar of a glycan is named
    name = _PLACES.sub("", name)
    if re.match("pyrrolidone.*carboxylic acid", name):
        return _PYROGLUTAMATE.get(residue, "")
    if group := re.fullmatch(f"(.+?){_RESIDUE}", name):
        return _GROUPS.get(re.sub(r"\W", "", group[1]), "")
    return next((known for pattern, known in _WHOLE_NAMES.items() if re.fullmatch(pattern, name)), "")
