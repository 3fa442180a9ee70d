"""Read `site_probabilities`, such as S3[Phospho]:0.5;T4[Phospho]:0.5;M5[Oxidation]:1."""

import re

import polars as pl

from ionsearch.chemistry.placed import Declared
from ionsearch.chemistry.proforma import NO_SITE, ModifiedPeptide

LOCALISED = 0.75  # the field's usual least probability of a placed site
# Positions under 0.05 are not listed, so a site above this cannot be the one that a listed position rivals.
UNRIVALLED = 0.95

_ENTRY = r"(?P<letter>[A-Z])(?P<place>\d+)\[(?P<tag>.+?)\]:(?P<probability>[\d.e-]+)"
_MASS = r"^[+-]\d+\.\d+$"

# What joins a row of `placed_tags` to one of `listed_sites`. A terminus counts as its residue. Unnamed shifts
# are all of one kind, as quantification pools their masses.
PLACE = pl.col("peptide_site").clip(1).alias("place")
KIND = pl.col("tag").str.replace(_MASS, "unnamed").alias("kind")


def listed_sites(texts: pl.Series, declared: Declared) -> pl.DataFrame:
    """A row for each distinct text and each position in it, with `letter`, `place`, `kind`, `probability`."""
    text = pl.col("site_probabilities")
    return (
        pl.DataFrame({"site_probabilities": texts.drop_nulls().unique()})
        .with_columns(entry=text.str.extract_all(_ENTRY))
        .explode("entry")
        .select(text, pl.col("entry").str.extract_groups(_ENTRY).struct.unnest())
        .with_columns(pl.col("tag").replace({entry.tag: entry.name for entry, _ in declared.named}))
        .group_by(text, "letter", pl.col("place").cast(pl.Int64), KIND)
        .agg(pl.col("probability").cast(pl.Float64).min())
    )


def with_probability(placed: pl.DataFrame, declared: Declared) -> pl.DataFrame:
    """Add the `probability` of each row of PSMs joined with their `placed_tags`; null if not listed."""
    listed = listed_sites(placed["site_probabilities"], declared).drop("letter")
    return placed.with_columns(PLACE, KIND).join(
        listed, on=["site_probabilities", "place", "kind"], how="left", maintain_order="left"
    )


def positions_of(form: ModifiedPeptide, text: str | None) -> list[dict[int, float]]:
    """For each of the form's changes, the probability of its own site and then of those that rival it."""
    if not text:
        return [{} for _ in form.changes]
    listed: dict[str, dict[int, float]] = {}
    for _, place, tag, probability in re.findall(_ENTRY, text):
        listed.setdefault(re.sub(_MASS, "unnamed", tag), {})[int(place)] = float(probability)
    chosen = [
        (entry.name if entry else "unnamed", min(max(site, 1), len(form.peptide)) * (site != NO_SITE))
        for site, _, entry in form.changes
    ]
    positions = []
    for change, (kind, own) in zip(form.changes, chosen, strict=True):
        alike = listed.get(kind, {})
        found = {change.site: alike[own]} if own in alike else {}
        if alike.get(own, 1) <= UNRIVALLED:
            found |= {place: chance for place, chance in alike.items() if (kind, place) not in chosen}
        positions.append(found)
    return positions
