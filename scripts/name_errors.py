"""Pool the yardstick's verdicts on the names of modifications, and draw claimed against measured error."""

import importlib
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

LARGEST_Q_VALUE = 0.1
REAL = "real runs (lower bound, by false twins)"


class NameErrors:
    def __init__(self, yardstick: Path, unimod: Path) -> None:
        # The judge's command line knows one threshold only, and the curves need its verdict on each PSM.
        sys.path.append(str(yardstick))
        self.judge = importlib.import_module("judge_forms")
        self.unimod = unimod
        self.cases: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self.real: list[dict[str, int]] = []
        # For each curve, every name's q-value and how many false names it stands for.
        self.names: dict[str, list[tuple[float, int]]] = defaultdict(list)

    def add_simulated(self, name: str, psms: Path, truth: Path) -> None:
        for case, row in self.judge.judge_forms(psms, truth, self.unimod).items():
            self.cases[name, case].update(row | {"placed": round(row["placed"] * row["spectra"])})
        known = {row["spectrum_id"]: row for row in self.judge.read(truth)}
        masses = self.judge.unimod_masses(self.unimod)
        for q_value, row in self.modified(psms):
            if row["rank"] == "1":
                is_named, _ = self.judge.agrees(row, known[row["spectrum_id"]], masses)
                self.names[f"{name} (simulated)"].append((q_value, not is_named))

    def add_real(self, psms: Path) -> None:
        self.real.append(self.judge.trap_names(psms))
        for q_value, row in self.modified(psms):
            if row["match_type"] != "unnamed":
                self.names[REAL].append((q_value, 2 * ("trap " in row["peptidoform"])))

    def modified(self, psms: Path) -> list[tuple[float, dict[str, str]]]:
        rows = filter(self.judge.is_unexpected, self.judge.accepted(self.judge.read(psms)))
        return [(float(row["modification_q_value"] or 0), row) for row in rows]

    def measured(self, curve: str, threshold: float) -> float:
        false = [count for q_value, count in self.names[curve] if q_value <= threshold]
        return sum(false) / len(false) if false else np.nan

    def print_figures(self) -> None:
        print("| set | case | spectra | placed | wrong claims |")
        print("| --- " * 5 + "|")
        for (name, case), n in self.cases.items():
            wrong = f"{n['wrong_claims']} of {n['claims']} ({n['wrong_claims'] / max(n['claims'], 1):.1%})"
            print(f"| {name} | {case} | {n['spectra']} | {n['placed'] / n['spectra']:.1%} | {wrong} |")
        named, twins = ([row[count] for row in self.real] for count in ("named", "traps"))
        print(f"real runs, by seed: {named} PSMs with a claimed name, and {twins} twins among them")
        for curve in self.names:
            errors = (f"{self.measured(curve, q):.1%} at {q:.0%}" for q in (0.01, 0.05, LARGEST_Q_VALUE))
            print(f"false names, {curve}: {', '.join(errors)}")

    def draw(self, path: Path) -> None:
        figure = Figure(figsize=(6, 4.2), layout="constrained")
        axes, thresholds = figure.subplots(), np.linspace(0, LARGEST_Q_VALUE, 101)[1:]
        for curve in self.names:
            axes.plot(thresholds, [self.measured(curve, q) for q in thresholds], label=curve)
        axes.axline((0, 0), slope=1, color="grey", linestyle="--", linewidth=1, label="as claimed")
        axes.set(xlabel="claimed error (modification_q_value)", ylabel="measured error of names")
        axes.set(xlim=(0, LARGEST_Q_VALUE), ylim=(0, max(LARGEST_Q_VALUE, axes.get_ylim()[1])))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left")
        figure.savefig(path, dpi=110)
