"""From the names that UniProt and PSI-MOD give to modified residues, to Unimod."""

import re

from ionsearch.chemistry.unimod import SAME_MASS, Position, Rule, Site, Unimod

_RESIDUE = (
    "(?:alanine|arginine|asparagine|aspartate|aspartic acid|cysteine|glutamate|glutamic acid|glutamine"
    "|glycine|histidine|isoleucine|leucine|lysine|methionine|phenylalanine|proline|serine|threonine"
    "|tryptophan|tyrosine|valine)"
)
# Where a group sits, and its handedness, do not change its mass.
_PLACES = re.compile(
    r"^(?:(?:a?symmetric |(?:omega|tele|pros|\(\d?[rs]\)|[nos]?\d?'?)[,-]))+|(?<![a-z])\(?[lrs]\)?-"
)
_MOTIF = re.compile(r" on [a-z]*[A-Z][a-z]*$")  # MetaMorpheus writes "Phosphoserine on S"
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
    "nitrated tyrosine": "Nitro",
    "hypusine": "hypusine",
    "methionine sulfoxide": "Oxidation",
    "cysteine sulfenic acid.*": "Oxidation",
    "cysteine sulfinic acid.*": "Dioxidation",
    r"glycyl lysine isopeptide \(lys-gly\) .* ubiquitin\)": "GG",
    f"{_RESIDUE} (?:1-)?amide": "Amidated",
    f"{_RESIDUE} methyl ester": "Methyl",
}
_PYROGLUTAMATE = {"Q": "Gln->pyro-Glu", "E": "Glu->pyro-Glu"}


def annotated_rule(
    text: str,
    residue: str,
    is_near_start: bool,
    unimod: Unimod,
    mass: float = 0.0,
    position: Position = Position.ANYWHERE,
) -> Rule | None:
    """None if Unimod does not allow it on this residue, by its name or by its defined mass."""
    name = _MOTIF.sub("", text.partition(";")[0].strip()).lower()
    rule, site = _by_name(name, residue, is_near_start, unimod), Site(residue, position)
    if not mass:
        return rule
    if rule and abs(rule.modification.mass - mass) <= SAME_MASS:
        if position == Position.ANYWHERE:
            return rule
        if rule.modification.sites_covering(site):
            return rule._replace(site=site)
    return Rule(entry, site) if (entry := unimod.likeliest(mass, site)) else rule


def _by_name(name: str, residue: str, is_near_start: bool, unimod: Unimod) -> Rule | None:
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
