"""The glycans that `--glycans` names: built in, or listed for Byonic, pGlyco, MetaMorpheus or FragPipe."""

import re
from collections.abc import Iterator
from pathlib import Path

from ionsearch.chemistry.biosynthesis import linkage_of, n_glycans, o_glycans
from ionsearch.chemistry.glycans import Glycan, GlycanLists, Linkage
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.glycan_notation import Listed, parse_glycan
from ionsearch.formats.text import excerpt, read_text
from ionsearch.settings.glycan_sources import HOW_TO_WRITE, glycan_sources

MASS_SLACK = 0.01  # daltons, beyond the rounding of a stated mass: lists add up rounded sugars

_BUILT_IN = {Linkage.N: n_glycans, Linkage.O: o_glycans}
_LINKED = re.compile(r"(?:(?<![A-Za-z])[NOno]|(?<=[a-z])[NO])(?=[-_ ]?(?i:glyc|link|glcnac))")
_LETTER = re.compile(r"(?<![A-Za-z\d])[NO](?![A-Za-z\d(])")  # as in pGlyco-N-Human
_PGLYCO_HEADER = re.compile(r"[A-Za-z]{1,3}(?:\s*,\s*[A-Za-z]{1,3})+")
# Words about glycans, with nothing that looks like one.
_TITLE = re.compile(
    r"(?i)(?=.*(?:glyc|linked|composition|structure))(?!.*(?:\([a-z]+[()]|[a-z](?: ?\( ?|[-:])?\d)).*"
)
_MASS = re.compile(r"(?<![^\s,;])\+?(\d+)(?:[.,](\d+))?(?: ?Da)?(?![^\s,;])")
_PADDING = " \t,;"


def read_glycans(text: str, journal: Journal) -> GlycanLists:
    found: dict[Linkage, set[Glycan]] = {linkage: set() for linkage in Linkage}
    for letter, path in glycan_sources(text):
        stated = Linkage[letter.upper()] if letter else None
        if path:
            for glycan, linkage in _read_list(path, stated, journal):
                found[linkage].add(glycan)
        elif stated is not None:
            found[stated].update(_BUILT_IN[stated]())
    return GlycanLists(*(tuple(sorted(found[linkage])) for linkage in Linkage))


def _read_list(path: Path, stated: Linkage | None, journal: Journal) -> set[tuple[Glycan, Linkage]]:
    if not path.exists():
        raise InputError(f"there is no such list of glycans; for --glycans, {HOW_TO_WRITE}", path)
    entries = list(_entries(path))
    if not entries:
        raise InputError("holds no glycan; write one a line, as HexNAc(2)Hex(5) or (N(H(A)))", path)
    linked, reason = _linked(entries, stated, path.name)
    counts = [sum(own == linkage for _, own in linked) for linkage in Linkage]
    kinds = [
        f"{n:,} {linkage.name}-glycan{'s' * (n > 1)}" for linkage, n in zip(Linkage, counts, strict=True) if n
    ]
    cure = "" if stated is not None else " To choose, write --glycans n:FILE or o:FILE."
    journal.notice(f"{path.name} is read as {' and '.join(kinds)} of distinct composition, {reason}.{cure}")
    if adducts := sorted({name for listed, _ in entries for name in listed.adducts}):
        journal.notice(
            f"The adducts in {path.name} ({', '.join(adducts)}) are taken off: "
            "the search tries every glycan bare and with one ammonium, sodium or iron, and with no other."
        )
    return linked


def _linked(
    entries: list[tuple[Listed, Linkage | None]], stated: Linkage | None, name: str
) -> tuple[set[tuple[Glycan, Linkage]], str]:
    """Each glycan with each linkage that it may have, and the reason for those."""
    if stated is not None:
        return {(listed.glycan, stated) for listed, _ in entries}, "as --glycans says"
    linked = {(listed.glycan, heading) for listed, heading in entries if heading is not None}
    rest = [listed for listed, heading in entries if heading is None]
    if not rest:
        return linked, "as its text says"
    if (named := _only(_LINKED.findall(name) + _LETTER.findall(name))) is not None:
        return linked | {(listed.glycan, named) for listed in rest}, "going by its name"
    shown = [linkage_of(listed.glycan) if listed.linkage is None else listed.linkage for listed in rest]
    # A glycan that could be either is of the kinds that the others clearly are.
    usual = {own for own in shown if own is not None} or set(Linkage)
    for listed, own in zip(rest, shown, strict=True):
        linked |= {(listed.glycan, linkage) for linkage in (usual if own is None else [own])}
    return linked, "going by their sugars"


def _only(letters: list[str]) -> Linkage | None:
    distinct = {letter.upper() for letter in letters}
    return Linkage[distinct.pop()] if len(distinct) == 1 else None


def _entries(path: Path) -> Iterator[tuple[Listed, Linkage | None]]:
    """Each with the linkage that its own line or a heading above it states."""
    heading = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = " ".join(line.replace('"', "").split()).strip(_PADDING)
        if not line or _PGLYCO_HEADER.fullmatch(line):
            continue
        if line.startswith(("#", "%", "//")) or _TITLE.fullmatch(line):
            if letters := _LINKED.findall(line):
                heading = _only(letters + _LETTER.findall(line))
            continue
        # Byonic's whole form is HexNAc(1) @ OGlycan | common1 % 203.0794.
        head, _, remark = line.partition("#")[0].partition("%")
        head, _, rule = head.partition("@")
        try:
            listed = _checked(head, remark.strip())
        except InputError as error:
            raise InputError(str(error), path, number) from None
        own = _only(_LINKED.findall(rule))
        yield listed, heading if own is None else own


def _checked(head: str, remark: str) -> Listed:
    """A mass may stand before or after the glycan, or open the remark."""
    head = re.sub(r"\(\s+|\s+\)", lambda bracket: bracket[0].strip(), head)
    if not (text := _MASS.sub("", head).strip(_PADDING)):
        raise InputError(f"{excerpt(head)} has no composition; write it as HexNAc(2)Hex(5) % 1216.4229")
    listed = parse_glycan(text)
    for stated in filter(None, [*_MASS.finditer(head), _MASS.match(remark)]):
        whole, decimals = stated.groups("")
        if abs(float(f"{whole}.{decimals}") - listed.mass) > 10.0 ** -len(decimals) / 2 + MASS_SLACK:
            raise InputError(
                f"{excerpt(text)} adds {listed.mass:.4f} Da to a peptide, not {excerpt(stated[0])}; "
                "correct the line, or leave out the mass"
            )
    return listed
