"""X!Tandem's own XML, which lists a spectrum's peptides protein by protein."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import EngineResult, first_word, mz_of, run_name, shift_label, surprise
from ionsearch.formats.xml import Attributes, read_elements

_FEATURES = ["hyperscore", "nextscore", "b_score", "b_ions", "y_score", "y_ions", "missed_cleavages"]
_SOURCE = re.compile(r"models from '(.*)'")
_TIME = re.compile(r"(?:PT)?(\d+\.?\d*)S?")
_ADDED_TO_TITLE = r"\s*RTINSECONDS=\S*\s*$"


def looks_like(start: str) -> bool:
    return "<bioml" in start


def read(path: Path, journal: Journal) -> EngineResult:
    models = _Models(run_name(path.name))
    handlers = {
        "bioml": models.on_file,
        "group": models.on_group,
        "protein": models.on_protein,
        "note": models.on_note,
        "domain": models.on_domain,
        "aa": models.on_modified_residue,
        "GAML:trace": models.end_note,
        "file": models.end_note,
        "peptide": models.end_note,
    }
    read_elements(path, handlers, models.on_text)
    if not models.domains:
        raise InputError("holds no PSMs; give X!Tandem's output, not its input", path)
    if not all(spectrum["spectrum_id"].strip() for spectrum in models.spectra):
        raise InputError('does not name its spectra; run X!Tandem with "output, spectra" set to yes', path)
    odd = models.odd_times
    journal.guess(
        path.name, "retention times that cannot be read", len(odd), f"group {odd[0]}" if odd else ""
    )
    found = (
        pl.DataFrame(models.domains, infer_schema_length=None)
        .group_by("model", pl.col("peptidoform").list.join(""), maintain_order=True)
        .agg(
            pl.col("proteins").unique(maintain_order=True).str.join(";"),
            pl.col("expect", "mass_shift", *_FEATURES).first(),
        )
        .join(pl.DataFrame(models.spectra, infer_schema_length=None), on="model", maintain_order="left")
        .with_columns(
            pl.col("spectrum_id").str.replace(_ADDED_TO_TITLE, ""),
            run=pl.lit(models.run),
            score=surprise(pl.col("expect")),
            precursor_mz=mz_of(pl.col("mass"), pl.col("charge")),
        )
    )
    return EngineResult("X!Tandem", found.drop("model", "expect", "mass"), _FEATURES)


class _Models:
    """A model is a spectrum at one charge; a domain is one place of its peptide in a protein."""

    def __init__(self, run: str) -> None:
        self.run = run
        self.spectra: list[dict[str, Any]] = []
        self.domains: list[dict[str, Any]] = []
        self.odd_times: list[str] = []  # the ids of their groups
        self._protein, self._start, self._note = "", 0, ""

    def on_file(self, file: Attributes) -> None:
        if source := _SOURCE.fullmatch(file.get("label", "")):
            self.run = run_name(source[1])

    def on_group(self, group: Attributes) -> None:
        self._note = ""
        if group.get("type") == "model":
            time = _TIME.fullmatch(group.get("rt", ""))
            if not time and group.get("rt", "").strip():
                self.odd_times.append(group.get("id", "?"))
            self.spectra.append(
                {
                    "model": len(self.spectra),
                    "spectrum_id": "",
                    "charge": int(group["z"]),
                    "mass": float(group["mh"]) - PROTON,
                    "rt": float(time[1]) if time else None,
                }
            )

    def on_protein(self, protein: Attributes) -> None:
        self._protein = protein["label"]

    def on_note(self, note: Attributes) -> None:
        self._note = note.get("label", "") if self.spectra else ""
        if self._note == "description":  # the whole header, where the label is cut short
            self._protein = ""

    def end_note(self, _: Attributes) -> None:
        self._note = ""

    def on_text(self, text: str) -> None:
        if self._note == "description":
            self._protein += text
        elif self._note == "Description":
            self.spectra[-1]["spectrum_id"] += text

    def on_domain(self, domain: Attributes) -> None:
        self._start = int(domain["start"])
        # X!Tandem's own decoys are marked at the end of the header.
        mark = "rev_" if self._protein.rstrip().endswith(":reversed") else ""
        self.domains.append(
            {
                "model": self.spectra[-1]["model"],
                "peptidoform": list(domain["seq"]),
                "proteins": mark + first_word(self._protein),
                "mass_shift": float(domain["delta"]),
                "expect": float(domain["expect"]),
                **{name: float(domain.get(name, "nan")) for name in _FEATURES},
            }
        )

    def on_modified_residue(self, modified: Attributes) -> None:
        residues, place = self.domains[-1]["peptidoform"], int(modified["at"]) - self._start
        if not 0 <= place < len(residues):
            raise ValueError("its position is outside the peptide")
        residues[place] += shift_label(float(modified["modified"]))
