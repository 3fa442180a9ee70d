"""Measure the error rate and the calibration of the PEP by entrapment, for docs/validation.md."""

import argparse
from pathlib import Path

import polars as pl

import ionsearch
from ionsearch.evaluation.entrapment import Design, estimate

SAMPLES = ("hek293", "hela_low")
THRESHOLDS = (0.01, 0.05, 0.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds runs/ and fasta/")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep each sample's results in a folder under this one")
    args = parser.parse_args()

    settings = ionsearch.ValidateSettings(repeats=args.repeats, threads=args.threads, keep_all=True)
    fasta = [args.data / "fasta" / name for name in ("human.fasta.gz", "crap.fasta.gz")]
    results = {
        sample: ionsearch.validate(
            args.data / "runs" / sample, fasta, settings, out=args.out and args.out / sample
        )
        for sample in SAMPLES
    }
    print_levels(results)
    print_names(results)
    print_calibration(
        pl.concat(found.psms.with_columns(sample=pl.lit(name)) for name, found in results.items())
    )


def print_levels(results: dict[str, ionsearch.ValidateResult]) -> None:
    print("| sample | level | accepted at 1% | entrapment hits | combined | paired | verdict |")
    print("| --- " * 7 + "|")
    for sample, result in results.items():
        for level in ("psm", "peptide", "protein"):
            row = "| {accepted:,} | {traps} | {combined:.2%} | {paired:.2%} | {verdict} |"
            print(f"| {sample} | {level}", row.format(**result.summary[level]))


def print_names(results: dict[str, ionsearch.ValidateResult]) -> None:
    print("\n| sample | check | names at 1% | hits | combined | 95% interval | verdict |")
    print("| --- " * 7 + "|")
    for sample, result in results.items():
        for check in ("by_twins", "by_entrapment"):
            found = result.summary["names"][check]
            low, high = found["intervals"]["combined"]
            counts = "| {accepted:,} | {traps} | {combined:.2%} |".format(**found)
            print(f"| {sample} | `{check}` {counts} {100 * low:.1f} to {high:.1%} | {found['verdict']} |")


def print_calibration(psms: pl.DataFrame) -> None:
    psms = psms.with_columns(cluster=pl.format("{} {} {}", "sample", "repeat", "peptide"))
    print(
        "\n| q-value | PSMs | entrapment hits | combined | 95% interval "
        "| summed PEP over twice the entrapment hits |"
    )
    print("| --- " * 6 + "|")
    for threshold in THRESHOLDS:
        found = estimate(psms, threshold, Design(ratio=1, is_paired=False))
        rate, low, high, _ = found.combined
        expected = psms.filter(pl.col("q_value") <= threshold)["pep"].sum()
        calibration = f"{expected / (2 * found.traps):.2f}" if found.traps else "no entrapment hits"
        print(
            f"| {threshold:.0%} | {found.accepted:,} | {found.traps:,} | {rate:.2%} "
            f"| {100 * low:.2f} to {high:.2%} | {calibration} |"
        )


if __name__ == "__main__":
    main()
