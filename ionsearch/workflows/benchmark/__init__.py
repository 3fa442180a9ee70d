"""Several engines on the same spectra, with the same settings and entrapment sequences."""

import contextlib
import dataclasses
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch import __version__
from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.unimod import Position, Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.machine import available_cores
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteome import build_proteome
from ionsearch.evaluation.benchmark_figures import compare_entrants, with_correlations
from ionsearch.evaluation.entrants import Entrant, joined
from ionsearch.evaluation.entrapment_sequences import disguise, shuffled_entrapment
from ionsearch.evaluation.intensity_correlation import correlations
from ionsearch.formats.engines.launchers import msfragger as msfragger_launcher
from ionsearch.formats.engines.launchers import ours
from ionsearch.formats.engines.launchers import sage as sage_launcher
from ionsearch.formats.engines.launchers.job import (
    FASTA,
    Job,
    Launch,
    check_formats,
    scratch_folder,
    stage_spectra,
    staged_name,
)
from ionsearch.formats.engines.launchers.process import run_engine
from ionsearch.formats.proteins.fasta import read_proteins, write_fasta
from ionsearch.formats.spectra.runs import Run, find_runs, is_top_down, is_vendor_run, read_spectra
from ionsearch.formats.spectra.vendor.library import not_read
from ionsearch.formats.store.models import read_models
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.unimod import unimod_of
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.matching.peptides.space import alphabet_of
from ionsearch.report.benchmark import page
from ionsearch.settings import BenchmarkSettings, SearchSettings
from ionsearch.workflows.benchmark.psms import list_spectra, read_entrant, read_finished
from ionsearch.workflows.decoys import with_decoys
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import check_settings
from ionsearch.workflows.search import detect_settings

FORMAT_VERSION = 1
SUMMARY, PAGE, PSMS = FILES = ("benchmark.json", "benchmark.html", "benchmark_psms.tsv")
USUAL_TOLERANCE, ION_TRAP_TOLERANCE = "20ppm", "0.5Da"  # customary values, not tuned

_PSM_COLUMNS = (
    *("engine", "run", "spectrum_id", "scan", "rank", "charge", "peptide", "peptidoform"),
    *("score", "q_value", "is_trap", "company", "correlation"),
)


@dataclass(frozen=True)
class BenchmarkResult:
    """What `benchmark` returns.

    Attributes
    ----------
    summary : dict
        The contents of benchmark.json: the figures of each of the `engines`, and their `overlap`.
    psms : polars.DataFrame
        Each engine's accepted PSMs, as in benchmark_psms.tsv.

    Examples
    --------
    >>> result = ionsearch.benchmark("run.mzML", "human.fasta", out="race", results=["psm.tsv"])
    >>> result.psms.filter(company="alone")
    """

    summary: dict[str, Any]
    psms: pl.DataFrame


def benchmark(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: SearchSettings | None = None,
    *,
    out: FilePath,
    msfragger: FilePath | None = None,
    sage: FilePath | None = None,
    results: FilePaths = (),
    journal: Journal | None = None,
) -> BenchmarkResult:
    """Run ionsearch and the engines that are given, and compare them with each other and with `results`.

    Parameters
    ----------
    spectra : path or sequence of paths
        The runs, or folders that hold them.
    fasta : path or sequence of paths
        The proteins. Every engine searches them beside the same entrapment sequences and decoys.
    settings : BenchmarkSettings or SearchSettings, optional
        The settings that the engines share.
    out : path
        The folder for the figures, the page, and each engine's settings and log.
    msfragger : path, optional
        MSFragger's jar, which is run with the java on the PATH.
    sage : path, optional
        Sage's program.
    results : path or sequence of paths, optional
        Finished output for the same spectra: pepXML, PIN, or the table of FragPipe, Sage or ionsearch.
    journal : Journal, optional
        Receives progress and notices.

    Returns
    -------
    BenchmarkResult
        The figures and the accepted PSMs of each engine.

    Raises
    ------
    InputError
        If a file or a setting cannot be used, or an engine fails. The failed engine's log and the others'
        figures are written first.

    Examples
    --------
    >>> result = ionsearch.benchmark("run.mzML", "human.fasta", out="race", sage="./sage")
    >>> {engine["name"]: engine["psms"]["accepted"] for engine in result.summary["engines"]}
    """
    settings, journal = settings or BenchmarkSettings(), journal or Journal()
    check_settings(settings, FEATURE_NAMES)
    sage_program = sage_launcher.find_program(Path(sage)) if sage else None
    fragger_program = msfragger_launcher.find_program(Path(msfragger)) if msfragger else None
    unimod, models = unimod_of(settings), read_models(settings.models, journal)
    find_enzyme(settings.enzyme)  # a wrong one is refused before the reading
    with journal.stage("Reading the input"):
        runs = find_runs(as_paths(spectra))
        if is_top_down(runs, settings.top_down):
            raise InputError("benchmark compares searches of peptides, and cannot take a top-down one")
        for run in runs:
            if (sage or msfragger) and is_vendor_run(run.path):
                raise not_read(run.path, "is a vendor's file, which other engines would not read as we do")
        if sage:
            check_formats(runs, "Sage", sage_launcher.FORMATS)
        if msfragger:
            check_formats(runs, "MSFragger", msfragger_launcher.FORMATS)
        real = read_proteins(as_paths(fasta), journal, settings.decoy_prefix)
        listed = list_spectra(runs, journal)
        finished = [
            read_finished(p, listed, unimod, journal, settings.decoy_prefix) for p in as_paths(results)
        ]
    settings, detected = detect_settings(runs, real, settings, journal)
    enzyme = find_enzyme(settings.enzyme)
    job = _job(runs, listed, settings, unimod, journal)
    launches = {"ionsearch": ours.launch(job)}
    if sage_program:
        launches["Sage"] = sage_launcher.launch(sage_program, job)
    if fragger_program:
        launches["MSFragger"] = msfragger_launcher.launch(fragger_program, job)

    names = [*FILES, *map(_log_of, launches), *(launch.settings_file for launch in launches.values())]
    with OutputFolder(out, names, keep_earlier=True) as folder:
        with scratch_folder(folder.root) as scratch:
            with journal.stage("Building entrapment sequences"):
                hidden, _ = disguise(
                    real, shuffled_entrapment(real, enzyme, settings.seed).proteins, settings.seed, journal
                )
                write_fasta(scratch / FASTA, with_decoys(hidden, build_proteome(hidden, enzyme)))
                stage_spectra(runs, scratch)
            warm_up = not isinstance(settings, BenchmarkSettings) or settings.warm_up
            if warm_up:
                # A fault here comes again in the timed run, which reports it.
                with journal.stage("Warming up"), contextlib.suppress(InputError):
                    run_engine(ours.warm_up(job), scratch, scratch / "warm-up.log")
            entrants, failures = _race(launches, scratch, folder, listed, unimod, journal)
        entrants |= _named(joined(finished), listed, journal)
        with journal.stage("Comparing"):
            figures, psms = compare_entrants(entrants, build_proteome(real, enzyme), job.settings.fdr)
            if entrants:
                batches = (batch for run in runs for batch in read_spectra(run, QuietJournal()))
                psms = psms.with_columns(
                    correlation=correlations(psms, batches, job.fragment, models.intensity, unimod)
                )
                figures = with_correlations(figures, psms)
                psms = psms.join(listed, on="spectrum", maintain_order="left").select(_PSM_COLUMNS)
            else:
                psms = pl.DataFrame(schema=list(_PSM_COLUMNS))
        summary = _heading(job, listed, warm_up) | figures | {"failures": failures, "detected": detected}
        summary |= journal.summary()
        folder.json(SUMMARY, summary)
        folder.text(PAGE, page(summary))
        folder.table(PSMS, psms)
    if failures:
        said = "; ".join(f"{one['name']} {one['cause']}; see {folder.root / one['log']}" for one in failures)
        raise InputError(said + (f"; the other results are in {folder.root / PAGE}" if entrants else ""))
    return BenchmarkResult(summary, psms)


def _job(
    runs: list[Run], listed: pl.DataFrame, settings: SearchSettings, unimod: Unimod, journal: Journal
) -> Job:
    """Nothing is left for an engine to choose, as each would choose differently."""
    fragment_tol = ION_TRAP_TOLERANCE if listed["low_resolution"].any() else USUAL_TOLERANCE
    if not settings.fragment_tol:
        journal.notice(
            f"Every engine gets a fragment tolerance of {fragment_tol}; --fragment-tol changes it."
        )
    values = {declared.name: getattr(settings, declared.name) for declared in SearchSettings.declared()}
    common = dataclasses.replace(
        SearchSettings(**values),
        threads=settings.threads or available_cores(),
        precursor_tol=settings.precursor_tol or USUAL_TOLERANCE,
        fragment_tol=settings.fragment_tol or fragment_tol,
    )
    ends: dict[str | Position, str] = {Position.N_TERM: "n", Position.C_TERM: "c"}
    if parse_label(common.label).channels:
        raise InputError("other engines are not set up for an isotope label; give one channel by --fixed-mod")
    alphabet = alphabet_of(unimod, common)
    fixed = {ends.get(at, str(at)): one.mass for at, one in alphabet.fixed.items()}
    fixed |= {str(at): one.mass + fixed.get(str(at), 0.0) for at, one in alphabet.labels.items()}
    return Job([staged_name(run) for run in runs], common, fixed, unimod.rules(common.variable_mods))


def _race(
    launches: Mapping[str, Launch],
    scratch: Path,
    folder: OutputFolder,
    listed: pl.DataFrame,
    unimod: Unimod,
    journal: Journal,
) -> tuple[dict[str, Entrant], list[dict[str, str]]]:
    """One engine at a time, so that each has the machine to itself."""
    entrants, failures = {}, []
    for name, launch in launches.items():
        folder.text(launch.settings_file, launch.settings_text)
        log = folder.path(_log_of(name))
        try:
            with journal.stage(f"Running {name}"):
                cost = run_engine(launch, scratch, log)
            entrants[name] = _read_back(launch, scratch, listed, unimod, journal)._replace(
                command=launch.command, seconds=cost.seconds, peak_memory_bytes=cost.peak_memory_bytes
            )
        except InputError as error:
            failures.append({"name": name, "cause": str(error), "log": log.name})
    return entrants, failures


def _read_back(
    launch: Launch, scratch: Path, listed: pl.DataFrame, unimod: Unimod, journal: Journal
) -> Entrant:
    try:
        parts = [read_entrant(scratch / name, listed, unimod, journal) for name in launch.results]
    except InputError as error:
        cause = str(error).removeprefix(f"{scratch}{os.sep}")
        raise InputError(f"left a result that cannot be used ({cause})") from None
    return parts[0]._replace(psms=pl.concat(part.psms for part in parts), files=[])


def _log_of(engine: str) -> str:
    return f"{engine.lower()}.log"


def _named(finished: list[Entrant], listed: pl.DataFrame, journal: Journal) -> dict[str, Entrant]:
    named: dict[str, Entrant] = {}
    for entrant in finished:
        more = f" and {len(entrant.files) - 1} more" if entrant.files[1:] else ""
        name = base = f"{entrant.engine} ({entrant.files[0].absolute().name}{more})"
        if name in named:
            name = f"{base} {len(named) + 1}"
        named[name] = entrant
        if absent := set(listed["run"].unique()) - set(entrant.psms["run"].unique()):
            journal.notice(f"{name} has no PSMs for these runs: {', '.join(sorted(absent))}.")
    return named


def _heading(job: Job, listed: pl.DataFrame, warm_up: bool) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "ionsearch_version": __version__,
        "machine": {"system": platform.system(), "processor": platform.machine(), "cores": available_cores()},
        "fdr": job.settings.fdr,
        "settings": dataclasses.asdict(job.settings) | {"warm_up": warm_up},
        "runs": listed.group_by("run", maintain_order=True).len("spectra").to_dicts(),
    }
