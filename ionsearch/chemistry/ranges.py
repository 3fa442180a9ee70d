"""Modifications that may sit anywhere in a range of residues, as in PEP(TIDE)[+14.0157]K."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

RANGE_END = ")["
SITE_SOURCES = ("peptidoform", "site_probabilities", "modification_site", "second_modification")

_PIECE = re.compile(r"([A-Z])|(\()|(\)?)\[((?:[^][]|\[[^][]*\])+)\]")


class Span(NamedTuple):
    """Residues count from 1, and the N-terminus is 0. A placed modification has `first` equal to `last`."""

    first: int
    last: int
    tag: str


def spans_of(peptidoform: str) -> Iterator[Span]:
    """Every modification of a proteoform. One of the C-terminus counts with the last residue."""
    site = opened = 0
    for residue, opens, closes, tag in _PIECE.findall(peptidoform):
        site += bool(residue)
        opened = site + 1 if opens else opened
        if tag:
            yield Span(opened if closes else site, site, tag)


def probabilities_in(span: Span, site_probabilities: str | None) -> dict[int, float]:
    """Of the residues that are listed for it."""
    listed = re.findall(rf"(\d+)\[{re.escape(span.tag)}\]:([\d.e-]+)", site_probabilities or "")
    return {int(at): float(chance) for at, chance in listed if span.first <= int(at) <= max(span.last, 1)}


def at_likeliest_sites(psm: Mapping[str, Any]) -> str:
    """The peptidoform of a row with the SITE_SOURCES, with each range narrowed to its likeliest residue."""
    text = psm["peptidoform"]
    if RANGE_END not in text:
        return text
    second = (psm["second_modification"] or "").partition("@")[2]
    stated, moved = (psm["modification_site"], int(second or -1)), {}
    for span in spans_of(text):
        if span.first < span.last:
            chances = probabilities_in(span, psm["site_probabilities"])
            own = (site for site in stated if site and span.first <= site <= span.last)
            moved[next(own, max(chances, key=chances.__getitem__, default=span.first))] = span.tag
    site = 0

    def respelled(piece: re.Match[str]) -> str:
        nonlocal site
        site += bool(piece[1])
        if piece[1] and site in moved:
            return f"{piece[1]}[{moved[site]}]"
        return "" if piece[2] or piece[3] else piece[0]

    return _PIECE.sub(respelled, text)


def without_ranges(psms: pl.DataFrame) -> pl.DataFrame:
    """For what needs each modification on one residue."""
    if not psms["peptidoform"].str.contains(RANGE_END, literal=True).any():
        return psms
    rows = psms.select(name for name in SITE_SOURCES if name in psms).iter_rows(named=True)
    narrowed = [row["peptidoform"] and at_likeliest_sites(dict.fromkeys(SITE_SOURCES) | row) for row in rows]
    return psms.with_columns(peptidoform=pl.Series(narrowed, dtype=pl.String))
