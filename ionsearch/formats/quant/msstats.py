"""The long tables that the R packages MSstats and MSstatsTMT take without a converter."""

import polars as pl

_ION = ["protein", "peptidoform", "charge"]


def msstats_table(ions: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """`ions` has protein, peptidoform, charge, sample and intensity. What is missing gets an empty cell."""
    is_labelled = design["channel"].null_count() == 0
    together = "run" if is_labelled else "fraction"
    if is_labelled:
        design = design.with_columns(
            repeat=pl.col("run").replace_strict(_repeats(design), return_dtype=pl.UInt32)
        )
    expected = ions.join(design, on="sample").select(*_ION, together).unique().join(design, on=together)
    rows = expected.join(ions.select(*_ION, "sample", "intensity"), on=[*_ION, "sample"], how="left")
    if is_labelled and design["fraction"].n_unique() > 1:
        rows = _with_fractions_combined(rows)
    rows = rows.sort(*_ION, "run", "channel")
    named = {"ProteinName": pl.col("protein"), "PeptideSequence": pl.col("peptidoform")}
    sample = {
        "Condition": pl.col("condition"),
        # MSstats takes a replicate that occurs in two conditions for one subject measured twice.
        "BioReplicate": pl.coalesce("subject", pl.format("{}_{}", "condition", "replicate")),
        "Run": pl.col("run"),
    }
    if is_labelled:
        return rows.select(
            **named,
            Charge="charge",
            PSM=pl.format("{}_{}", "peptidoform", "charge"),
            Mixture="mixture",
            TechRepMixture="repeat",
            Channel="channel",
            **sample,
            Fraction="fraction",
            Intensity="intensity",
        )
    return rows.select(
        **named,
        PrecursorCharge="charge",
        FragmentIon=pl.lit("NA"),
        ProductCharge=pl.lit("NA"),
        IsotopeLabelType=pl.lit("L"),
        **sample,
        Fraction="fraction",
        Intensity="intensity",
    )


def _repeats(design: pl.DataFrame) -> dict[str, int]:
    """Which measurement of its mixture each run is a fraction of, from 1."""
    found: dict[int, list[dict[tuple, object]]] = {}
    numbers = {}
    for run in design.sort("technical_replicate", "run").partition_by("run"):
        name, mixture, fraction, stated = run.select("run", "mixture", "fraction", "technical_replicate").row(
            0
        )
        # The runs of one measurement agree on every channel, and no two are the same fraction.
        facts: dict[tuple, object] = {("fraction", fraction): name, ("stated",): stated}
        for channel, *sample in run.select("channel", "condition", "replicate").iter_rows():
            facts["channel", channel] = sample
        repeats = found.setdefault(mixture, [])
        fits = [all(known.get(key, fact) == fact for key, fact in facts.items()) for known in repeats]
        if not any(fits):
            repeats.append({})
        place = [*fits, True].index(True)
        repeats[place] |= facts
        numbers[name] = place + 1
    return numbers


def _with_fractions_combined(rows: pl.DataFrame) -> pl.DataFrame:
    """MSstatsTMT takes each run for a whole mixture. Its converters keep an ion's strongest fraction."""
    ion = [*_ION, "mixture", "repeat"]
    strongest = (
        rows.group_by(*ion, "run")
        .agg(pl.col("intensity").sort().mean())
        .sort("intensity", "run", descending=[True, False], nulls_last=True)
        .unique(ion, keep="first")
    )
    return rows.join(strongest, on=[*ion, "run"], how="semi").with_columns(
        run=pl.format("{}_{}", "mixture", "repeat"), fraction=pl.lit("1")
    )
