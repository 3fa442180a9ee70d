"""Tables with a row for each ion in each run or channel: made from PSMs alone, and normalised."""

import numpy as np
import polars as pl

from ionsearch.chemistry.placed import CLAIM_Q_VALUES
from ionsearch.chemistry.shift_peaks import shift_peaks
from ionsearch.core.arrays import Doubles
from ionsearch.core.frames import with_null_columns
from ionsearch.quant.rollup import loading_offsets

ION = ["peptidoform", "charge"]
INTENSITY, COUNT = "intensity", "spectral count"  # what the column `intensity` may hold
_UNNAMED = r"([\[{])[+-]\d+\.\d{4}([\]}])"  # placed, or labile


def with_shifts_pooled(psms: pl.DataFrame) -> pl.DataFrame:
    """Each spectrum measures an unnamed shift anew. Those that agree, on one peptide and site, become one."""
    form, cluster = pl.col("peptidoform"), pl.col("cluster")
    forms = psms.select(form.filter(form.str.contains(_UNNAMED)).unique()).with_columns(
        shifts=form.str.extract_all(_UNNAMED),
        cluster=form.str.replace_all(_UNNAMED, "${1}${2}").rank("dense"),
    )
    for place in range(max(forms["shifts"].list.len(), default=0)):
        shift = pl.col("shifts").list.get(place, null_on_oob=True).str.strip_chars("[]{}").cast(pl.Float64)
        forms = forms.sort(cluster, shift, form)
        forms = forms.with_columns(shift_peaks(forms, shift, ["cluster"]))
    forms = forms.with_columns(pooled=form.get(pl.len() // 2).over(cluster))
    return psms.with_columns(form.replace(forms["peptidoform"], forms["pooled"]))


def stated_intensities(psms: pl.DataFrame, normalise: bool) -> pl.DataFrame:
    """The PSMs of one ion repeat its peak, so the highest counts and not their sum."""
    ions = (
        psms.drop_nulls("intensity").group_by("run", *ION, maintain_order=True).agg(pl.col("intensity").max())
    )
    return normalised(ions) if normalise else ions


def spectral_counts(psms: pl.DataFrame, normalise: bool) -> pl.DataFrame:
    """The number of each ion's PSMs in each run. Normalising gives every run the same total."""
    count = pl.col("len").cast(pl.Float64)
    scale = count.sum() / pl.col("run").n_unique() / count.sum().over("run") if normalise else 1
    return psms.group_by("run", *ION).len().with_columns(intensity=count * scale)


def normalised(ions: pl.DataFrame, by: str = "run") -> pl.DataFrame:
    """With one factor for each run, or each channel."""
    names = ions[by].unique(maintain_order=True)
    logs = log_matrix(numbered(ions).with_columns(column=place_in(by, names)), len(names))
    factors = pl.col(by).replace_strict(names, np.exp2(-loading_offsets(logs)))
    return ions.with_columns(pl.col("intensity") * factors)


def by_sample(ions: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """The columns of ion_quant.tsv, in which a sample stands for a run and channel."""
    optional = {"channel": pl.String, "rt": pl.Float64, "transfer_q_value": pl.Float64}
    return (
        with_null_columns(ions, optional)
        .join(design, on=["run", "channel"], nulls_equal=True)
        .select("sample", *ION, "intensity", "rt", "transfer_q_value")
        .sort(*ION, "sample")
    )


def with_name_q_values(ions: pl.DataFrame, psms: pl.DataFrame) -> pl.DataFrame:
    """Adds the best q-values of each peptidoform's modification and glycan; none, if any PSM has no doubt."""
    best = psms.group_by("peptidoform").agg(pl.when(~CLAIM_Q_VALUES.has_nulls()).then(CLAIM_Q_VALUES.min()))
    return ions.join(best, on="peptidoform", how="left", maintain_order="left")


def numbered(cells: pl.DataFrame, ion: list[str] = ION) -> pl.DataFrame:
    """Adds `ion`, the row in a matrix."""
    return cells.with_columns(ion=pl.struct(ion).rank("dense") - 1)


def log_matrix(cells: pl.DataFrame, width: int) -> Doubles:
    """Log2 intensities by `ion` and `column`, with NaN where nothing was measured."""
    logs = np.full((cells["ion"].n_unique(), width), np.nan)
    logs[cells["ion"].to_numpy(), cells["column"].to_numpy()] = np.log2(cells["intensity"].to_numpy())
    return logs


def place_in(column: str, names: pl.Series) -> pl.Expr:
    """Past the end, for a name that is not among them."""
    places = {name: place for place, name in enumerate(names)}
    return pl.col(column).replace_strict(places, default=len(names), return_dtype=pl.Int64).alias(column)
