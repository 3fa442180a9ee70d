"""Measure the search of intact proteins, on a run of Salmonella's.

speed   beside TopPIC in one run, with the PSMs of both; and against human, which holds none of its proteins
names   with one residue of each database protein changed, so that real spectra have a known substitution
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import system_packages
from yardstick import DATA, HUMAN, ROOT, YARDSTICK, Bench, measure, run

import ionsearch
from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES, formula_mass
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.tables import read_table

RUN, SALMONELLA = DATA / "topdown/st_1_ms2.msalign.gz", DATA / "topdown/salmonella.fasta.gz"
ALKYLATION = formula_mass("C2H3NO")
PLAIN_RESIDUES = "ADEFGHKLNPQRSTVWY"


def speed(bench: Bench) -> None:
    system_packages.install(["toppic"])
    salmonella = bench.make("database", "salmonella.fasta", SALMONELLA, "--trap", "--whole")
    human = bench.make("database", "human_whole.fasta", HUMAN[0], "--trap", "--whole")
    ours = [*bench.command("ionsearch", [RUN], salmonella), "--threads", 2]
    peer = [sys.executable, YARDSTICK / "toppic_search.py", RUN, "--fasta", salmonella, "--alkylated"]
    run(ours)  # which compiles the kernels
    for name, command in {
        "ionsearch": ours,
        "toppic": [*peer, "--out", bench.work / "toppic"],
        "human": [*bench.command("ionsearch", [RUN], human, "human"), "--threads", 2],
    }.items():
        seconds, memory = measure(command)
        psms = read_table(bench.work / name / "psms.tsv").cast({"q_value": float, "rank": int})
        psms = psms.filter(pl.col("q_value") <= 0.01, rank=1)
        is_entrapment = psms["proteins"].str.starts_with("trap_")
        proteins = psms["proteins"].filter(~is_entrapment).n_unique()
        found = f"{psms.height} PSMs, {is_entrapment.sum()} of entrapment, {proteins} real proteins"
        print(f"{name}: {seconds:.1f} s, {memory:.2f} GB, {found}", flush=True)


def substituted(plain: pl.DataFrame, sequences: dict[str, str], seed: int, work: Path) -> pl.DataFrame:
    """The PSMs of the plain proteoforms' spectra in a changed database, and whether their shift is right."""
    generator, changed, truth = np.random.default_rng(seed), {}, {}
    for name, sequence in sequences.items():
        place = generator.choice([at for at in range(5, len(sequence) - 5) if sequence[at] in PLAIN_RESIDUES])
        shifts = {other: _mass(sequence[place]) - _mass(other) for other in PLAIN_RESIDUES}
        other = generator.choice([other for other, shift in shifts.items() if abs(shift) > 4])
        changed[name], truth[name] = sequence[:place] + other + sequence[place + 1 :], shifts[other]
    (work / "changed.fasta").write_text("".join(f">{name}\n{text}\n" for name, text in changed.items()))
    psms = ionsearch.search(RUN, work / "changed.fasta", journal=QuietJournal()).psms.filter(rank=1)
    # Names of one net formula are one answer, and on cysteine a name takes the place of the alkylation.
    replaced = ALKYLATION * (pl.col("modification_residue") == "C") * (pl.col("match_type") != "unnamed")
    error = pl.col("modification_mass") - replaced - pl.col("proteins").replace_strict(truth, default=None)
    width = pl.when(match_type="unnamed").then(0.1).otherwise(0.002)
    is_right = (error.abs() < width) & pl.col("second_modification").is_null()
    return psms.join(plain, on=["spectrum_id", "proteins"], how="semi").with_columns(is_right=is_right)


def _mass(residue: str) -> float:
    return RESIDUE_MASSES[RESIDUES.index(residue)]


def names(work: Path, seeds: int) -> None:
    psms = ionsearch.search(RUN, SALMONELLA, journal=QuietJournal()).psms.filter(rank=1)
    plain = psms.filter(pl.col("match_type").is_in(["exact", "isotope"]))
    proteins = read_proteins([SALMONELLA], QuietJournal(), "")
    sequences = {name: text for name, text in zip(*proteins[:2], strict=True) if name in psms["proteins"]}
    found = pl.concat(substituted(plain, sequences, seed, work) for seed in range(1, seeds + 1))
    figures = {
        "spectra": seeds * plain.height,
        "protein found": found.height,
        "right": found["is_right"].sum(),
    }
    for fdr in 0.01, 0.05, 0.1:
        claims = found.filter(pl.col("modification_q_value") <= fdr)
        figures[f"wrong at {fdr:.0%}"] = f"{(~claims['is_right']).sum()} of {claims.height}"
    print(json.dumps(figures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["speed", "names"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument(
        "--python", type=Path, help="of an environment that already has the yardstick's needs"
    )
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    if args.what == "speed":
        speed(Bench(args.work, args.python))
    else:
        names(args.work, args.seeds)
