"""Rebuild models/ from library/train.mgf.gz, and measure the result on library/test.mgf.gz."""

import argparse
import hashlib
import json
import sys
import time
from pathlib import Path

import numpy as np

from ionsearch.errors import InputError
from ionsearch.formats.library import read_library
from ionsearch.formats.models import read_models, write_models
from ionsearch.journal import Journal
from ionsearch.predict.library import Annotated
from ionsearch.predict.tag_recall import tag_precision, tag_recall
from ionsearch.predict.tag_training import FINE, TagTraining, lessons_of, roughened, train_tags
from ionsearch.predict.tags import TagModels, rank_tags

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=ROOT / "models")
    parser.add_argument("--threads", type=int, default=0, help="0 for all cores")
    parser.add_argument(
        "--validate",
        type=Path,
        metavar="DIR",
        help="to choose settings: hold out a fifth of train, and write to DIR",
    )
    options = parser.parse_args()

    journal = Journal()
    train = read_library(options.data / "library" / "train.mgf.gz", journal)
    if options.validate:
        test = [spectrum for spectrum in train if is_held_out(spectrum)]
        train = [spectrum for spectrum in train if not is_held_out(spectrum)]
    else:
        test = read_library(options.data / "library" / "test.mgf.gz", journal)
    for (source, reason), count in journal.skipped.items():
        print(f"{source}: skipped {count} {reason}")

    out = options.validate or options.out
    with journal.stage("training"):
        write_models(out, train_tags(train, TagTraining(threads=options.threads)))
    models = read_models(out).tags
    rough = roughened(test, np.random.default_rng(0))
    metrics = {
        **tag_recall(test, models),
        **tag_precision(test, models),
        "roughened": tag_recall(rough, models),
    }
    text = json.dumps(metrics, indent=2) + "\n"
    (out / "metrics.json").write_text(text, "utf-8")
    print(f"Trained on {len(train)} spectra in {journal.seconds['training']:.0f} s. On {len(test)} others:")
    print(text, end="")
    print(f"Ranking takes {milliseconds_a_precursor(test, models):.3f} ms of one core a precursor.")


def is_held_out(spectrum: Annotated) -> bool:
    return hashlib.sha256(spectrum.peptide.replace("I", "L").encode()).digest()[0] % 5 == 0


def milliseconds_a_precursor(library: list[Annotated], models: TagModels) -> float:
    lessons = list(lessons_of(library, FINE))
    start = time.thread_time()
    for lesson in lessons:
        rank_tags(lesson.ions, lesson.precursors, lesson.space, models, lesson.tolerance, 50)
    return (time.thread_time() - start) * 1000 / len(library)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
