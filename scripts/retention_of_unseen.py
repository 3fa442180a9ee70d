"""Leave each modification out of training, and compare its retention error with that of ignoring it."""

import argparse
from pathlib import Path

import numpy as np

from ionsearch.core.arrays import Bools
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.retention import read_retention
from ionsearch.formats.unimod import read_unimod
from ionsearch.predict.retention.model import predict_retention
from ionsearch.predict.retention.training import RetentionTable, train_retention

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FEWEST_ROWS = 50
FIXED_MASS = 57.02  # nearly every cysteine has it, so it cannot be left out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, nargs="?", default=DATA / "retention" / "modified.csv.gz")
    table = read_retention(parser.parse_args().table, read_unimod(), Journal())
    shifts, lower = table.forms.shift.round(2), []
    print("median absolute error, in the table's unit\n    mass   rows  predicted  ignored")
    for mass in sorted(set(shifts.tolist()) - {0.0, FIXED_MASS}):
        sites = shifts == mass
        has_it = np.logical_or.reduceat(sites, table.forms.offsets[:-1])
        if has_it.sum() >= FEWEST_ROWS:
            predicted, ignored = errors(table, sites, has_it)
            lower.append(predicted < ignored)
            print(f"{mass:+8.2f} {has_it.sum():6} {predicted:10.2f} {ignored:8.2f}", flush=True)
    print(f"lower for {sum(lower)} of {len(lower)}")


def errors(table: RetentionTable, sites: Bools, has_it: Bools) -> tuple[float, float]:
    """With the modification and without, from a model that saw neither it nor its peptides."""
    peptides = np.char.replace(table.peptides, "I", "L")
    seen = np.flatnonzero(~np.isin(peptides, peptides[has_it]))
    training = RetentionTable([table.peptides[row] for row in seen], table.forms.take(seen), table.time[seen])
    model = train_retention([training])
    without = table.forms._replace(
        shift=table.forms.shift * ~sites, atoms=table.forms.atoms * ~sites[:, None]
    )
    # A model of one table predicts its times in standard units.
    predicted, ignored = (
        training.time.mean() + training.time.std() * predict_retention(forms, model) - table.time
        for forms in (table.forms, without)
    )
    return float(np.median(abs(predicted[has_it]))), float(np.median(abs(ignored[has_it])))


if __name__ == "__main__":
    main()
