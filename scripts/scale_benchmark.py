"""Time and memory of large searches, with the yardstick's inputs.

size         bulk sets of 20,000 spectra and more, as one file each
statistics   the statistics and the writing alone, on one small search repeated under new run names
nonspecific  hek293 with no enzyme, 8 to 15 residues, closed, against the tryptic search's peptides
keep, repeat the two steps of statistics, which runs each in a process of its own
"""

import argparse
import pickle
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import polars as pl
from yardstick import BULK_SPECTRA, HUMAN, ROOT, Bench, measure, runs_of

import ionsearch
from ionsearch.core.journal import Journal
from ionsearch.formats.tables import read_table
from ionsearch.workflows import search as workflow

REPEATED_SPECTRA = 2500


def size(bench: Bench, counts: list[int]) -> None:
    fasta = bench.make("database", "human.fasta", *HUMAN)
    bulk = bench.make("bulk", "bulk.mgf", BULK_SPECTRA, *runs_of("hek293"), *runs_of("hela_low"))
    for count in counts:
        large = bench.work / f"bulk{count}.mgf"
        with large.open("wb") as file:
            for copy in range(count // BULK_SPECTRA):
                file.write(bulk.read_bytes().replace(b"TITLE=", b"TITLE=%d." % copy))
        command = [
            *bench.command("ionsearch", [large], fasta),
            "--out",
            out := large.with_suffix(""),
            "--threads",
            2,
        ]
        print("{:,} spectra: {:.0f} s, {:.2f} GB".format(count, *measure(command)), flush=True)
        large.unlink()
        shutil.rmtree(out)


def statistics(bench: Bench, counts: list[int]) -> None:
    fasta = bench.make("database", "human.fasta", *HUMAN)
    bulk = bench.make("bulk", "bulk.mgf", BULK_SPECTRA, *runs_of("hek293"), *runs_of("hela_low"))
    run, kept = bench.work / "repeated.mgf", bench.work / "repeated"
    run.write_bytes(b"BEGIN IONS".join(bulk.read_bytes().split(b"BEGIN IONS")[: REPEATED_SPECTRA + 1]))
    shutil.rmtree(kept, ignore_errors=True)
    # A child's peak memory starts at its parent's, so the search too has a process of its own.
    measure([sys.executable, __file__, "keep", "--work", kept, "--inputs", run, fasta])
    for count in counts:
        command = [sys.executable, __file__, "repeat", "--work", kept, "--spectra", count]
        print("{:,} spectra: {:.0f} s, {:.2f} GB".format(count, *measure(command)), flush=True)


def keep_candidates(run: Path, fasta: Path, kept: Path) -> None:
    """Search, and keep all that the statistics are given."""
    with (
        patch.object(workflow, "work_folder") as folder,
        patch.object(workflow, "as_source", wraps=workflow.as_source) as handed,
        patch.object(workflow, "assess", wraps=workflow.assess) as assessed,
    ):
        kept.mkdir(parents=True)
        folder.return_value.__enter__.return_value = kept
        ionsearch.search(run, fasta)
    (kept / "search.pickle").write_bytes(pickle.dumps((*handed.call_args[0][:3], assessed.call_args[0][1])))


def repeat_candidates(kept: Path, count: int) -> None:
    """All of a search that follows the matching, as if there were `count` spectra."""
    outcomes, chemistry, proteome, settings = pickle.loads((kept / "search.pickle").read_bytes())
    ((file, outcome),) = outcomes.items()
    copies = {file._replace(name=f"copy{copy}"): outcome for copy in range(count // outcome.run.spectra)}
    journal = Journal()
    found = workflow.as_source(copies, chemistry, proteome, journal), None, settings, {"detected": {}}
    with (
        patch.object(workflow, "_find_candidates", return_value=found),
        patch.object(workflow, "read_proteins"),
    ):
        ionsearch.search(file.path, "human.fasta", settings, out=kept / f"out{count}", journal=journal)


def nonspecific(bench: Bench) -> None:
    fasta, found = bench.make("database", "human.fasta", *HUMAN), {}
    for enzyme, flags in {"trypsin": [], "nonspecific": ["--min-length", 8, "--max-length", 15]}.items():
        out = bench.work / enzyme
        command = [
            *bench.command("ionsearch", runs_of("hek293"), fasta),
            "--out",
            out,
            "--closed",
            "--enzyme",
            enzyme,
        ]
        print("{}: {:.0f} s, {:.2f} GB".format(enzyme, *measure([*command, *flags])), flush=True)
        peptides = read_table(out / "peptides.tsv").filter(
            pl.col("peptide").str.len_chars().is_between(8, 15)
        )
        found[enzyme] = set(peptides["peptide"].str.replace_all("I", "L"))
    again = found["trypsin"] & found["nonspecific"]
    print(f"{len(again)} of {len(found['trypsin'])} found again: {len(again) / len(found['trypsin']):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["size", "statistics", "nonspecific", "keep", "repeat"])
    parser.add_argument("--inputs", type=Path, nargs=2, help="a run and a FASTA, for keep")
    parser.add_argument("--spectra", type=int, nargs="+", default=[20_000, 200_000, 1_000_000])
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument(
        "--python", type=Path, help="of an environment that already has the yardstick's needs"
    )
    args = parser.parse_args()
    if args.what == "keep":
        keep_candidates(*args.inputs, args.work)
    elif args.what == "repeat":
        repeat_candidates(args.work, args.spectra[0])
    elif args.what == "nonspecific":
        nonspecific(Bench(args.work, args.python))
    else:
        {"size": size, "statistics": statistics}[args.what](Bench(args.work, args.python), args.spectra)
