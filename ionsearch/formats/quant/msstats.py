"""The long tables that the R packages MSstats and MSstatsTMT take without a converter."""

import polars as pl

_ION = ["protein", "peptidoform", "charge"]


def msstats_table(ions: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """`ions` has protein, peptidoform, charge, sample and intensity. What is missing gets an empty cell."""
    is_labelled = design["channel"].null_count() == 0
    together = "run" if is_labelled else "fraction"
    expected = ions.join(design, on="sample").select(*_ION, together).unique().join(design, on=together)
    rows = expected.join(ions.select(*_ION, "sample", "intensity"), on=[*_ION, "sample"], how="left")
    rows = rows.sort(*_ION, "run", "channel")
    named = {"ProteinName": pl.col("protein"), "PeptideSequence": pl.col("peptidoform")}
    sample = {
        "Condition": pl.col("condition"),
        # MSstats takes a replicate that occurs in two conditions for one subject measured twice.
        "BioReplicate": pl.format("{}_{}", "condition", "replicate"),
        "Run": pl.col("run"),
    }
    if is_labelled:
        return rows.select(
            **named,
            Charge="charge",
            PSM=pl.format("{}_{}", "peptidoform", "charge"),
            Mixture="mixture",
            TechRepMixture=pl.col("run").rank("dense").over("mixture", "fraction"),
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
