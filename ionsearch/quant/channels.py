"""Isotope labels: each channel's area in a run, how well the labelling went, and the ratios."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import CONVERTED_PROLINE, Labelling
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.qvalues import best_of_each
from ionsearch.core.arrays import Doubles
from ionsearch.quant.channel_areas import STEPS, envelopes_of, form_areas, median_ratio, step_heights
from ionsearch.quant.channel_forms import Form, forms_of, lacks_a_label
from ionsearch.quant.chromatograms import QUERY
from ionsearch.quant.features import Levels
from ionsearch.quant.ions import ION, place_in
from ionsearch.quant.label_free import precursor_offset
from ionsearch.quant.survey_kinds import RunSurveys

# These are guesses.
USUAL_ENRICHMENT = 0.99  # of 15N, until the run tells its own
ENRICHMENTS = np.linspace(0.8, 1, 41)  # those that are tried
FEWEST_IONS, MOST_IONS = 5, 100  # behind an estimate
STRONG_SHARE = 0.25  # of the ions that could serve; a weak ion's small companions are lost in the noise
LEAST_GAP = 2.5  # daltons between a partly labelled form and any channel


class Estimate(NamedTuple):
    value: float | None = None
    ions: int = 0  # that it rests on; for dimethyl, PSMs


class LabelledRun:
    """The identified ions of one run, each with its peak and its form in every channel."""

    def __init__(
        self,
        psms: pl.DataFrame,
        surveys: RunSurveys,
        labelling: Labelling,
        unimod: Unimod,
        tolerance: Tolerance,
    ) -> None:
        self.surveys, self.labelling, self.unimod, self.tolerance = (
            surveys.scans,
            labelling,
            unimod,
            tolerance,
        )
        self.names = pl.Series([channel.name for channel in labelling.channels])
        forms = {form: forms_of(form, labelling.channels, unimod) for form in psms["peptidoform"].unique()}
        channel = psms.select(place_in("channel", self.names)).to_series().to_numpy()
        queries = np.zeros(psms.height, QUERY)
        queries["charge"], queries["time"] = psms["charge"], psms["rt"]
        masses = [forms[form][own].mass for form, own in zip(psms["peptidoform"], channel, strict=True)]
        mz = np.array(masses) / queries["charge"] + PROTON
        self.offset = precursor_offset(psms["precursor_mz"].to_numpy(), mz, queries["charge"])
        queries["mz"] = mz * (1 + 1e-6 * self.offset)
        all_masses = np.array([[one.mass for one in forms[form]] for form in psms["peptidoform"]])
        all_mz = all_masses.reshape(-1, len(self.names)).T / queries["charge"] + PROTON
        found = surveys.sightings(psms, queries, tolerance, (all_mz.min(axis=0), all_mz.max(axis=0)))
        psm, peaks = found.psm[found.is_own], found.peak[found.is_own]
        # Of the PSMs of an ion, in whichever channel, that with the largest peak sets where all are measured.
        ion = psms.select(pl.struct(ION).rank("dense")).to_series().to_numpy().astype(np.int64)
        best = best_of_each(ion[psm], peaks["area"], peaks["apex"])
        kept = psm[best]
        self.unmeasured = len(np.unique(ion)) - len(kept)
        self.ions, self.peaks, self.identified = psms[kept], peaks[best], channel[kept]
        self.charge = queries["charge"][kept]
        self.forms = [forms[form] for form in self.ions["peptidoform"]]
        self.enrichment = Estimate()
        self.areas = self._areas(np.arange(len(kept)), self.forms)
        if labelling.isotope == "15n":
            self.enrichment = self._nitrogen_enrichment()
            self.areas = self._areas(np.arange(len(kept)), self.forms)

    def table(self) -> pl.DataFrame:
        """A row for each ion in each channel where it is seen."""
        ion, channel = np.nonzero(self.areas > 0)
        return self.ions[ion].select(
            "run",
            *ION,
            channel=self.names[channel],
            intensity=self.areas[ion, channel],
            rt=self.peaks["apex"][ion],
        )

    def efficiency(self) -> Estimate:
        """Of a metabolic label, in the heaviest channel."""
        if self.labelling.isotope == "15n":
            return self.enrichment
        tags = self.labelling.channels[-1].tags

        def one_light(peptide: str, heavy: Form) -> tuple[Form, int] | None:
            # With one labelled residue, that form would be the light channel's own.
            if len(labelled := [residue for residue in peptide if residue in tags]) < 2:
                return None
            return heavy.plus(self.unimod[tags[labelled[-1]].name], -1), labelled.count(labelled[-1])

        light = self._share_of_residues(one_light)
        return light if light.value is None else light._replace(value=1 - light.value)

    def proline_conversion(self) -> Estimate:
        """The share of proline in the heaviest channel that was made from its arginine."""
        if not (arginine := self.labelling.channels[-1].tags.get("R")):
            return Estimate()
        gain = self.unimod[CONVERTED_PROLINE[arginine.name].name]
        return self._share_of_residues(
            lambda peptide, heavy: (heavy.plus(gain, 1), peptide.count("P")) if "P" in peptide else None
        )

    def _areas(self, ions: np.ndarray, forms: Sequence[Sequence[Form]]) -> Doubles:
        """Each ion has its channels, and may have one form more after them."""
        if not len(ions):
            return np.zeros((0, len(self.names)))
        order = np.argsort([[form.mass for form in ion] for ion in forms], axis=1)
        by_mass = [[ion[place] for place in places] for ion, places in zip(forms, order, strict=True)]
        enrichment, places = self.enrichment.value or USUAL_ENRICHMENT, np.argsort(order, axis=1)
        envelopes = envelopes_of(by_mass, self.charge[ions], enrichment, self.offset)
        identified = places[np.arange(len(ions)), self.identified[ions]]
        areas = form_areas(self.surveys, envelopes, identified, self.peaks[ions], self.tolerance)
        return np.take_along_axis(areas, places, axis=1)

    def _strongest(self, ions: np.ndarray) -> np.ndarray:
        """In the heaviest channel; none if they are too few."""
        ions = ions[self.areas[ions, -1] > 0]
        count = int(np.clip(STRONG_SHARE * len(ions), FEWEST_IONS, MOST_IONS)) * (len(ions) >= FEWEST_IONS)
        return ions[np.argsort(-self.areas[ions, -1], kind="stable")[:count]]

    def _share_of_residues(self, changed: Callable[[str, Form], tuple[Form, int] | None]) -> Estimate:
        """`changed` gives the heavy form with one residue changed, and how many residues that could be.

        If each of n residues is changed with the chance p, that form is n p / (1 - p) of the heavy one.
        """
        found = {
            ion: one
            for ion, (peptide, forms) in enumerate(zip(self.ions["peptide"], self.forms, strict=True))
            if (one := changed(peptide, forms[-1]))
            and all(abs(one[0].mass - form.mass) > LEAST_GAP for form in forms)
        }
        if not len(ions := self._strongest(np.array(list(found), int))):
            return Estimate()
        *_, heavy, other = self._areas(ions, [[*self.forms[ion], found[ion][0]] for ion in ions]).T
        residues = np.array([found[ion][1] for ion in ions])
        return Estimate(float(np.median(other / (other + residues * heavy).clip(1e-30))), len(ions))

    def _nitrogen_enrichment(self) -> Estimate:
        """From the peak below the heavy monoisotopic one, which has one nitrogen-14 left."""
        if not len(ions := self._strongest(np.arange(len(self.forms)))):
            return Estimate()
        forms, charge, steps = [self.forms[ion][-1:] for ion in ions], self.charge[ions], np.array([-1, 0])
        tried = [envelopes_of(forms, charge, enrichment, self.offset) for enrichment in ENRICHMENTS]
        heights = step_heights(
            self.surveys, tried[0].mass[:, 0], charge, self.peaks[ions], steps, self.tolerance
        )
        below, whole = heights.swapaxes(0, 1)
        expected = np.array([np.divide(*one.shares[:, 0, steps - STEPS[0]].T) for one in tried]).T
        values = [
            np.interp(-ratio, -falling, ENRICHMENTS)
            for ratio, falling in zip(median_ratio(below, whole, whole), expected, strict=True)
        ]
        return Estimate(float(np.median(values)), len(ions))


def dimethyl_efficiency(psms: pl.DataFrame, labelling: Labelling) -> Estimate:
    """The share of PSMs with no bare amine, which an open search finds as the loss of a dimethyl."""
    if psms.height < FEWEST_IONS or not psms["modification_mass"].count():  # as after a closed search
        return Estimate()
    return Estimate(1 - psms.filter(lacks_a_label(labelling.channels)).height / psms.height, psms.height)


def channel_ratios(areas: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Each ion's `ratio` in each channel to each lighter one, its `reference`, in the same run."""
    place = pl.Series(names)
    return (
        areas.join(areas.select("run", *ION, reference="channel", base="intensity"), on=["run", *ION])
        .filter(place_in("channel", place) > place_in("reference", place))
        .select("run", "channel", "reference", *ION, ratio=pl.col("intensity") / pl.col("base"))
    )


def ratio_table(ratios: pl.DataFrame, levels: Levels) -> pl.DataFrame:
    """The rows of ratios.tsv: for each feature, the median of its ions' ratios."""
    pair, logs = ["run", "channel", "reference"], pl.col("ratio").log(2)
    return pl.concat(
        ratios.with_columns(centred=logs - logs.median().over(pair))
        .join(level.members.select("feature", "peptidoform").unique(), on="peptidoform")
        .group_by("feature", *pair)
        .agg(ratio=2 ** logs.median(), normalised_ratio=2 ** pl.col("centred").median(), ions=pl.len())
        .join(level.features.select("feature", "protein"), on="feature")
        .select(pl.lit(name).alias("level"), "feature", "protein", *pair, "ratio", "normalised_ratio", "ions")
        .sort("feature", *pair)
        for name, level in (("protein", levels.protein), ("peptide", levels.peptide), ("site", levels.site))
    )


def mixing_ratios(ratios: pl.DataFrame) -> list[dict[str, Any]]:
    """The median raw ratio of each run's pairs of channels."""
    pair, median = ["run", "channel", "reference"], 2 ** pl.col("ratio").log(2).median()
    return ratios.group_by(pair).agg(median_ratio=median, ions=pl.len()).sort(pair).to_dicts()


def shared_by_reporters(areas: pl.DataFrame, reporters: pl.DataFrame) -> pl.DataFrame:
    """Divides an ion's area in each `isotope` channel as the reporters of that channel's spectra are."""
    key = ["run", *ION, "isotope"]
    return (
        reporters.with_columns(share=pl.col("intensity") / pl.col("intensity").sum().over(key))
        .drop("intensity")
        .join(areas.rename({"channel": "isotope"}), on=key, maintain_order="left")
        .with_columns(pl.col("intensity") * pl.col("share"))
        .drop("share")
    )
