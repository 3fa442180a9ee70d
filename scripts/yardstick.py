"""Measure ionsearch against Sage, with the inputs and the judge of the yardstick beside the checkout.

    python scripts/yardstick.py matches [--seeds 5] [--sage] [-- SEARCH FLAGS]
    python scripts/yardstick.py names [--seeds 5] [-- SEARCH FLAGS]
    python scripts/yardstick.py speed
    python scripts/yardstick.py variable-mods

The yardstick's own environment and the inputs are made once, in build/yardstick.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import polars as pl
from name_errors import NameErrors

from ionsearch.formats.tables import read_table

ROOT = Path(__file__).resolve().parents[1]
YARDSTICK, DATA = ROOT.parent / "shared" / "yardstick", ROOT.parent / "shared" / "data"
HUMAN = [DATA / "fasta" / "human.fasta.gz", DATA / "fasta" / "crap.fasta.gz"]
PACKAGES = ["sagepy==0.4.6", "numpy", "pyteomics", "pyopenms", "psims", "lxml"]
REAL_SETS = ["hek293", "hela_low", "qtof"]
NAME_SETS = ["hard", "reagents", "names"]
BULK_SPECTRA = 20_000
VARIABLE_MODS = [
    *(f"--variable-mod={rule}" for rule in ("Oxidation@M", "Phospho@STY", "Acetyl@Protein N-term")),
    "--max-variable-mods=3",
]

Command = list[str | int | Path]


class Bench:
    def __init__(self, work: Path, python: Path | None) -> None:
        self.work, self.python = work, python or work / "venv" / "bin" / "python"
        work.mkdir(parents=True, exist_ok=True)
        if not self.python.exists():
            run([sys.executable, "-m", "venv", work / "venv"])
            run([self.python, "-m", "pip", "install", *PACKAGES])

    def make(self, what: str, name: str, *arguments: str | int | Path) -> Path:
        script = "make_forms.py" if what in (*NAME_SETS, "labelled") else "make_inputs.py"
        if not (path := self.work / name).exists():
            run([self.python, YARDSTICK / script, what, path, *arguments])
        return path

    def command(self, engine: str, spectra: list[Path], fasta: Path, out: str = "") -> Command:
        start: Command = [sys.executable, "-m", "ionsearch", "search"]
        if engine == "sage":
            start = [self.python, YARDSTICK / "sage_search.py"]
        return [*start, *spectra, "--fasta", fasta, "--out", self.work / (out or engine)]

    def judge(self, engine: str, name: str, seed: int, flags: list[str]) -> dict:
        if name == "planted":
            folder = self.make(
                "plant", f"planted{seed}", DATA / "library/test.mgf.gz", *HUMAN, "--seed", seed
            )
            spectra, fasta, truth = (
                [folder / "planted.mgf"],
                folder / "planted.fasta",
                [f"--truth={folder}/truth.tsv"],
            )
        else:
            fasta = self.make("database", f"trap{seed}.fasta", *HUMAN, "--trap", "--seed", seed)
            spectra, truth = runs_of(name), []
        if name == "tmt":
            spectra, flags = [DATA / "runs/tmt/iprg2013.mgf"], [*flags, "--label=tmt"]
        run([*self.command(engine, spectra, fasta), *flags])
        return json.loads(run([self.python, YARDSTICK / "judge.py", self.work / engine / "psms.tsv", *truth]))


def sure_sites(psms: Path, truth: Path) -> pl.Series:
    """For each planted modification that is placed with a probability of 0.95 or more: is it right?"""
    found = read_table(psms).filter(~pl.col("is_decoy"), pl.col("q_value") <= 0.01, rank=1)
    both = found.join(pl.read_csv(truth, separator="\t"), on="spectrum_id", suffix="_planted")
    peptide, planted = (pl.col(name).str.replace_all("I", "L") for name in ("peptide", "peptide_planted"))
    is_right = (peptide == planted) & (
        pl.col("modification_site").clip(1) == pl.col("modification_site_planted")
    )
    return both.filter(pl.col("site_probability") >= 0.95).select(is_right).to_series()


def runs_of(name: str) -> list[Path]:
    return sorted((DATA / "runs" / name).iterdir())


def run(command: Command) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def measure(command: Command) -> tuple[float, float]:
    """Seconds and peak gigabytes of a whole process."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def count_psms(bench: Bench, engine: str, sets: list[str], seeds: int, flags: list[str]) -> None:
    print("| set | seed | net first PSMs | net peptides | entrapment, first and all | fdr_holds | planted |")
    print("| --- " * 7 + "|")
    verdicts = []
    for name in sets:
        for seed in range(1, seeds + 1):
            verdict = bench.judge(engine, name, seed, flags)
            first, every = verdict["first_psms"], verdict["all_psms"]
            verdicts.append(verdict)
            planted = verdict.get("planted")
            shares = (
                f"{planted['all']['peptide']:.1%} peptide, {planted['changed']['form']:.1%} form"
                if planted
                else ""
            )
            if planted and engine == "ionsearch":
                sure = sure_sites(
                    bench.work / engine / "psms.tsv", bench.work / f"planted{seed}" / "truth.tsv"
                )
                shares += f", {(~sure).sum()} of {len(sure)} sure sites wrong"
            holds = first["fdr_holds"] and every["fdr_holds"]
            cells = [name, seed, first["net"], verdict["net_peptides"], f"{first['traps']}, {every['traps']}"]
            print("|", " | ".join(map(str, [*cells, str(holds).lower(), shares])), "|", flush=True)
    print_pooled_fdp(verdicts)


def print_pooled_fdp(verdicts: list[dict]) -> None:
    for ranks in ("first_psms", "all_psms"):
        hits, psms = (sum(verdict[ranks][count] for verdict in verdicts) for count in ("traps", "accepted"))
        print(f"pooled fdp of {ranks}: {2 * hits / max(psms, 1):.2%} ({hits} entrapment hits in {psms})")


def check_names(bench: Bench, seeds: int, flags: list[str]) -> None:
    # The judge takes its masses from the Unimod of the yardstick's environment, not from ours.
    ask = "import sys; sys.path.insert(0, sys.argv[1]); import make_forms; print(make_forms.UNIMOD_XML)"
    errors = NameErrors(YARDSTICK, Path(run([bench.python, "-c", ask, YARDSTICK]).strip()))
    human, verdicts = bench.make("database", "human.fasta", *HUMAN), []

    def search(out: str, spectra: list[Path], fasta: Path, *more: str | Path) -> Path:
        run([*bench.command("ionsearch", spectra, fasta, out), *more, *flags])
        return bench.work / out / "psms.tsv"

    for seed in range(1, seeds + 1):
        for name in ("hard", "reagents"):
            folder = bench.make(name, f"{name}{seed}", DATA / "library/test.mgf.gz", *HUMAN, "--seed", seed)
            psms = search(f"searched/{folder.name}", [folder / "spectra.mgf"], folder / "proteins.fasta")
            errors.add_simulated(name, psms, folder / "truth.tsv")
            verdicts.append(json.loads(run([bench.python, YARDSTICK / "judge.py", psms])))
        twins = bench.make("names", f"twins{seed}.xml", "--seed", seed)
        spectra = [*runs_of("hek293"), *runs_of("hela_low")]
        errors.add_real(search(f"searched/{twins.stem}", spectra, human, "--unimod", twins))
    errors.print_figures()
    print_pooled_fdp(verdicts)
    errors.draw(ROOT / "docs" / "names.png")


def timed(bench: Bench, engine: str, spectra: Path, fasta: Path, *flags: str) -> tuple[float, float]:
    seconds, memory = measure([*bench.command(engine, [spectra], fasta), "--threads", 2, *flags])
    summary = bench.work / engine / "summary.json"
    stages = json.loads(summary.read_text())["seconds"] if engine == "ionsearch" else ""
    print(f"  {engine}: {seconds:.1f} s, {memory:.2f} GB {stages}", flush=True)
    return seconds, memory


def timing_inputs(bench: Bench) -> tuple[Path, Path]:
    """`run` and `bulk`. The kernels are compiled meanwhile."""
    human, yeast = [*runs_of("hek293"), *runs_of("hela_low")], runs_of("yeast")
    fasta = DATA / "fasta" / "crap.fasta.gz"
    run([*bench.command("ionsearch", human[:1], fasta), *VARIABLE_MODS])
    return (
        bench.make("run", "run.mzML", BULK_SPECTRA, *human, *yeast * 3),
        bench.make("bulk", "bulk.mgf", BULK_SPECTRA, *human),
    )


def time_engines(bench: Bench) -> None:
    fasta, (mzml, bulk) = bench.make("database", "human.fasta", *HUMAN), timing_inputs(bench)
    for name, spectra, *flags in ("run, open", mzml), ("run, closed", mzml, "--closed"), ("bulk, open", bulk):
        # A short run feels the machine's moods more than a long one, so ours is a median, taken around Sage.
        ours = [timed(bench, "ionsearch", spectra, fasta, *flags)]
        sage = timed(bench, "sage", spectra, fasta, *flags)
        ours += [timed(bench, "ionsearch", spectra, fasta, *flags) for _ in range(2)]
        seconds, memory = map(median, zip(*ours, strict=True))
        print(f"{name}: {sage[0] / seconds:.1f} times Sage's speed, in {memory / sage[1]:.2f} of its memory")


def time_variable_mods(bench: Bench) -> None:
    fasta = bench.make("database", "trap1.fasta", *HUMAN, "--trap", "--seed", 1)
    mzml, _ = timing_inputs(bench)
    plain, more = (timed(bench, "ionsearch", mzml, fasta, *flags) for flags in ([], VARIABLE_MODS))
    print(f"{more[0] / plain[0]:.2f} times the time, and {more[1] / plain[1]:.2f} times the memory")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["matches", "names", "speed", "variable-mods"])
    parser.add_argument("flags", nargs="*", help="for the search, after --")
    parser.add_argument("--sets", default=",".join(["planted", *REAL_SETS]), help="or tmt")
    parser.add_argument("--seeds", type=int, default=1, help="draws of each set's random parts")
    parser.add_argument("--sage", action="store_true", help="count Sage's PSMs, not ours")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument(
        "--python", type=Path, help="of an environment that already has the yardstick's needs"
    )
    args = parser.parse_intermixed_args()
    bench = Bench(args.work, args.python)
    if args.what == "speed":
        time_engines(bench)
    elif args.what == "variable-mods":
        time_variable_mods(bench)
    elif args.what == "names":
        check_names(bench, args.seeds, args.flags)
    else:
        count_psms(bench, "sage" if args.sage else "ionsearch", args.sets.split(","), args.seeds, args.flags)


if __name__ == "__main__":
    main()
