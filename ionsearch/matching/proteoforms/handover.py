"""Hand the proteoforms of all runs over to the statistics."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ionsearch.confidence.names import DOUBT_COLUMNS, with_claim_pep
from ionsearch.database.proteome import Proteome
from ionsearch.matching.proteoforms.features import PROTEOFORM_MEANINGS
from ionsearch.matching.schema import Details, Searched, Source
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra

DECOYS_PER_ERROR = 0.18  # as measured for peptides, whose decoy modifications these are


def as_source(
    candidates: pl.DataFrame,
    runs: Mapping[str, Searched],
    spectra: Mapping[str, DeconvolutedSpectra],
    proteome: Proteome,
) -> Source:
    def peaks(rows: pl.DataFrame) -> PeakLists:
        wanted = rows.select("run", "spectrum_id").iter_rows()
        lists = (
            spectra[run].peaks.take(np.array([spectra[run].spectrum_id.index(name)])) for run, name in wanted
        )
        return PeakLists.join([PeakLists.from_arrays([], []), *lists])

    return Source(
        candidates.drop("protein"),
        list(PROTEOFORM_MEANINGS),
        runs,
        "fixed_score",
        proteome,
        peptide_level="proteoform",
        settle=_settle,
        peaks=peaks,
    )


def _settle(psms: pl.DataFrame, _: Details) -> pl.DataFrame:
    has_shift = pl.col("modification_mass").is_not_null()
    return with_claim_pep(
        psms.with_columns(pl.when(has_shift).then(pl.col(DOUBT_COLUMNS))), "modification", DECOYS_PER_ERROR
    )
