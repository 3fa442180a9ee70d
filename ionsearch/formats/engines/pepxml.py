"""pepXML, as Comet and MSFragger write it."""

import contextlib
import re
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.masses import ELEMENTS, RESIDUE_MASSES, RESIDUES
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import (
    COLUMNS,
    EngineResult,
    first_word,
    mz_of,
    run_name,
    shift_label,
    surprise,
)
from ionsearch.formats.xml import Attributes, read_elements

_MASS_OF = dict(zip(RESIDUES, RESIDUE_MASSES.tolist(), strict=True))
_COUNTS = ("num_matched_ions", "tot_num_ions", "num_missed_cleavages", "num_tol_term", "num_matched_peptides")
_EXPECT_NAMES = ("expect", "EValue", "evalue")
_SCORE_NAMES = ("hyperscore", "xcorr", "ionscore", "mvh")
_SPECTRUM_NAME = re.compile(r"(.+)\.\d+\.\d+\.\d+")
_BLOCK_HITS = 50_000  # a guess


def looks_like(start: str) -> bool:
    return "<msms_pipeline_analysis" in start


def read(path: Path, _: Journal) -> EngineResult:
    hits = _Hits()
    read_elements(path, hits.handlers())
    found = hits.frame()
    if found.is_empty():
        raise InputError("holds no PSMs", path)
    if expect := next((name for name in _EXPECT_NAMES if name in found.columns), None):
        found = found.with_columns(score=surprise(pl.col(expect))).drop(expect)
    elif score := next((name for name in _SCORE_NAMES if name in found.columns), None):
        found = found.rename({score: "score"})
    elif hits.engine == "ionsearch":
        raise InputError(
            "is an export of final scores; give the result folder to combine, or psms.pin to rescore", path
        )
    else:
        raise InputError(f"has none of the scores {', '.join(_EXPECT_NAMES + _SCORE_NAMES)}", path)
    found = found.with_columns(precursor_mz=mz_of(pl.col("mass"), pl.col("charge"))).drop("mass")
    if "num_matched_peptides" in found.columns:
        found = found.with_columns(pl.col("num_matched_peptides").log1p())
    return EngineResult(hits.engine, found, [name for name in found.columns if name not in COLUMNS])


class _Hits:
    """Gathers rows, and packs them into frames as it goes."""

    def __init__(self) -> None:
        self.engine, self._run = "pepXML", ""
        self._query: dict[str, Any] = {}
        self._rows: list[dict[str, Any]] = []
        self._frames: list[pl.DataFrame] = []
        self._residues: list[str] = []
        self._ends = ("", "")

    def handlers(self) -> dict[str, Any]:
        return {
            "msms_run_summary": self._on_run,
            "search_summary": self._on_search,
            "spectrum_query": self._on_query,
            "search_hit": self._on_hit,
            "alternative_protein": self._on_protein,
            "modification_info": self._on_modifications,
            "mod_aminoacid_mass": self._on_modified_residue,
            "search_score": self._on_score,
        }

    def frame(self) -> pl.DataFrame:
        self._pack()
        return pl.concat(self._frames, how="diagonal_relaxed")

    def _pack(self) -> None:
        self._frames.append(pl.DataFrame(self._rows, infer_schema_length=None))
        self._rows = []

    def _on_run(self, run: Attributes) -> None:
        self._run = run_name(run["base_name"])

    def _on_search(self, search: Attributes) -> None:
        # MSFragger passes itself off as X!Tandem, for the sake of older tools.
        is_fragger = "MSFragger" in search.get("search_engine_version", "")
        self.engine = "MSFragger" if is_fragger else search.get("search_engine", self.engine)

    def _on_query(self, query: Attributes) -> None:
        if len(self._rows) >= _BLOCK_HITS:
            self._pack()
        named = _SPECTRUM_NAME.fullmatch(query.get("spectrum", ""))  # base_name may be that of the output
        self._query = {
            "run": run_name(named[1]) if named else self._run,
            "scan": int(query["start_scan"]),
            "spectrum_id": query.get("spectrumNativeID") or query.get("native_id"),
            "charge": int(query["assumed_charge"]),
            "mass": float(query["precursor_neutral_mass"]),
            "rt": float(query["retention_time_sec"]) if "retention_time_sec" in query else None,
        }

    def _on_hit(self, hit: Attributes) -> None:
        self._rows.append(
            {
                **self._query,
                "rank": int(hit["hit_rank"]),
                "peptidoform": hit["peptide"],
                "mass_shift": float(hit["massdiff"].replace("+-", "-")),
                "proteins": first_word(hit["protein"]),
                **{name: float(hit[name]) for name in _COUNTS if name in hit},
            }
        )

    def _on_protein(self, protein: Attributes) -> None:
        self._rows[-1]["proteins"] += ";" + first_word(protein["protein"])

    def _on_modifications(self, info: Attributes) -> None:
        """Masses here include the residue, or the terminal H or OH."""
        first, last = info.get("mod_nterm_mass"), info.get("mod_cterm_mass")
        self._residues = list(self._rows[-1]["peptidoform"])
        self._ends = (
            shift_label(float(first) - ELEMENTS["H"]) + "-" if first else "",
            "-" + shift_label(float(last) - ELEMENTS["H"] - ELEMENTS["O"]) if last else "",
        )
        self._spell()

    def _on_modified_residue(self, modified: Attributes) -> None:
        place = int(modified["position"]) - 1
        if not 0 <= place < len(self._residues):
            raise ValueError("its position is outside the peptide")
        self._residues[place] += shift_label(
            float(modified["mass"]) - _MASS_OF.get(self._residues[place][0], 0)
        )
        self._spell()

    def _spell(self) -> None:
        self._rows[-1]["peptidoform"] = "".join(self._residues).join(self._ends)

    def _on_score(self, score: Attributes) -> None:
        if score["name"] not in COLUMNS:
            with contextlib.suppress(ValueError):  # some engines keep words here
                self._rows[-1][score["name"]] = float(score["value"])
