"""Measure `ionsearch rescore` against mokapot, on the PIN files beside the checkout.

    python scripts/rescoring_benchmark.py matches [--seeds 5] [--tools mokapot svm xgboost forest]
    python scripts/rescoring_benchmark.py errors [--seeds 5]
    python scripts/rescoring_benchmark.py speed [--seeds 3]

mokapot's own environment is made once, in build/rescoring, unless --python names one.
"""

import argparse
import gzip
import os
import random
import re
import sys
import time
from pathlib import Path
from statistics import median

import polars as pl
from yardstick import DATA, ROOT, Command, run

PACKAGES = ["mokapot==0.10.0", "numpy<2", "pandas<2.2", "scikit-learn<1.5", "setuptools"]
FILES = ["phospho_rep1", "scope2_FP97AA"]
TOOLS = ["mokapot", "svm", "xgboost", "forest"]
RELABELLED = "relabelled"
FDR = 0.01


class Bench:
    def __init__(self, work: Path, python: Path | None) -> None:
        self.work, self.python = work, python
        work.mkdir(parents=True, exist_ok=True)

    def peer(self) -> Path:
        python = self.python or self.work / "venv" / (
            "Scripts/python.exe" if os.name == "nt" else "bin/python"
        )
        if not self.python and not python.exists():
            run([sys.executable, "-m", "venv", self.work / "venv"])
            run([python, "-m", "pip", "install", *PACKAGES])
        return python

    def plain(self, name: str) -> Path:
        if not (path := self.work / f"{name}.pin").exists():
            path.write_bytes(gzip.decompress((DATA / "engines" / f"{name}.pin.gz").read_bytes()))
        return path

    def relabelled(self, name: str, seed: int) -> Path:
        """Half of the decoy sequences become targets, of a protein whose name is not that of a decoy."""
        header, *lines = self.plain(name).read_text().splitlines()
        peptide = header.split("\t").index("Peptide")
        rows, draw, is_chosen = [line.split("\t") for line in lines], random.Random(seed), {}
        for cells in rows:
            sequence = re.sub("[^A-Z]", "", cells[peptide][2:-2]).replace("I", "L")
            if cells[1] == "-1" and is_chosen.setdefault(sequence, draw.random() < 0.5):
                cells[1], cells[peptide + 1 :] = "1", [RELABELLED]
        path = self.work / "relabelled.pin"
        path.write_text("\n".join([header, *map("\t".join, rows), ""]))
        return path

    def command(self, tool: str, pin: Path, seed: int) -> Command:
        out = self.work / tool
        if tool == "mokapot":
            out.mkdir(exist_ok=True)
            return [self.peer(), "-m", "mokapot.mokapot", pin, "--dest_dir", out, "--seed", seed]
        return [
            sys.executable,
            "-m",
            "ionsearch",
            "rescore",
            pin,
            "--out",
            out,
            "--model",
            tool,
            "--seed",
            seed,
        ]

    def accepted(self, tool: str, pin: Path, seed: int) -> list[pl.Series]:
        """The proteins of the accepted PSMs, and of the accepted peptides."""
        run(self.command(tool, pin, seed))
        file, name, q = ("{}.tsv", "proteins", "q_value")
        if tool == "mokapot":
            file, name, q = ("mokapot.{}.txt", "Proteins", "mokapot q-value")
        paths = (self.work / tool / file.format(level) for level in ("psms", "peptides"))
        tables = (pl.read_csv(path, separator="\t", columns=[name, q]) for path in paths)
        return [table.filter(pl.col(q) <= FDR)[name] for table in tables]


def matches(bench: Bench, name: str, tool: str, seeds: range) -> str:
    psms, peptides = zip(
        *(map(len, bench.accepted(tool, bench.plain(name), seed)) for seed in seeds), strict=True
    )
    spread = (max(psms) - min(psms)) / median(psms)
    return f"{median(psms):,.0f} PSMs, {median(peptides):,.0f} peptides, spread {spread:.1%}"


def errors(bench: Bench, name: str, tool: str, seeds: range) -> str:
    found = [bench.accepted(tool, bench.relabelled(name, seed), seed) for seed in seeds]
    psms, peptides = (pl.concat(level) == RELABELLED for level in zip(*found, strict=True))
    return f"relabelled: {psms.mean():.2%} of {len(psms):,} PSMs, {peptides.mean():.2%} of the peptides"


def speed(bench: Bench, name: str, tool: str, seeds: range) -> str:
    wall, cpu = [], []
    for seed in seeds:
        command = bench.command(tool, bench.plain(name), seed)
        start, before = time.perf_counter(), os.times()
        run(command)
        wall.append(time.perf_counter() - start)
        after = os.times()
        cpu.append(
            after.children_user + after.children_system - before.children_user - before.children_system
        )
    return f"{median(wall):.1f} s, {median(cpu):.1f} s of CPU"


def main() -> None:
    measures = {measure.__name__: measure for measure in (matches, errors, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tools", nargs="+", choices=TOOLS)
    parser.add_argument("--files", nargs="+", choices=FILES)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "rescoring")
    parser.add_argument("--python", type=Path, help="the Python of an environment with mokapot")
    chosen = parser.parse_args()
    bench, is_race = Bench(chosen.work, chosen.python), chosen.measure == "speed"
    for name in chosen.files or (FILES[:1] if is_race else FILES):
        for tool in chosen.tools or (TOOLS[:2] if is_race else TOOLS):
            figures = measures[chosen.measure](bench, name, tool, range(1, chosen.seeds + 1))
            print(f"{name}, {tool}: {figures}", flush=True)


if __name__ == "__main__":
    main()
