"""A benchmark as tables and as one page that needs no network. Every number comes from benchmark.json."""

import base64
from collections.abc import Mapping
from typing import Any

from ionsearch.report.benchmark_plots import plots
from ionsearch.report.page import Table, render

Summary = Mapping[str, Any]

NOT_KNOWN = "n/a"


def page(summary: Summary) -> str:
    return render(
        "benchmark.html",
        **summary,
        spectra=sum(run["spectra"] for run in summary["runs"]),
        results=result_table(summary),
        entrapment=entrapment_table(summary),
        correlation=correlation_table(summary),
        caveats=caveats(summary),
        plots={name: base64.b64encode(image).decode() for name, image in plots(summary).items()},
    )


def result_table(summary: Summary) -> Table:
    rows = []
    for one in summary["engines"]:
        memory = one["peak_memory_bytes"] and one["peak_memory_bytes"] / 1e6
        counts = (one[level]["accepted"] for level in ("psms", "peptides"))
        cost = _cell(one["seconds"], ",.1f"), _cell(memory, ",.0f")
        rows.append([one["name"], *cost, *map(_cell, counts), _cell(one["psms"]["fdp"], ".1%")])
        if lower := one["lower_ranks"]:
            added = (f"+{count:,}" for count in (lower["psms"]["accepted"], lower["added_peptides"]))
            rows.append(["  lower ranks", "", "", *added, _cell(lower["psms"]["fdp"], ".1%")])
    return Table(["Engine", "Seconds", "Peak MB", "PSMs", "Peptides", "False by entrapment"], rows)


def entrapment_table(summary: Summary) -> Table:
    rows = []
    for one in summary["engines"]:
        levels = {"PSMs": one["psms"], "peptides": one["peptides"]}
        if one["lower_ranks"]:
            levels["lower ranks"] = one["lower_ranks"]["psms"]
        for word, found in levels.items():
            if found["fdp_interval"]:
                low, high = found["fdp_interval"]
                counts = (_cell(found[key]) for key in ("accepted", "traps", "net"))
                rates = f"{found['fdp']:.1%}", f"{100 * low:.1f} to {high:.1%}"
                rows.append([f"{one['name']}, {word}", *counts, *rates])
    return Table(["", "Accepted", "Entrapment", "Net", "False", "95% interval"], rows)


def correlation_table(summary: Summary) -> Table:
    def cells(found: Mapping[str, Any]) -> tuple[str, str]:
        return _cell(found["psms"]), _cell(found["median"], ".2f")

    rows = [
        [one["name"], *cells(one["correlation"]["shared"]), *cells(one["correlation"]["alone"])]
        for one in summary["engines"]
    ]
    return Table(["Engine", "Shared PSMs", "Median r", "Its alone", "Median r"], rows)


def caveats(summary: Summary) -> list[str]:
    said = []
    for one in summary["engines"]:
        if one["source"] == "finished":
            said.append(
                f"{one['name']} is finished output: it has no time, memory or entrapment sequences, "
                "and its settings and proteins may differ."
            )
        if one["accepted_by"] == "own filter":
            said.append(f"{one['name']} holds no decoys, so it is counted by its own filter.")
        elif one["engine"] == "MSFragger":
            said.append(f"{one['name']} is ranked by its expectation value, without rescoring.")
        if one["curve"] and not (one["psms"]["accepted"] and one["peptides"]["accepted"]):
            said.append(
                f"{one['name']} shows 0 because at least {1 / summary['fdr']:,.0f} good entries are needed "
                "for any to pass; give more spectra or a higher --fdr."
            )
    return said


def _cell(value: float | None, style: str = ",") -> str:
    return NOT_KNOWN if value is None else format(value, style)
