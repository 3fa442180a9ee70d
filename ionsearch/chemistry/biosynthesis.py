"""The built-in glycans, as the enzymes of mammals can make them, and the commonest of plants and yeasts."""

from collections.abc import Iterator
from itertools import product

from ionsearch.chemistry.glycans import Glycan, Linkage

MOST_ANTENNA_HEXNAC = 6  # four antennae, with a bisecting GlcNAc or repeats of LacNAc
MOST_SIALIC_ACIDS = MOST_FUCOSES = 4


def n_glycans() -> tuple[Glycan, ...]:
    return tuple(sorted({*_trimmed(), *_with_antennae(), *_with_alpha_galactose(), *_with_long_antennae()}))


def o_glycans() -> tuple[Glycan, ...]:
    """Mucin-type, as (HexNAc, Hex, places for sialic acid). A lone HexNAc also stands for O-GlcNAc."""
    tn, core_1, core_3, core_2 = (1, 0, 1), (1, 1, 2), (2, 0, 1), (2, 1, 1)
    with_lacnac = [(2, 2, 2), (3, 3, 2)]
    return tuple(
        sorted(
            Glycan(hexnac, hexoses, fucose, *acids)
            for hexnac, hexoses, places in (tn, core_1, core_3, core_2, *with_lacnac)
            for fucose in range(2 if hexoses else 1)
            for acids in _sialic_acids(places)
        )
    )


def linkage_of(glycan: Glycan) -> Linkage | None:
    """None if it could be either. An N-glycan has the core HexNAc(2)Hex(3), or is a part of that."""
    if glycan.hexnac >= 2 and glycan.hex >= 3:
        # A mucin-type glycan grows by LacNAc, so its hexoses seldom outnumber its HexNAc.
        return Linkage.N if glycan.hex > glycan.hexnac else None
    is_part_of_core = glycan.hexnac == 2 or (glycan.hexnac == 1 and not glycan.hex)
    return None if is_part_of_core and not glycan.neuac + glycan.neugc else Linkage.O


def _trimmed() -> Iterator[Glycan]:
    """What is left of the precursor Glc3Man9GlcNAc2, down to one GlcNAc, before any antenna is built."""
    yield from (Glycan(1, fuc=fucose) for fucose in range(2))
    yield from (Glycan(2, hexoses, fucose) for hexoses in range(13) for fucose in range(1 + (hexoses <= 7)))
    # The mannose 6-phosphate that sends an enzyme to the lysosome.
    yield from (Glycan(2, hexoses, phospho=count) for hexoses in range(5, 10) for count in (1, 2))
    # Plants put a xylose on the core.
    yield from (Glycan(*counts, pent=1) for counts in product(range(2, 5), [3], range(2)))


def _with_antennae() -> Iterator[Glycan]:
    """A GlcNAc may take a galactose, and that a sialic acid. A hybrid keeps mannoses on one arm."""
    for glcnac in range(1, MOST_ANTENNA_HEXNAC + 1):
        for galactose, mannose in product(range(glcnac + 1), range(3 if glcnac <= 2 else 1)):
            has_lacdinac = glcnac - galactose >= 2  # whose GalNAc takes a sialic acid too
            fucoses = range(min(glcnac + 1, MOST_FUCOSES) + 1)  # one on the core, and one an antenna
            acids = _sialic_acids(min(galactose + has_lacdinac, MOST_SIALIC_ACIDS))
            for fucose, (neuac, neugc) in product(fucoses, acids):
                yield Glycan(2 + glcnac, 3 + galactose + mannose, fucose, neuac, neugc)


def _with_alpha_galactose() -> Iterator[Glycan]:
    """Most mammals, though not humans, may cap an antenna with a second galactose in place of an acid."""
    for antennae, fucose in product(range(2, 5), range(2)):
        for capped in range(1, antennae + 1):
            for acids in _sialic_acids(antennae - capped):
                yield Glycan(2 + antennae, 3 + antennae + capped, fucose, *acids)


def _with_long_antennae() -> Iterator[Glycan]:
    """One more repeat of LacNAc. These are rare, so only the core's fucose and NeuAc are allowed."""
    glcnac = MOST_ANTENNA_HEXNAC + 1
    for galactose, fucose in product(range(glcnac + 1), range(2)):
        for neuac in range(min(galactose, MOST_SIALIC_ACIDS) + 1):
            yield Glycan(2 + glcnac, 3 + galactose, fucose, neuac)


def _sialic_acids(most: int) -> list[tuple[int, int]]:
    """As counts of NeuAc and NeuGc."""
    return [(neuac, neugc) for neuac in range(most + 1) for neugc in range(most + 1 - neuac)]
