"""Put glycopeptides into words, in the columns of psms.tsv."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.glycans import Glycan
from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.database.proteome import Mark
from ionsearch.matching.glycans.compositions import Choice
from ionsearch.matching.glycans.sites import Placement
from ionsearch.matching.glycans.table import ADDUCTS, GlycanTable

GLYCOFORM = "glycoform"  # the column of candidates that holds all this; null for any but a glycopeptide


class Naming(NamedTuple):
    peptide: str
    peptidoform: str
    glycan: str
    site_probabilities: str | None
    site_probability: float | None  # the least of its glycans'
    known_form: str | None


_TYPES = dict.fromkeys(Naming._fields, pl.String) | {"site_probability": pl.Float32}
GLYCOFORM_TYPE = pl.Struct(
    {name: kind for name, kind in _TYPES.items() if name != "peptide"}
    | {"channel": pl.String, "doubt": pl.Float64, "first_doubt": pl.Float64, "is_decoy_first": pl.Boolean}
    | {"mass_shift": pl.Float64}
)


def glycoforms(
    letters: Sequence[Bytes],
    alphabet: Alphabet,
    table: GlycanTable,
    choice: Choice,
    placements: Sequence[Placement | None],
    marks: Int64s,
) -> pl.DataFrame:
    """A placement is None where no scan can tell the sites."""
    loads = table.loads[choice.load]
    totals = [table.totals[total].glycan for total in loads["total"]]
    adducts = [ADDUCTS[adduct].name for adduct in loads["adduct"]]
    rows = list(map(partial(_name, alphabet), letters, totals, adducts, placements, marks))
    return pl.DataFrame(rows, _TYPES, orient="row").with_columns(
        channel=pl.lit(alphabet.channel.name or None, pl.String),
        doubt=choice.doubt,
        first_doubt=choice.first_doubt,
        is_decoy_first=choice.is_decoy_first,
    )


def _name(
    alphabet: Alphabet, letters: Bytes, total: Glycan, adduct: str, placement: Placement | None, marks: int
) -> Naming:
    codes = letters.tolist()
    spelling = alphabet.spelling(codes)
    peptide = "".join(residue[0] for residue in spelling.residues)
    listed = [
        (site, letter.side_chain.tag, 1.0)
        for site, letter in enumerate(alphabet.letters[code] for code in codes)
        if letter.variable_count and letter.side_chain
    ]
    least = None
    if placement:
        for site, glycan in placement.glycans.items():
            spelling.residues[site] += f"[{_tag_of(glycan)}]"
        listed += [
            (site, _tag_of(glycan), chance) for (site, glycan), chance in placement.probabilities.items()
        ]
        least = min(placement.probabilities[chosen] for chosen in placement.glycans.items())
    else:
        spelling.prefix += f"{{{_tag_of(total)}}}"
    spelling.prefix += f"{{{adduct}}}" if adduct else ""
    sites = ";".join(
        f"{peptide[site]}{site + 1}[{tag}]:{round(chance, 4):g}" for site, tag, chance in sorted(listed)
    )
    known = "variant" if marks & Mark.VARIANT else "modification" if marks & Mark.ANNOTATED else None
    return Naming(peptide, str(spelling), str(total), sites or None, least, known)


@cache
def _tag_of(glycan: Glycan) -> str:
    return glycan.tag
