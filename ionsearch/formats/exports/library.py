"""The best spectrum of each peptidoform and charge, as MSP and as a list for Skyline."""

import re

import polars as pl

from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.matches import Match, Matches, label_of
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.spectra.lookup import fetch_spectra
from ionsearch.formats.store.results import OutputFolder
from ionsearch.spectra.batch import PeakLists

FILES = ("library.msp", "library.ssl")
_SCORE_TYPE = "PERCOLATOR QVALUE"
_PLAIN_NAME = re.compile(r"(?!TMT$)[\w:>+-]+")  # others would break Mods, and "TMT" is read as TMT6plex


def write(exportable: Exportable, folder: OutputFolder) -> None:
    matches = Matches(exportable)
    best = (
        exportable.matches.filter(
            "accepted", pl.col("rank") == 1, ~pl.col("peptidoform").str.starts_with("{")
        )
        .select(matches.table.columns)
        .sort("score", descending=True, maintain_order=True)
        .unique(["peptidoform", "charge"], keep="first", maintain_order=True)
    )
    with writing(folder, FILES[0]) as msp, writing(folder, FILES[1]) as ssl:
        ssl.write("file\tscan\tcharge\tsequence\tscore-type\tscore\tretention-time\n")
        for run, path in exportable.runs.items():
            rows = best.filter(pl.col("run") == run)
            spectra, has_scans = fetch_spectra(path, rows["spectrum_id"]), exportable.format_of(run) != "MGF"
            places = {name: place for place, name in enumerate(spectra.spectrum_id)}
            for match in matches.each(rows):
                msp.write(_entry(match, spectra.peaks, places[match.spectrum_id]))
                scan = match.scan if has_scans and match.scan is not None else match.spectrum_id
                minutes = "" if match.rt is None else f"{match.rt / 60:.4f}"
                cells = (path, scan, match.charge, _sequence(match), _SCORE_TYPE, match.q_value, minutes)
                ssl.write("\t".join(map(one_line, cells)) + "\n")


def _entry(match: Match, peaks: PeakLists, place: int) -> str:
    mods = "".join(
        f"({index},{match.peptide[index]},"
        f"{label_of(change) if _PLAIN_NAME.fullmatch(label_of(change)) else f'{change.mass:+.6f}'})"
        for index, change in match.form.placed()
    )
    proteins = one_line(match.proteins).replace('"', "'")
    time = "" if match.rt is None else f" RetentionTime={match.rt:.2f}"
    own = slice(*peaks.offsets[place : place + 2])
    lines = [
        f"{mz:.5f}\t{y:.6g}\n"
        for mz, y in zip(peaks.mz[own].tolist(), peaks.intensity[own].tolist(), strict=True)
    ]
    return (
        f"Name: {match.peptide}/{match.charge}\nMW: {match.mass:.5f}\n"
        f"Comment: Parent={match.mz:.5f} Mods={len(match.form.changes)}{mods}{time} "
        f'Score={match.score:.6g} QValue={match.q_value:.6g} Protein="{proteins}"\n'
        f"Num peaks: {len(lines)}\n{''.join(lines)}\n"
    )


def _sequence(match: Match) -> str:
    shifts = zip(match.peptide, match.form.shifts.tolist(), strict=True)
    return "".join(f"{residue}[{shift:+.4f}]" if shift else residue for residue, shift in shifts)
