"""The best spectrum of each peptidoform and charge, as MSP and as a list for Skyline."""

import re
from collections.abc import Mapping

import polars as pl

from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.psms import Psm, Psms, is_named_surely, label_of
from ionsearch.formats.exports.sources import native_ids
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.spectra.lookup import fetch_spectra
from ionsearch.formats.store.results import OutputFolder
from ionsearch.spectra.batch import PeakLists

FILES = ("library.msp", "library.ssl")
_SCORE_TYPE = "PERCOLATOR QVALUE"
_PLAIN_NAME = re.compile(r"(?!TMT$)[\w:>+-]+")  # others would break Mods, and "TMT" is read as TMT6plex
_PLAIN_SCAN = re.compile(r"(?:controllerType=0 controllerNumber=1 )?scan=(\d+)")


def write(exportable: Exportable, folder: OutputFolder) -> None:
    psms = Psms(exportable)
    best = (
        exportable.psms.filter(
            "accepted",
            is_named_surely(exportable.settings.fdr),
            ~pl.col("peptidoform").str.contains("{", literal=True),
            rank=1,
        )
        .select(psms.table.columns)
        .sort("score", descending=True, maintain_order=True)
        .unique(["peptidoform", "charge"], keep="first", maintain_order=True)
    )
    with writing(folder, FILES[0]) as msp, writing(folder, FILES[1]) as ssl:
        ssl.write("file\tscan\tcharge\tsequence\tscore-type\tscore\tretention-time\n")
        for run, path in exportable.runs.items():
            rows = best.filter(pl.col("run") == run)
            spectra = fetch_spectra(path, rows["spectrum_id"])
            scans = _scans(native_ids(exportable.file_of(run), set(rows["spectrum_id"])))
            places = {name: place for place, name in enumerate(spectra.spectrum_id)}
            for psm in psms.each(rows):
                msp.write(_entry(psm, spectra.peaks, places[psm.spectrum_id]))
                scan = scans[psm.spectrum_id]
                minutes = "" if psm.rt is None else f"{psm.rt / 60:.4f}"
                cells = (path, scan, psm.charge, _sequence(psm), _SCORE_TYPE, psm.q_value, minutes)
                ssl.write("\t".join(map(one_line, cells)) + "\n")


def _scans(native: Mapping[str, str]) -> Mapping[str, str]:
    """A bare number serves only where it is the whole id. Skyline looks all of a run up in the same way."""
    plain = {name: found[1] for name, whole in native.items() if (found := _PLAIN_SCAN.fullmatch(whole))}
    return plain if len(plain) == len(native) else native


def _entry(psm: Psm, peaks: PeakLists, place: int) -> str:
    mods = "".join(
        f"({index},{psm.peptide[index]},"
        f"{label_of(change) if _PLAIN_NAME.fullmatch(label_of(change)) else f'{change.mass:+.6f}'})"
        for index, change in psm.form.placed()
    )
    proteins = one_line(psm.proteins).replace('"', "'")
    time = "" if psm.rt is None else f" RetentionTime={psm.rt:.2f}"
    glycan = f" Glycan={psm.glycan} GlycanQValue={psm.glycan_q_value:.6g}" if psm.glycan else ""
    own = slice(*peaks.offsets[place : place + 2])
    lines = [
        f"{mz:.5f}\t{y:.6g}\n"
        for mz, y in zip(peaks.mz[own].tolist(), peaks.intensity[own].tolist(), strict=True)
    ]
    return (
        f"Name: {psm.peptide}/{psm.charge}\nMW: {psm.mass:.5f}\n"
        f"Comment: Parent={psm.mz:.5f} Mods={len(psm.form.changes)}{mods}{time} "
        f'Score={psm.score:.6g} QValue={psm.q_value:.6g}{glycan} Protein="{proteins}"\n'
        f"Num peaks: {len(lines)}\n{''.join(lines)}\n"
    )


def _sequence(psm: Psm) -> str:
    shifts = zip(psm.peptide, psm.form.shifts.tolist(), strict=True)
    return "".join(f"{residue}[{shift:+.4f}]" if shift else residue for residue, shift in shifts)
