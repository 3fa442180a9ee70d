"""Labels: the reporter ions of the isobaric ones, and the channels of the isotope ones."""

import difflib
import re
from typing import NamedTuple

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUE_FORMULAS, WATER, atoms_of, formula_mass
from ionsearch.chemistry.unimod import Modification
from ionsearch.core.errors import InputError


class Label(NamedTuple):
    modification: str  # in Unimod; it sits on lysine and the N-terminus
    reporters: dict[str, float]  # m/z by channel
    whole_tag: float  # m/z of the label broken off in one piece
    deuterated: dict[str, float]  # the further channels of TMTpro's kits of 32 and 35

    @property
    def all_reporters(self) -> dict[str, float]:
        """With the deuterated ones, by rising m/z."""
        return dict(sorted((self.reporters | self.deuterated).items(), key=lambda item: item[1]))

    @property
    def fixed_mods(self) -> tuple[str, str]:
        return f"{self.modification}@K", f"{self.modification}@N-term"


NITROGEN_STEP = 0.9970348934  # nitrogen-15 less nitrogen-14
DEUTERIUM_STEP = 1.0062767458  # hydrogen-2 less hydrogen-1


def _tmt_reporters(channels: str) -> dict[str, float]:
    """Each is C8H16N+ with a nitrogen-15 if its name has N, a deuterium if it has D, and else carbon-13."""
    lightest = formula_mass("C8H15N") + PROTON
    return {
        name: lightest
        + (int(name[:3]) - 126) * ISOTOPE_STEP
        + ("N" in name) * (NITROGEN_STEP - ISOTOPE_STEP)
        + ("D" in name) * (DEUTERIUM_STEP - ISOTOPE_STEP)
        for name in channels.split()
    }


_TMT11 = "126 127N 127C 128N 128C 129N 129C 130N 130C 131N 131C"
_TMT18 = f"{_TMT11} 132N 132C 133N 133C 134N 134C 135N"
_DEUTERATED = " ".join(["127D", *(f"{mass}ND {mass}CD" for mass in range(128, 136))])
_ITRAQ4 = {"114": 114.1107, "115": 115.1077, "116": 116.1111, "117": 117.1144}
_ITRAQ8 = {"113": 113.1073, **_ITRAQ4, "118": 118.1115, "119": 119.1148, "121": 121.1215}

LABELS = {
    "tmt": Label("TMT6plex", _tmt_reporters(_TMT11), 230.1702, {}),
    "tmtpro": Label("TMTpro", _tmt_reporters(_TMT18), 305.2144, _tmt_reporters(_DEUTERATED)),
    "itraq4": Label("iTRAQ4plex", _ITRAQ4, 145.1093, {}),
    "itraq8": Label("iTRAQ8plex", _ITRAQ8, 305.2126, {}),
}


def unpaired_name(mass: int) -> str:
    """What a kit without pairs means by a bare number: TMT6plex's 127 is 127N, and its 128 is 128C."""
    return str(mass) if mass <= 126 else f"{mass}{'N' if mass % 2 or mass == 134 else 'C'}"


def reporter_names(written: str) -> tuple[str, ...]:
    """The channels that the likes of 127, TMT10-127N or TMTpro-128CD may mean, the likeliest first."""
    found = re.fullmatch(r"(?:(?:TMT|ITRAQ).*?)?(1\d\d)(?:\.0)?[ _-]?([NC]?)[ _-]?(D?)", written.upper())
    if not found:
        return ()
    name = "".join(found.groups())
    return (name, unpaired_name(int(name))) if name.isdecimal() else (name,)


NITROGENS = {residue: atoms_of(formula)["N"] for residue, formula in RESIDUE_FORMULAS.items()}
NITROGEN_PREFIX = "<15N>"  # of a peptidoform, in ProForma
N_TERM = "N-term"


def heavy_nitrogens(modification: Modification | None) -> int:
    """How many a residue of a 15N peptide gains by it. What a modification brings along is light."""
    if modification is None:
        return 0
    gained = modification.composition.get("N", 0) + modification.composition.get("15N", 0)
    return gained if modification.is_substitution else min(gained, 0)


class Tag(NamedTuple):
    name: str  # in Unimod
    mass: float


_CARBON6 = Tag("Label:13C(6)", 6.020129)
HEAVY_RESIDUES = {
    "K4": Tag("Label:2H(4)", 4.025107),
    "K6": _CARBON6,
    "K8": Tag("Label:13C(6)15N(2)", 8.014199),
    "R6": _CARBON6,
    "R10": Tag("Label:13C(6)15N(4)", 10.008269),
}
DIMETHYLS = {
    "0": Tag("Dimethyl", 28.0313),
    "4": Tag("Dimethyl:2H(4)", 32.056407),
    "6": Tag("Dimethyl:2H(4)13C(2)", 34.063117),
    "8": Tag("Dimethyl:2H(6)13C(2)", 36.07567),
}
# What the cell's proline gains when it is made from that arginine.
CONVERTED_PROLINE = {
    HEAVY_RESIDUES["R6"].name: Tag("Label:13C(5)", 5.016774),
    HEAVY_RESIDUES["R10"].name: Tag("Label:13C(5)15N(1)", 6.013809),
}


class Channel(NamedTuple):
    """One form of an isotope label. A peptide is wholly in one channel."""

    name: str  # light, medium or heavy
    tags: dict[str, Tag]  # by residue, or N_TERM
    is_15n: bool = False  # every nitrogen of the residues is heavy, but none of a modification

    @property
    def fixed_mods(self) -> tuple[str, ...]:
        return tuple(f"{tag.name}@{place}" for place, tag in self.tags.items())

    def gain_at(self, place: str) -> float:
        """What the label adds to a residue, or to N_TERM."""
        nitrogens = NITROGENS.get(place, 0) * self.is_15n
        return nitrogens * NITROGEN_STEP + (self.tags[place].mass if place in self.tags else 0.0)

    def gain(self, sequence: str) -> float:
        """What the label adds to a peptide. An amine with a modification of its own takes no dimethyl."""
        return sum(map(self.gain_at, [N_TERM, *sequence]))

    def mass(self, sequence: str) -> float:
        """Of the neutral peptide, with this label and no other modification."""
        bare = WATER + sum(formula_mass(RESIDUE_FORMULAS[residue]) for residue in sequence)
        return bare + self.gain(sequence)


UNLABELLED = Channel("", {})


class Labelling(NamedTuple):
    """What `--label` says."""

    isobaric: str = ""  # a key of LABELS
    isotope: str = ""  # silac, dimethyl or 15n
    channels: tuple[Channel, ...] = ()  # lightest first; none without an isotope label


def parse_label(text: str) -> Labelling:
    """Read the likes of tmt, silac, silac:K4,R6/K8,R10, dimethyl:0/4/8, 15n and silac:K8+tmtpro."""
    isobaric, isotope, channels = "", "", list[Channel]()
    for part in text.replace(" ", "").split("+") if text else []:
        name, colon, forms = part.lower().partition(":")
        if name not in LABELS and name not in _ISOTOPE_LABELS:
            known = [*LABELS, *_ISOTOPE_LABELS]
            near = "".join(f'; did you mean "{n}"?' for n in difflib.get_close_matches(name, known, 1, 0.5))
            raise InputError(f'there is no label "{part}"{near} (of {", ".join(known)})')
        if isobaric if name in LABELS else isotope:
            raise InputError(f'"{text}" has two labels of one kind; join them only as in silac+tmt')
        if colon and name not in ("silac", "dimethyl"):
            raise InputError(f'{name} has no channels to choose; write "{name}" alone')
        if name in LABELS:
            isobaric = name
        else:
            read, usual = _ISOTOPE_LABELS[name]
            isotope, channels = name, read((forms if colon else usual).upper().split("/"))
    if isobaric and isotope == "dimethyl":
        raise InputError(f"dimethyl and {isobaric} both take the amines of a peptide; choose one")
    return Labelling(isobaric, isotope, _named(channels, text) if isotope else ())


def _named(channels: list[Channel], text: str) -> tuple[Channel, ...]:
    if len(channels) not in (2, 3) or any(channels.count(channel) > 1 for channel in channels):
        raise InputError(f'"{text}" must have two or three different channels, the light one included')
    names = ("light", "heavy") if len(channels) == 2 else ("light", "medium", "heavy")
    ordered = sorted(channels, key=lambda channel: channel.gain("KR"))
    return tuple(channel._replace(name=name) for channel, name in zip(ordered, names, strict=True))


def _silac(forms: list[str]) -> list[Channel]:
    channels = [UNLABELLED]
    for form in forms:
        heavy = [re.sub("^ARG", "R", re.sub("^LYS", "K", word)) for word in form.split(",")]
        if not HEAVY_RESIDUES.keys() >= set(heavy) or len({word[0] for word in heavy}) < len(heavy):
            raise InputError(
                f'"{form}" is no SILAC channel; write one lysine, one arginine or both, as silac:K8,R10 '
                f"(of {', '.join(HEAVY_RESIDUES)})"
            )
        channels.append(Channel("", {word[0]: HEAVY_RESIDUES[word] for word in sorted(heavy)}))
    return channels


def _dimethyl(forms: list[str]) -> list[Channel]:
    for form in forms:
        if form not in DIMETHYLS:
            raise InputError(
                f'"{form}" is no dimethyl channel; write them as dimethyl:0/4/8 (of {", ".join(DIMETHYLS)})'
            )
    return [Channel("", dict.fromkeys(("K", N_TERM), DIMETHYLS[form])) for form in forms]


def _nitrogen(_: list[str]) -> list[Channel]:
    return [UNLABELLED, Channel("", {}, is_15n=True)]


_ISOTOPE_LABELS = {"silac": (_silac, "K8,R10"), "dimethyl": (_dimethyl, "0/4"), "15n": (_nitrogen, "")}
