"""Time and memory of large searches, with the yardstick's inputs.

size         bulk sets of 20,000 spectra and more, as one file each
nonspecific  hek293 with no enzyme, 8 to 15 residues, closed, against the tryptic search's peptides
"""

import argparse
import shutil
from pathlib import Path

import polars as pl
from yardstick import BULK_SPECTRA, HUMAN, ROOT, Bench, measure, runs_of

from ionsearch.formats.tables import read_table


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
    parser.add_argument("what", choices=["size", "nonspecific"])
    parser.add_argument("--spectra", type=int, nargs="+", default=[20_000, 200_000, 1_000_000])
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument(
        "--python", type=Path, help="of an environment that already has the yardstick's needs"
    )
    args = parser.parse_args()
    bench = Bench(args.work, args.python)
    size(bench, args.spectra) if args.what == "size" else nonspecific(bench)
