"""From a result, ours or FragPipe's, to the intensity of each ion in each sample."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.labels import LABELS, parse_label
from ionsearch.chemistry.placed import DOUBT_COLUMNS
from ionsearch.core.errors import InputError
from ionsearch.core.frames import with_null_columns
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.intensities import read_intensities
from ionsearch.formats.quant.design import blank_design, read_design
from ionsearch.formats.store.identified import PSMS, StoredSearch, read_search
from ionsearch.formats.unimod import declared_of, read_unimod
from ionsearch.quant.channel_forms import carried_channels, doubt_pooled_forms, with_channels
from ionsearch.quant.ions import (
    COUNT,
    INTENSITY,
    by_sample,
    spectral_counts,
    stated_intensities,
    with_shifts_pooled,
)
from ionsearch.quant.isobaric import carried_label
from ionsearch.quant.samples import with_samples
from ionsearch.settings import QuantifySettings, SearchSettings
from ionsearch.workflows.quantify.channels import (
    Channels,
    channel_ions,
    channel_names,
    measure_channels,
    reporters_by_channel,
)
from ionsearch.workflows.quantify.isobaric import measure_reporters
from ionsearch.workflows.quantify.label_free import measure_areas


class Measured(NamedTuple):
    psms: pl.DataFrame  # the accepted PSMs of the runs that are quantified
    groups: pl.DataFrame | None  # the accepted rows of proteins.tsv
    search: SearchSettings  # with the label that was used
    design: pl.DataFrame
    ions: pl.DataFrame
    reporters: pl.DataFrame | None
    quantity: str
    channels: Channels | None  # of an isotope label


def measure(
    paths: list[Path],
    design_file: Path | None,
    spectra: list[Path],
    settings: QuantifySettings,
    journal: Journal,
) -> Measured:
    with journal.stage("Reading PSMs"):
        folder = result_folder(paths)
        found = read_search(folder) if folder else _from_fragpipe(paths, settings, journal)
        psms, groups = (
            (found.accepted_psms(journal), found.accepted_proteins(journal)) if folder else (found.psms, None)
        )
    if found.settings.top_down:
        raise InputError("is of a top-down search, and proteoforms cannot be quantified", paths[0])
    if psms.is_empty():
        raise InputError("holds no accepted PSM, so there is nothing to quantify", paths[0])
    if (psms["charge"].fill_null(0) < 1).any():
        raise InputError("has PSMs without a charge of 1 or more", paths[0])
    psms = with_shifts_pooled(with_null_columns(psms, DOUBT_COLUMNS | {"modification_mass": pl.Float64}))
    settings = replace(settings, unimod=settings.unimod or found.settings.unimod)
    label = _label_of(psms, found.settings, settings, journal)
    labelling = parse_label(label)
    if label and not (folder or spectra):
        what = "channels" if labelling.isotope else "reporter ions"
        raise InputError(f"is of a labelled sample; give --spectra, to read the {what} from", paths[0])
    if settings.impurities and not labelling.isobaric:
        raise InputError(
            "is for isobaric labels, and these runs have none; give --label", settings.impurities
        )
    channels = channel_names(labelling)
    runs = list(dict.fromkeys([*found.runs, *psms["run"].unique(maintain_order=True)]))
    planned = (
        read_design(design_file, runs, channels, journal) if design_file else blank_design(runs, channels)
    )
    planned = planned.with_columns(is_used=pl.col("condition").is_not_null() | (design_file is None))
    design = planned.filter("is_used").drop("is_used")
    psms = psms.filter(pl.col("run").is_in(design["run"].implode()))
    if psms.is_empty():
        raise InputError("leaves out every run that has an accepted PSM", design_file)

    located = found.locate(design["run"].unique(maintain_order=True), spectra) if folder or spectra else {}
    reporters, quantity = None, INTENSITY if located or psms["intensity"].count() else COUNT
    isotopes = None
    if labelling.isotope:
        as_searched, psms = psms, with_channels(psms, labelling, journal)
        if psms.is_empty():
            raise InputError(f"has no PSM whose channel of {label} can be told", paths[0])
        isotopes = measure_channels(psms, as_searched, located, labelling, design, settings, journal)
    else:
        doubt_pooled_forms(psms, journal)
    if isotopes and labelling.isobaric:
        ions, reporters = reporters_by_channel(
            psms, isotopes.areas, located, labelling.isobaric, planned, settings, journal
        )
    elif isotopes:
        ions = channel_ions(isotopes.areas, settings.normalise)
    elif label:
        ions, reporters = measure_reporters(psms, located, labelling.isobaric, planned, settings, journal)
    else:
        ions = pl.concat(_label_free(psms, design, located, quantity, settings, journal))
    if ions.is_empty():
        what = "reporter ions" if labelling.isobaric else "a peak in MS1"
        raise InputError(f"no PSM has {what} to measure", paths[0])
    if labelling.isobaric and not design_file:
        design = design.filter(pl.col("channel").is_in(ions["channel"].implode()))
    design = with_samples(design)
    search = replace(found.settings, label=label, unimod=settings.unimod)
    return Measured(psms, groups, search, design, by_sample(ions, design), reporters, quantity, isotopes)


def _label_free(
    psms: pl.DataFrame,
    design: pl.DataFrame,
    located: dict[str, Path],
    quantity: str,
    settings: QuantifySettings,
    journal: Journal,
) -> Iterator[pl.DataFrame]:
    """Each fraction on its own, as they hold different peptides."""
    for fraction in design.partition_by("fraction"):
        if (own := psms.filter(pl.col("run").is_in(fraction["run"].implode()))).is_empty():
            continue
        if located:
            yield measure_areas(own, {run: located[run] for run in fraction["run"]}, settings, journal)
        elif quantity == COUNT:
            journal.notice(
                "FragPipe wrote no intensities, so the values are counts of spectra and the tests a rough "
                "guide. Run it with MS1 quantification, or give --spectra."
            )
            yield spectral_counts(own, settings.normalise)
        else:
            yield stated_intensities(own, settings.normalise)


def result_folder(paths: list[Path]) -> Path | None:
    """None if the paths are FragPipe's."""
    if not paths:
        raise InputError("no result was given")
    for path in paths:
        if not path.exists():
            raise InputError("no such file or folder", path)
        folder = path.parent if path.name == PSMS else path
        if (folder / PSMS).is_file():
            if len(paths) > 1:
                raise InputError(
                    "is quantified alone; search all the runs together, and give that result", path
                )
            return folder
    return None


def _from_fragpipe(paths: list[Path], settings: QuantifySettings, journal: Journal) -> StoredSearch:
    return StoredSearch(
        paths[0], read_intensities(paths, read_unimod(settings.unimod), journal), SearchSettings(), {}, {}
    )


def _label_of(
    psms: pl.DataFrame, search: SearchSettings, settings: QuantifySettings, journal: Journal
) -> str:
    """The one asked for, or else the search's, or else one that the PSMs carry. Empty if label-free."""
    if settings.label is not None:
        return settings.label.lower()
    if not (name := search.label.lower()) and (name := carried_label(psms)):
        journal.notice(f"Most PSMs carry {LABELS[name].modification}, so the label is taken to be {name}.")
    if parse_label(name).isotope:
        return name
    isotope = carried_channels(psms, (entry.name for entry, _ in declared_of(search).named))
    if not isotope or (name and isotope.startswith("dimethyl")):
        return name
    journal.notice(
        f"The PSMs carry heavy isotopes as modifications, so their channels are measured as {isotope}. "
        f'To overrule that, give --label "{name}".'
    )
    return "+".join(filter(None, [isotope, name]))
