"""pepXML, as Comet and MSFragger write it."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.masses import ELEMENTS, RESIDUE_MASSES, RESIDUES
from ionsearch.confidence.joining import SAME_MZ
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import (
    COLUMNS,
    EngineResult,
    first_place,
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


def read(path: Path, journal: Journal) -> EngineResult:
    hits = _Hits(path.name, journal)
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
    found = _on_distinct_spectra(found, path, journal)
    if "num_matched_peptides" in found.columns:
        found = found.with_columns(pl.col("num_matched_peptides").log1p())
    return EngineResult(hits.engine, found, [name for name in found.columns if name not in COLUMNS])


def _on_distinct_spectra(found: pl.DataFrame, path: Path, journal: Journal) -> pl.DataFrame:
    """A run's name and a scan number do not always tell two spectra apart."""
    mz, scan = pl.col("precursor_mz"), ("run", "scan")
    shared = found.filter(pl.col("source").n_unique().over(scan) > 1)
    spreads = shared.group_by(scan).agg(spread=mz.max() - mz.min())
    for run in (
        spreads.group_by("run")
        .agg(pl.col("spread").median())
        .filter(pl.col("spread") > SAME_MZ)["run"]
        .sort()
    ):
        # Files of one name from several folders, where two searches of one file would agree.
        number = pl.col("source").rank("dense").over("run")
        is_later = (pl.col("run") == run) & (number > 1)
        later = found.filter(is_later)
        journal.guess(
            path.name, "PSMs of a second run of one name, kept apart", later.height, first_place(later)
        )
        found = found.with_columns(
            run=pl.when(is_later).then(pl.format("{}_{}", "run", number)).otherwise("run")
        )
    # Spectra from MGF without scan numbers may all have the number 0.
    is_unnumbered = (pl.col("scan") == 0) & (pl.col("title").n_unique().over(scan) > 1)
    return found.with_columns(
        scan=pl.when(~is_unnumbered).then("scan"),
        spectrum_id=pl.coalesce("spectrum_id", pl.when(is_unnumbered).then("title")),
    ).drop("source", "title")


class _Hits:
    """Gathers rows, and packs them into frames as it goes."""

    def __init__(self, name: str, journal: Journal) -> None:
        self._name, self._journal = name, journal
        self._sources: dict[str, int] = {}
        self._source = 0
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
        self._source = self._sources.setdefault(run["base_name"], len(self._sources))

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
            "source": self._source,
            "title": named[0].rpartition(".")[0] if named else query.get("spectrum", ""),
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
            try:
                self._rows[-1][score["name"]] = float(score["value"])
            except ValueError:  # some engines keep words here
                remark = f"values of {score['name']} that are no numbers, not used"
                self._journal.guess(self._name, remark, first=f"scan {self._query['scan']}")
