"""The forms of a peptide under an isotope label: which channel a PSM is in, and what the others weigh."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.labels import (
    DIMETHYLS,
    HEAVY_RESIDUES,
    N_TERM,
    NITROGEN_STEP,
    Channel,
    Labelling,
    heavy_nitrogens,
)
from ionsearch.chemistry.masses import RESIDUE_FORMULAS, atoms_of
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON
from ionsearch.chemistry.proforma import parse_own
from ionsearch.chemistry.unimod import Modification, Unimod
from ionsearch.core.journal import Journal

HEAVY_NITROGEN = "<15N>"
ENRICHED = "enriched N"  # among atoms: nitrogen that is 15N as far as the medium was
LOST_LABEL_WIDTH = 0.02  # daltons; a guess, as 10 ppm of 2,000 Da

_TAGS = r"(?:\[(?:[^][]|\[[^][]*\])+\])"
_HEAVY_TAG = r"\[(?:Label:|Dimethyl:2H)[^\]]*\]"
_RESIDUE_ATOMS = {residue: atoms_of(formula) for residue, formula in RESIDUE_FORMULAS.items()}


class Form(NamedTuple):
    mass: float  # monoisotopic, with every labelled atom heavy
    atoms: dict[str, float]  # with isotopes as "13C"

    def plus(self, entry: Modification, times: int) -> "Form":
        atoms = dict(self.atoms)
        for symbol, count in entry.composition.items():
            atoms[symbol] = atoms.get(symbol, 0) + times * count
        return Form(self.mass + times * entry.mass, atoms)


def carried_channels(psms: pl.DataFrame, variable: Iterable[str]) -> str:
    """The isotope label that a search had as modifications, as `--label` spells it; empty if none.

    Its heavy form must be among the names `variable`, or on some of its residues and not on others.
    """
    ordinary = psms.filter(pl.col("modification_mass").is_null())["peptidoform"].unique()
    if not ordinary.str.contains(_HEAVY_TAG).any():
        return ""
    forms, declared = "\n".join(ordinary), set(variable)
    dimethyls = [word for word, tag in DIMETHYLS.items() if f"[{tag.name}]" in forms]
    if len(dimethyls) in (2, 3):
        return "dimethyl:" + "/".join(dimethyls)
    by_residue: dict[str, list[str]] = {}
    is_varied = False
    for word, tag in HEAVY_RESIDUES.items():
        forms, count = _tag_at(word[0], tag.name).subn(r"\1", before := forms)
        if count:
            by_residue.setdefault(word[0], []).append(word)
            is_varied |= tag.name in declared or count < re.sub(_TAGS, "", before).count(word[0])
    sizes = {len(words) for words in by_residue.values()}
    if not is_varied or sizes not in ({1}, {2}) or re.search(_HEAVY_TAG, forms):
        return ""
    return "silac:" + "/".join(map(",".join, zip(*by_residue.values(), strict=True)))


def doubt_pooled_forms(psms: pl.DataFrame, journal: Journal) -> None:
    """For PSMs that are quantified without an isotope label: gives notice if they seem to have one."""
    form = pl.col("peptidoform")
    tags = form.str.extract_all(f"{_HEAVY_TAG}|{HEAVY_NITROGEN}").list.unique().list.sort().list.join("")
    kinds = psms.group_by("peptide").agg(tags.n_unique())
    if count := kinds.filter(form > 1).height:
        journal.notice(
            f"{count:,} peptides were found with and without heavy isotopes, and both forms count towards "
            "one value of their protein. To keep them apart, give --label silac, dimethyl or 15n."
        )


def with_channels(psms: pl.DataFrame, labelling: Labelling, journal: Journal) -> pl.DataFrame:
    """Sets `channel`, and spells each `peptidoform` as in the light channel, so that a pair has one name.

    PSMs that cannot give a ratio are left out.
    """
    rows = [
        (form, *_channel_and_light_form(form, peptide, labelling))
        for form, peptide in psms.select("peptidoform", "peptide").unique("peptidoform").iter_rows()
    ]
    columns = dict.fromkeys(["peptidoform", "channel", "light_form"], pl.String)
    psms = psms.drop("channel", strict=False).join(
        pl.DataFrame(rows, columns, orient="row"), on="peptidoform", maintain_order="left"
    )
    is_mixed = pl.col("light_form").is_null() | lacks_a_label(labelling.channels)
    is_alike = ~is_mixed & pl.col("channel").is_null()
    for reason, chosen in (
        ("PSMs that are not wholly in one channel", is_mixed),
        ("PSMs with no labelled residue to tell the channels apart", is_alike),
    ):
        journal.skip("the PSMs", reason, psms.filter(chosen).height)
    return psms.filter(~is_mixed, ~is_alike).with_columns(peptidoform="light_form").drop("light_form")


def lacks_a_label(channels: Sequence[Channel]) -> pl.Expr:
    """Whether a PSM's unexpected shift undoes one of its tags."""
    return pl.any_horizontal(
        False,
        *(
            ((pl.col("modification_mass") + tag.mass).abs() < LOST_LABEL_WIDTH)
            & pl.col("peptidoform").str.contains(f"[{tag.name}]", literal=True)
            for channel in channels
            for tag in channel.tags.values()
        ),
    ).fill_null(False)


def forms_of(light_form: str, channels: Sequence[Channel], unimod: Unimod) -> list[Form]:
    """The peptidoform in each channel."""
    parsed = parse_own(light_form, unimod)
    atoms: dict[str, float] = Counter(H=2, O=1)  # type: ignore[assignment]
    for residue, times in Counter(parsed.peptide).items():
        for symbol, count in _RESIDUE_ATOMS[residue].items():
            atoms[symbol] += times * count
    nitrogens = atoms["N"] + sum(heavy_nitrogens(change.modification) for _, change in parsed.placed())
    for _, mass, entry in parsed.changes:
        average = dict(zip(ATOMS, (mass * AVERAGE_ATOMS_PER_DALTON).tolist(), strict=True))
        for symbol, gained in (entry.composition if entry and entry.composition else average).items():
            atoms[symbol] += gained
    forms, light = [], channels[0]
    for channel in channels:
        form = Form(parsed.mass, dict(atoms))
        if channel.is_15n:
            enriched = {"N": atoms["N"] - nitrogens, ENRICHED: nitrogens}
            form = Form(form.mass + nitrogens * NITROGEN_STEP, form.atoms | enriched)
        for place, tag in channel.tags.items():
            times = _labelled_count(place, light_form, parsed.peptide, light)
            form = form.plus(unimod[tag.name], times)
            if place in light.tags:
                form = form.plus(unimod[light.tags[place].name], -times)
        forms.append(form)
    return forms


def _channel_and_light_form(form: str, peptide: str, labelling: Labelling) -> tuple[str | None, str | None]:
    """No channel if two of them weigh the same; and no form either, if it is in none."""
    light = labelling.channels[0]
    names = {(place, tag.name) for channel in labelling.channels for place, tag in channel.tags.items()}
    seen = +Counter({key: len(_tag_at(*key).findall(form)) for key in names})
    # An amine with a modification of its own takes no dimethyl, but every residue takes a heavy one.
    times = {
        place: sum(count for (at, _), count in seen.items() if at == place)
        if light.tags
        else peptide.count(place)
        for place, _ in names
    }
    fits = [
        (+Counter({(place, tag.name): times[place] for place, tag in channel.tags.items()}), channel.is_15n)
        for channel in labelling.channels
    ]
    if (own := (seen, form.startswith(HEAVY_NITROGEN))) not in fits:
        return None, None
    for place, name in seen:
        form = _tag_at(place, name).sub(rf"\1[{light.tags[place].name}]" if light.tags else r"\1", form)
    are_apart = all(fits.count(fit) == 1 for fit in fits)
    return labelling.channels[fits.index(own)].name if are_apart else None, form.removeprefix(HEAVY_NITROGEN)


def _labelled_count(place: str, light_form: str, peptide: str, light: Channel) -> int:
    if place in light.tags:
        return len(_tag_at(place, light.tags[place].name).findall(light_form))
    return peptide.count(place)


def _tag_at(place: str, name: str) -> re.Pattern[str]:
    """Its one group is what comes before the tag."""
    holder = r"^(?:\{[^}]*\})*" if place == N_TERM else place
    return re.compile(rf"({holder}{_TAGS}*?)\[{re.escape(name)}\]")
