"""The steps of quantification by isotope labels, alone or under an isobaric one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ionsearch.chemistry.labels import LABELS, Labelling
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.quant.surveys import read_surveys, require_times
from ionsearch.formats.unimod import read_unimod
from ionsearch.quant.channels import (
    LabelledRun,
    channel_ratios,
    dimethyl_efficiency,
    mixing_ratios,
    shared_by_reporters,
)
from ionsearch.quant.ions import ION, normalised
from ionsearch.quant.rollup import MIN_SHARED_IONS
from ionsearch.settings import QuantifySettings
from ionsearch.workflows.quantify.isobaric import measure_reporters

# Beyond these there is a notice; guesses.
MOST_EVEN_RATIO, LEAST_EFFICIENCY, MOST_CONVERSION = 1.5, 0.95, 0.05


class Channels(NamedTuple):
    areas: pl.DataFrame  # of each ion, by run and channel, as measured
    ratios: pl.DataFrame  # of each ion
    summary: dict[str, Any]


def channel_names(labelling: Labelling) -> list[str]:
    """Those that a design may name: as 127N, heavy, or heavy_127N under both kinds of label."""
    reporters = list(LABELS[labelling.isobaric].all_reporters) if labelling.isobaric else []
    names = [channel.name for channel in labelling.channels]
    return [f"{name}_{reporter}" for name in names for reporter in reporters] or names or reporters


def measure_channels(
    psms: pl.DataFrame,
    as_searched: pl.DataFrame,
    runs: Mapping[str, Path],
    labelling: Labelling,
    design: pl.DataFrame,
    settings: QuantifySettings,
    journal: Journal,
) -> Channels:
    """`psms` have their channels, and `as_searched` are all the accepted ones."""
    unimod, tolerance = read_unimod(settings.unimod), Tolerance.parse(settings.ms1_tol)

    def measure(name: str) -> tuple[pl.DataFrame, int, dict[str, Any]]:
        require_times(own := psms.filter(run=name), runs[name])
        run = LabelledRun(own, read_surveys(runs[name]), labelling, unimod, tolerance)
        if labelling.isotope == "dimethyl":
            efficiency = dimethyl_efficiency(as_searched.filter(run=name), labelling)
        else:
            efficiency = run.efficiency()
        estimates = {"efficiency": efficiency, "proline_conversion": run.proline_conversion()}
        return run.table(), run.unmeasured, {"run": name} | {k: v._asdict() for k, v in estimates.items()}

    tables, checks, identified = [], [], [run for run in runs if run in psms["run"]]
    with journal.stage("Measuring channels", len(identified)):
        for table, unmeasured, check in map_in_threads(measure, identified, settings.threads):
            journal.skip(check["run"], "identified ions without a peak in MS1", unmeasured)
            tables.append(table)
            checks.append(check)
            journal.advance(1)
    used = design.select("run", pl.col("channel").str.split("_").list.first())
    areas = pl.concat(tables).join(used, on=["run", "channel"], how="semi", maintain_order="left")
    ratios = channel_ratios(areas, [channel.name for channel in labelling.channels])
    mixing = mixing_ratios(ratios)
    has_enough = any(pair["ions"] >= MIN_SHARED_IONS for pair in mixing)
    is_normalised = settings.normalise and has_enough and not labelling.isobaric
    summary = {
        "label": labelling.isotope,
        "is_normalised": is_normalised,
        "ions": areas.select("run", *ION).n_unique(),
        "ions_with_ratio": ratios.select("run", *ION).n_unique(),
        "mixing": mixing,
        "runs": checks,
    }
    _doubt(summary, journal)
    return Channels(areas, ratios, summary)


def channel_ions(areas: pl.DataFrame, normalise: bool) -> pl.DataFrame:
    if not normalise or areas.is_empty():
        return areas
    return pl.concat(normalised(own, "channel") for own in areas.partition_by("run"))


def reporters_by_channel(
    psms: pl.DataFrame,
    areas: pl.DataFrame,
    runs: Mapping[str, Path],
    label: str,
    design: pl.DataFrame,
    settings: QuantifySettings,
    journal: Journal,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """As `measure_reporters`, for a design whose channels are those of both labels."""
    reporter = pl.col("channel").str.split("_").list.last()
    conditions = pl.col("condition").drop_nulls()
    kit = design.group_by("run", reporter, maintain_order=True).agg(
        pl.col("is_used").any(), pl.when(conditions.len() > 0).then(conditions.str.join())
    )
    # While reporters are summed, a peptidoform carries its isotope channel, which keeps the forms apart.
    marked = psms.with_columns(peptidoform=pl.format("{} {}", "channel", "peptidoform"))
    parts = pl.col("peptidoform").str.splitn(" ", 2).struct.rename_fields(["isotope", "peptidoform"])
    ions, spectra = (
        table.with_columns(parts.struct.unnest())
        for table in measure_reporters(marked, runs, label, kit, replace(settings, normalise=False), journal)
    )
    ions = shared_by_reporters(areas, ions)
    if settings.normalise and ions.height:
        # A reporter has one factor for all isotope channels, whose balance may be what is studied.
        sums = ions.group_by("run", *ION, "channel", maintain_order=True).agg(pl.col("intensity").sum())
        key = ["run", *ION, "channel"]
        share = pl.col("intensity") / pl.col("intensity").sum().over(key)
        ions = (
            ions.with_columns(share)
            .join(channel_ions(sums, True).rename({"intensity": "total"}), on=key, maintain_order="left")
            .with_columns(pl.col("intensity") * pl.col("total"))
        )
    return ions.with_columns(channel=pl.format("{}_{}", "isotope", "channel")), spectra


def _doubt(summary: dict[str, Any], journal: Journal) -> None:
    if 2 * summary["ions_with_ratio"] < summary["ions"]:
        journal.notice(
            f"Only {summary['ions_with_ratio']:,} of {summary['ions']:,} ions were seen in two channels. "
            "The others have no ratio."
        )
    uneven = [
        f"{pair['channel']}/{pair['reference']} is {pair['median_ratio']:.3g} in {pair['run']}"
        for pair in summary["mixing"]
        if pair["ions"] >= MIN_SHARED_IONS
        and max(pair["median_ratio"], 1 / pair["median_ratio"]) > MOST_EVEN_RATIO
    ]
    if uneven and summary["is_normalised"]:
        journal.notice(
            f"The median ratio {', '.join(uneven)}. Normalising takes that for uneven loading, and removes "
            "it from the intensities and tests; if it is real, give --no-normalise. ratios.tsv has it raw."
        )
    for run in summary["runs"]:
        if (efficiency := run["efficiency"]["value"]) is not None and efficiency < LEAST_EFFICIENCY:
            journal.notice(f"The labelling efficiency of {run['run']} is only {efficiency:.1%}.")
        if (conversion := run["proline_conversion"]["value"] or 0) > MOST_CONVERSION:
            journal.notice(
                f"In {run['run']}, {conversion:.1%} of the heavy sample's proline was made from arginine. "
                "A heavy peptide is that much too low for each of its prolines."
            )
