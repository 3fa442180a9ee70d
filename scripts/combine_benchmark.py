"""Measure `ionsearch combine` against each engine alone, by the yardstick's entrapment and judge.

    python scripts/combine_benchmark.py [--seeds 3] [--keep-search] [-- COMBINE FLAGS]

The other engines run once, and their output is kept in the work folder. Ours runs every time.
"""

import argparse
import json
import re
import sys
from collections.abc import Callable
from pathlib import Path

import other_engines
import polars as pl
import system_packages
from yardstick import HUMAN, ROOT, YARDSTICK, Bench, run, runs_of

from ionsearch.confidence.levels import best_rows
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.candidates import with_hashes
from ionsearch.formats.tables import write_table
from ionsearch.formats.unimod import read_unimod

IONSEARCH = [sys.executable, "-m", "ionsearch"]


def once(folder: Path, make: Callable[[], object]) -> Path:
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        make()
        (folder / "done").touch()
    return folder


def search_with_others(bench: Bench, name: str, fasta: Path, folder: Path) -> dict[str, list[Path]]:
    """Comet and X!Tandem get our decoys. Sage makes its own."""
    if not (both := fasta.with_suffix(".decoys.fasta")).exists():
        run([*IONSEARCH, "decoys", fasta, "--out", both])
    mgf, comet, tandem, sage = (folder / part for part in ("mgf", "comet", "tandem", "sage"))
    once(mgf, lambda: [other_engines.as_mgf(spectra, mgf) for spectra in runs_of(name)])
    runs = sorted(mgf.glob("*.mgf"))
    once(comet, lambda: comet_at_once(runs, both, comet))
    once(tandem, lambda: [other_engines.tandem(spectra, both, tandem) for spectra in runs])
    flags = ["--fasta", fasta, "--out", sage, "--closed", "--threads", 1]
    once(sage, lambda: run([bench.python, YARDSTICK / "sage_search.py", *runs_of(name), *flags]))
    return {
        "Comet": sorted(comet.glob("*.pep.xml")),
        "X!Tandem": sorted(tandem.glob("*.t.xml")),
        "Sage": [sage / "psms.tsv"],
    }


def comet_at_once(runs: list[Path], fasta: Path, folder: Path) -> None:
    """Comet spends its time on the proteins, so it gets all runs as one file, and their names back after."""
    texts = (mgf.read_text().replace("TITLE=", f"TITLE={mgf.stem}|") for mgf in runs)
    (pooled := folder / "pooled.mgf").write_text("".join(texts))
    result = other_engines.comet(pooled, fasta, folder)
    names = re.compile(r'spectrum="pooled(\S+)" spectrumNativeID="([^|]+)\|')
    result.write_text(names.sub(r'spectrum="\2\1" spectrumNativeID="', result.read_text()))


def alone(results: list[Path], table: Path) -> Path:
    """An engine's best PSM of each spectrum, for the judge to hold the competition on its own score."""
    found = pl.concat(read_engine_result(path, read_unimod(None), Journal()).psms for path in results)
    found = with_hashes(found).with_columns(spectrum=pl.struct("run", "spectrum_id").rank("dense"))
    write_table(best_rows(found, "spectrum").with_columns(rank=1), table)
    return table


def measure(bench: Bench, name: str, seed: int, keep_search: bool, flags: list[str]) -> None:
    fasta = bench.make("database", f"trap{seed}.fasta", *HUMAN, "--trap", "--seed", seed)
    folder = bench.work / "combine" / f"{name}{seed}"
    engines, ours = search_with_others(bench, name, fasta, folder), folder / "ionsearch"
    if not (keep_search and (ours / "psms.tsv").exists()):
        run([*IONSEARCH, "search", *runs_of(name), "--fasta", fasta, "--out", ours, "--keep-all"])
    tables = {engine: alone(results, folder / f"{engine}.tsv") for engine, results in engines.items()}
    tables["ionsearch"] = ours / "psms.tsv"
    others = [path for results in engines.values() for path in results]
    for label, results in ("combined, without ionsearch", others), ("combined, all four", [ours, *others]):
        out = folder / label.replace(",", "").replace(" ", "_")
        run([*IONSEARCH, "combine", *results, "--out", out, "--keep-all", *flags])
        tables[label] = out / "psms.tsv"
    for label, table in tables.items():
        verdict = json.loads(run([bench.python, YARDSTICK / "judge.py", table]))
        every = verdict["all_psms"]
        holds = str(every["fdr_holds"] and verdict["first_psms"]["fdr_holds"]).lower()
        cells = [name, seed, label, every["net"], verdict["net_peptides"], every["traps"], holds]
        print("|", " | ".join(map(str, cells)), "| {} : {} |".format(*verdict["traps_per_decoy"]), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("flags", nargs="*", help="for combine, after --")
    parser.add_argument("--sets", default="hek293,hela_low")
    parser.add_argument("--seeds", type=int, default=1, help="sets of entrapment sequences")
    parser.add_argument("--keep-search", action="store_true", help="do not repeat our own search")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument("--python", type=Path, help="of an environment that has the yardstick's needs")
    args = parser.parse_args()
    if missing := system_packages.install(other_engines.PROGRAMS):
        sys.exit(f"error: install Debian's {' and '.join(missing)}")
    bench = Bench(args.work, args.python)
    print(
        "| set | seed | engine | net PSMs | net peptides | entrapment hits | fdr_holds "
        "| all entrapment hits : decoys |"
    )
    print("| --- " * 8 + "|")
    for name in args.sets.split(","):
        for seed in range(1, args.seeds + 1):
            measure(bench, name, seed, args.keep_search, args.flags)


if __name__ == "__main__":
    main()
