"""What a command prints on standard output when it is done."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from rich import box
from rich.table import Column, Table

from ionsearch.cli.progress import plain_console
from ionsearch.cli.text import counted, printable
from ionsearch.tables.summary import counted_as, detection_line

MODIFICATIONS_SHOWN = 10
LOCALISED_SHOWN = 4
FEATURES_SHOWN = 5
PROTEOFORMS_SHOWN = 10
FEW_SPECTRA = 50  # with no more, every proteoform is shown


def show_search(
    summary: Mapping[str, Any],
    modifications: pl.DataFrame,
    out: Path,
    proteoforms: pl.DataFrame | None = None,
) -> None:
    for subject, found in summary.get("detected", {}).items():
        if not found["changes_default"]:  # the others were notices
            _say(detection_line(subject, found))
    _say(f"Searched {_yield(summary)}")
    kinds = sorted(summary["match_types"].items(), key=lambda kind: -kind[1])
    if listed := ", ".join(f"{count:,} {name}" for name, count in kinds if count):
        _say(f"PSMs by type: {listed}.")
    for kind, count in summary["known_forms"].items():
        _say(f"{counted(count, 'PSM holds', 'PSMs hold')} a known {kind}; see their known_q_value.")
    _show_skipped(summary)
    if summary["notices"]:
        _say(f"See the {counted(len(summary['notices']), 'notice')} above or in summary.json.")
    if proteoforms is not None and proteoforms.height:
        _show_proteoforms(proteoforms, summary)
    sure = modifications.filter(pl.col("psms") > 0)
    if sure.height:
        _show_table(
            [
                Column("Commonest modifications", overflow="fold"),
                _right("Mass"),
                "Residues",
                _right("PSMs"),
                _right("Peptides" if proteoforms is None else "Sequences"),
            ],
            map(_modification_cells, sure.head(MODIFICATIONS_SHOWN).iter_rows(named=True)),
        )
    if unsure := (names := summary["modification_names"])["unsure"]:
        _say(
            f"Modification names: {names['sure']:,} pass {100 * summary['fdr']:g}% FDR; {unsure:,} more "
            f"{'is' if unsure == 1 else 'are'} unsure, and listed apart in modifications.tsv."
        )
    _show_glycans(summary)
    if read := summary.get("de_novo"):
        _say(f"De novo: {_readings(read)}. Of those peptides, {read['in_no_protein']:,} are in no protein.")
    if placed := summary["site_localisation"][:LOCALISED_SHOWN]:
        counts = ", ".join(
            f"{row['localised']:,} of {row['sites']:,} {row['modification']}" for row in placed
        )
        _say(f"Sites placed at a false localisation rate of {100 * summary['fdr']:g}%: {counts}.")
    _show_where(out)


def show_de_novo(summary: Mapping[str, Any], out: Path) -> None:
    _say(f"Sequenced {counted(summary['spectra'], 'spectrum', 'spectra')}: {_readings(summary['de_novo'])}.")
    _show_skipped(summary)
    _say(f"Results are in {out}; start with denovo.tsv, sorted by probability.")


def _readings(counts: Mapping[str, Any]) -> str:
    return (
        f"{counted(counts['readings'], 'reading')}, {counts['confident']:,} with a probability of "
        f"{counts['least_probability']:g} or more ({counted(counts['confident_peptides'], 'peptide')})"
    )


def show_benchmark(summary: Mapping[str, Any], page: Path) -> None:
    from ionsearch.report.benchmark import caveats, correlation_table, result_table

    spectra = counted(sum(run["spectra"] for run in summary["runs"]), "spectrum", "spectra")
    _say(f"Compared on {spectra}, at {100 * summary['fdr']:g}% FDR.")
    _show_skipped(summary)
    for headings, rows in result_table(summary), correlation_table(summary):
        _show_table([headings[0], *map(_right, headings[1:])], rows)
    for caveat in caveats(summary):
        _say(caveat)
    _say(f"The plots are in {page}")


def show_rescoring(summary: Mapping[str, Any], out: Path) -> None:
    _say(f"Rescored {_yield(summary)}")
    _show_skipped(summary)
    weights = sorted(summary["score"]["weights"].items(), key=lambda item: -abs(item[1]))[:FEATURES_SHOWN]
    if weights:
        heading = f"Weightiest features ({summary['score']['method']})"
        _show_table([heading, _right("Weight")], [(name, f"{weight:.3f}") for name, weight in weights])
    _show_where(out)


def show_combining(summary: Mapping[str, Any], psms: pl.DataFrame, out: Path) -> None:
    _say(f"Combined {_yield(summary)}")
    _show_skipped(summary)
    accepted = psms.filter(~pl.col("is_decoy"), pl.col("q_value") <= summary["fdr"])["engines"].fill_null("")
    rows = [
        (name, engine["spectra"], accepted.str.split(";").list.contains(name).sum(), (accepted == name).sum())
        for engine in summary["engines"]
        for name in [engine["engine"]]
    ]
    _show_table(["Engine", *map(_right, ["Spectra", "Accepted PSMs it ranked first", "It alone"])], rows)
    _show_where(out)


def show_quantities(summary: Mapping[str, Any], out: Path) -> None:
    samples = counted(len(summary["samples"]), "channel" if summary["label"] else "run")
    _say(
        f"Quantified {counted(summary['peptidoforms'], 'peptidoform')}, {counted(summary['sites'], 'site')} "
        f"and {counted(summary['proteins'], 'protein')} in {samples}, by {summary['quantity']}."
    )
    if unsure := summary["unsure_peptidoforms"]:
        _say(
            f"Left out for an unsure modification: {counted(unsure, 'peptidoform')}, "
            "whose intensities are in ion_quant.tsv."
        )
    if unplaced := summary["unlocalised_sites"]:
        _say(f"Left out for a probability under --min-site-probability: {counted(unplaced, 'site')}.")
    for pair in (summary["channels"] or {}).get("mixing", []):
        _say(
            f"In {pair['run']}, the raw {pair['channel']}/{pair['reference']} ratio is "
            f"{pair['median_ratio']:.3g}, as the median of {counted(pair['ions'], 'ion')}."
        )
    if summary["transfers"]:
        _say(f"{summary['transfers']:,} of {summary['ions']:,} peaks were matched between runs.")
    _show_skipped(summary)
    if summary["comparisons"]:
        _say(
            f"Replicates: {', '.join(f'{count} of {name}' for name, count in summary['replicates'].items())}."
        )
        _say(f"Changes at {100 * summary['fdr']:g}% FDR:")
        rows = [
            (
                f"{row['condition']} against {row['reference']}",
                row["level"],
                row["tested"],
                row["up"],
                row["down"],
            )
            for row in summary["comparisons"]
        ]
        _show_table(["Comparison", "Level", *map(_right, ["Tested", "Up", "Down"])], rows)
    elif not summary["design"]:
        _say("To compare conditions, give --design a table of run, condition and replicate.")
    _show_where(out)


def show_ratio_check(tests: pl.DataFrame, fdr: float, table: Path) -> None:
    counts = tests.group_by("only_in", maintain_order=True).agg(
        tested=pl.col("p_value").count(), differing=(pl.col("q_value") <= fdr).sum()
    )
    _show_table(
        ["PSMs only in", _right("Tests"), _right(f"Differing at {100 * fdr:g}% FDR")], counts.iter_rows()
    )
    _say("Where many tests differ, those PSMs are likely to be worse than the shared ones.")
    _say(f"Each test is in {table}")


def show_training(metrics: Mapping[str, Any], out: Path) -> None:
    from ionsearch.report.model_card import FIGURE_HEADINGS, figure_rows

    _show_skipped(metrics)
    _show_table([*FIGURE_HEADINGS[:2], *map(_right, FIGURE_HEADINGS[2:])], figure_rows(metrics))
    _say(f"The models and their card are in {out}; give that folder to `ionsearch search --models`.")


def show_validation(summary: Mapping[str, Any], out: Path) -> None:
    from ionsearch.report.entrapment import FIGURE_HEADINGS, figure_rows

    _show_skipped(summary)
    _show_table(
        [FIGURE_HEADINGS[0], *map(_right, FIGURE_HEADINGS[1:])], figure_rows(summary), summary["top_down"]
    )
    if summary["repeats"] > 1:
        _say(f"Counts are summed over {summary['repeats']} sets of entrapment sequences.")
    _say(summary["explanation"])
    _say(f"The plot and the figures are in {out}")


def show_modifications(found: pl.DataFrame) -> None:
    _show_table(
        [
            Column("Name", overflow="fold"),
            _right("Unimod"),
            _right("Mass"),
            "Formula",
            "Sites",
            "Description",
        ],
        [(name, str(number), f"{mass:+.5f}", *rest) for name, number, mass, *rest in found.iter_rows()],
    )


def show_planted(comparison: pl.DataFrame) -> None:
    _show_table(
        ["Planted", *map(_right, ["Spectra", "Right peptide", "Right in full", "Wrong peptide"])],
        comparison.select(
            "planted", "spectra", "right_peptide", "right_in_full", "wrong_peptide"
        ).iter_rows(),
    )
    _say('"In full" adds the type, name, mass and site of the change.')
    _say("This sample is simulated: it shows the method, not the yield on real data.")


def _show_proteoforms(proteoforms: pl.DataFrame, summary: Mapping[str, Any]) -> None:
    from ionsearch.report.proteoforms import HEADINGS, caveat, proteoform_cells

    shown = proteoforms if summary["spectra"] <= FEW_SPECTRA else proteoforms.head(PROTEOFORMS_SHOWN)
    _show_table(
        [*(Column(heading, overflow="fold") for heading in HEADINGS[:3]), *map(_right, HEADINGS[3:])],
        # A terminal has room only for the last part of a name such as sp|P02144|MYG_HUMAN.
        (
            proteoform_cells(row, row["protein"].rstrip("|").rpartition("|")[2])
            for row in shown.iter_rows(named=True)
        ),
        is_tight=True,
    )
    if more := proteoforms.height - shown.height:
        _say(f"proteoforms.tsv has {more:,} more.")
    if warning := caveat(proteoforms, summary["fdr"]):
        _say(warning)


def _show_glycans(summary: Mapping[str, Any]) -> None:
    found = summary.get("glycans", {})
    if not any(found.values()):
        return
    _say(
        f"Glycans: {counted(found['psms'], 'PSM passes', 'PSMs pass')} {100 * summary['fdr']:g}% FDR, with "
        f"{counted(found['glycopeptides'], 'glycopeptide')}, {counted(found['compositions'], 'composition')} "
        f"and {counted(found['sites'], 'site')}"
        + f"; {counted(found['unsure_psms'], 'more is', 'more are')} unsure" * bool(found["unsure_psms"])
        + "."
    )
    if unknown := found["unknown_site_psms"]:
        _say(
            f"The glycan's site is unknown in {counted(unknown, 'sure PSM')}, for want of an electron "
            "scan; see modifications.tsv and the report."
        )


def _yield(summary: Mapping[str, Any]) -> str:
    return (
        f"{counted(summary['spectra'], 'spectrum', 'spectra')}: "
        f"{counted(summary['psms'], 'PSM')}, {counted(summary['peptides'], counted_as(summary))} "
        f"and {counted(summary['proteins'], 'protein')}, with the FDR set to {100 * summary['fdr']:g}%."
    )


def _show_where(out: Path) -> None:
    _say(f"Results are in {out}; start with report.html.")


def _show_skipped(summary: Mapping[str, Any]) -> None:
    for skipped in summary["skipped"]:
        _say(f"Skipped in {skipped['source']}: {skipped['count']:,} {skipped['reason']}.")


def _modification_cells(row: Mapping[str, Any]) -> Sequence[object]:
    name = row["modification"] or "(unnamed)"
    if row["match_type"] == "unlocalised":
        name += " (not placed)"
    mass = "" if row["modification_mass"] is None else f"{row['modification_mass']:+.4f}"
    return name, mass, row["residues"] or "", row["psms"], row["peptides"]


def _right(heading: str) -> Column:
    return Column(heading, justify="right", no_wrap=True)


def _show_table(
    columns: Sequence[Column | str], rows: Iterable[Sequence[object]], is_tight: bool = False
) -> None:
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, int(not is_tight)))
    for row in rows:
        table.add_row(*(f"{cell:,}" if isinstance(cell, int) else printable(str(cell)) for cell in row))
    plain_console().print(table, soft_wrap=False)


def _say(line: str) -> None:
    plain_console().print(printable(line))
