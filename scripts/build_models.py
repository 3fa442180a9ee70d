"""Rebuild models/ from the public data with `ionsearch train`, and credit the sources in the card."""

import argparse
import csv
import shutil
import sys
import tempfile
from pathlib import Path

from ionsearch import InputError, TrainSettings, train
from ionsearch.cli.progress import ConsoleJournal
from ionsearch.cli.summary import show_training
from ionsearch.report.model_card import CARD

ROOT = Path(__file__).resolve().parents[1]

# Named one by one: the licence of some other files, such as runs/tmt/iprg2013.mgf, keeps them out.
LIBRARIES = ("library/train.mgf.gz", "intensity/rpe1_phospho.mgf.gz", "intensity/milk_velos.mgf.gz")
RETENTION = tuple(
    f"retention/{name}.csv.gz" for name in ("rosenberger", "proteometools", "modified", "nagaraj")
)
TEST = "library/test.mgf.gz"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=ROOT / "models")
    parser.add_argument("--threads", type=int, default=0, help="0 for all cores")
    options = parser.parse_args()

    sources = credits(options.data / "SOURCES.tsv")
    settings = TrainSettings(from_scratch=True, max_spectra=150_000, threads=options.threads)
    with tempfile.TemporaryDirectory() as scratch, ConsoleJournal() as journal:
        result = train(
            [options.data / name for name in LIBRARIES],
            settings,
            out=scratch,
            test=options.data / TEST,
            retention=[options.data / name for name in RETENTION],
            journal=journal,
        )
        with (result.folder / CARD).open("a", encoding="utf-8", newline="\n") as card:
            card.write(sources)
        options.out.mkdir(parents=True, exist_ok=True)
        for file in result.folder.glob("[!.]*"):
            shutil.copyfile(file, options.out / file.name)
    show_training(result.metrics, options.out)


def credits(path: Path) -> str:
    with path.open(encoding="utf-8", newline="") as table:
        sources = list(csv.DictReader(table, delimiter="\t"))
    lines = ["| file | source | commit | licence of the source |", "| --- | --- | --- | --- |"]
    for name in LIBRARIES + RETENTION:
        if not (own := [row for row in sources if name in row["file"].split(", ")]):
            raise InputError(f"does not say where {name} comes from", path)
        for row in own:
            link = f"[{row['source']}](https://github.com/{row['source']})"
            lines.append(f"| {Path(name).name} | {link} | {row['version']} | {row['licence of source']} |")
    return (
        "\n## Sources\n\nThe peptides are those that the sources assigned. `python scripts/build_models.py` "
        "rebuilds this folder; docs/training.md describes the models and their limits.\n\n"
        + "\n".join(dict.fromkeys(lines))
        + "\n"
    )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
