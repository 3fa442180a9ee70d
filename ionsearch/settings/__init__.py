"""Every setting, declared once. The flags, settings.toml and docs/settings.md follow from here.

`ionsearch --help` reads this module, so it imports only the standard library until a value is checked.
The defaults are the field's customary values or else guesses; no sweep of them is on record.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from ionsearch.core.errors import InputError
from ionsearch.settings.declarations import Settings, UnsetList, UnsetText, same_as, setting
from ionsearch.settings.glycan_sources import glycan_sources, with_glycan_paths


def _check_tolerance(text: str) -> None:
    from ionsearch.chemistry.masses import Tolerance

    Tolerance.parse(text)


def _check_label(text: str) -> None:
    from ionsearch.chemistry.labels import parse_label

    parse_label(text)


def parse_bytes(text: str) -> float:
    """A bare number is gigabytes."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?b?)?", text.strip().lower())
    if not found or not float(found[1]):
        raise InputError(f'"{text}" is not a size; write a positive number and a unit, as 8GB or 500MB')
    return float(found[1]) * 1000 ** " kmgt".index(found[2] or "g")


def _check_rate(rate: float) -> None:
    if not 0 < rate <= 1:
        raise InputError(f"must be above 0 and at most 1, not {rate:g}; write 1% as 0.01")


def _check_model(name: str) -> None:
    if name not in ("svm", "xgboost", "forest"):
        raise InputError(f'there is no learner "{name}"; choose from svm, xgboost, forest')


@dataclass(frozen=True, kw_only=True)
class ConfidenceSettings(Settings):
    """The settings of every command that gives PSMs their error rates; docs/settings.md lists them."""

    decoy_prefix: str = setting("", "What marks the names of decoy proteins, if not a usual mark.")
    fdr: float = setting(0.01, "False discovery rate at which to accept.", metavar="RATE", check=_check_rate)
    keep_all: bool = setting(False, "Also write decoys and the rejected best PSM of every spectrum.")
    threads: int = setting(0, "Cores to use, or 0 for all. The result does not depend on it.", low=0)
    seed: int = setting(0, "Seed of every random choice.", low=0, high=2**32 - 1)
    model: str = setting(
        "svm", "The learner of the score: svm, xgboost or forest.", metavar="NAME", check=_check_model
    )
    saved_model: Path | None = setting(
        None, "Apply a score that `--export model` saved, and learn none.", metavar="FILE"
    )
    group_by: str = setting(
        "match_type",
        "The groups of group_q_value: match_type, modification, length or a feature.",
        metavar="NAME",
    )
    contaminants: tuple[str, ...] = setting(
        (), "Text in a protein's name that marks a contaminant, beside the usual.", flag="--contaminant"
    )
    export: tuple[str, ...] = setting(
        (), "More to write: pin, model, parquet, ionbot, mzid, mztab, pepxml, library.", metavar="FORMAT"
    )


@dataclass(frozen=True, kw_only=True)
class SearchSettings(ConfidenceSettings):
    """The settings of `ionsearch.search`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    closed, min_shift, max_shift
        Whether a peptide may carry an unexpected mass shift, and the range of those in daltons.
    detect
        Whether `label`, `fixed_mods` and `enzyme` are read from the data. One that is given is never changed.
    enzyme, semi_specific, missed_cleavages, min_length, max_length
        How the proteins are digested.
    fixed_mods, variable_mods, max_variable_mods, custom_mods, label, unimod
        The modifications, each written as "Phospho@STY", and any isobaric or isotope label.
    glycans
        The glycans to search for: "n", "o", "n,o", a file, or files of each kind as "n:FILE,o:FILE".
    top_down
        Whether the spectra are of intact proteins.
    de_novo
        Whether each spectrum is also read without the database, as `ionsearch.denovo` does.
    precursor_tol, fragment_tol
        Tolerances, such as "20ppm" or "0.5Da". By default they are chosen from the data.
    max_rank
        The most co-eluting peptides to report for a spectrum.
    models, predict_intensity, predict_retention, adapt
        Which predictions enter the score, and whether they are adapted to the sample.
    fdr, group_by, model, saved_model, decoy_prefix, contaminants, seed
        How the score is learned and the error rates are estimated.
    keep_all, export
        What to write beside the accepted targets.
    threads, max_memory, index_folder, scheduler
        The cores, memory, disk and cluster to use.

    Examples
    --------
    >>> settings = ionsearch.SearchSettings(variable_mods=["Oxidation@M", "Phospho@STY"], enzyme="lys-c")
    >>> settings.variable_mods
    ('Oxidation@M', 'Phospho@STY')
    """

    closed: bool = setting(False, "Allow no unexpected mass shift but an isotope error.")
    detect: bool = setting(True, "Detect the label, alkylation and enzyme, unless they are set.")
    enzyme: str = setting(
        UnsetText("trypsin"), "The protease, a rule, several joined by +, or nonspecific.", metavar="NAME"
    )
    semi_specific: bool = setting(False, "Require the enzyme's site at only one end of a peptide.")
    missed_cleavages: int = setting(2, "Most missed cleavages in a peptide.", low=0)
    min_length: int = setting(7, "Fewest residues in a peptide.", low=4, high=50)
    max_length: int = setting(30, "Most residues in a peptide, up to 50.", low=4, high=50)
    fixed_mods: tuple[str, ...] = setting(
        UnsetList(["Carbamidomethyl@C"]),
        "A fixed modification, by its Unimod name, formula or mass.",
        flag="--fixed-mod",
        metavar="NAME@SITE",
    )
    variable_mods: tuple[str, ...] = setting(
        ("Oxidation@M",),
        "A variable modification, such as Phospho@STY.",
        flag="--variable-mod",
        metavar="NAME@SITE",
    )
    custom_mods: tuple[str, ...] = setting(
        (),
        "A modification that Unimod lacks, for the open search to name.",
        flag="--custom-mod",
        metavar="NAME=FORMULA@SITE",
    )
    label: str = setting(
        UnsetText(""),
        "The label: tmt, tmtpro, itraq4, itraq8, silac, dimethyl or 15n, or as silac:K8+tmt.",
        metavar="NAME",
        check=_check_label,
    )
    max_variable_mods: int = setting(2, "Most variable modifications on a peptide.", low=0, high=10)
    precursor_tol: str | None = setting(
        None, "Precursor tolerance, as 20ppm or 0.5Da.", metavar="WIDTH", check=_check_tolerance
    )
    fragment_tol: str | None = setting(
        None, "Fragment tolerance, as 20ppm or 0.5Da.", metavar="WIDTH", check=_check_tolerance
    )
    min_shift: float = setting(
        -150.0, "Lowest unexpected mass shift; a truncation may lose more.", metavar="DA", low=-3000
    )
    max_shift: float = setting(500.0, "Highest unexpected mass shift.", metavar="DA", high=4000)
    unimod: Path | None = setting(None, "A unimod.xml to use in place of the packaged table.", metavar="FILE")
    models: Path | None = setting(
        None, "A folder of models to use in place of the packaged ones.", metavar="DIR"
    )
    max_rank: int = setting(3, "Most co-eluting peptides to report for a spectrum.", low=1, high=10)
    max_memory: str | None = setting(
        None,
        "Memory to stay within, as 8GB; a larger index is searched in slices.",
        metavar="SIZE",
        check=parse_bytes,
    )
    index_folder: Path | None = setting(
        None,
        "Keep the peptide index in this folder, for later searches to share.",
        flag="--index",
        metavar="DIR",
    )
    scheduler: str = setting(
        "", "Search the runs on a Dask cluster: local, or a scheduler's address.", metavar="ADDRESS"
    )
    predict_intensity: bool = setting(True, "Score with predicted fragment intensities.")
    predict_retention: bool = setting(True, "Score with predicted retention times.")
    adapt: bool = setting(True, "Learn priors and correct the models on confident PSMs.")
    glycans: str = setting(
        "",
        "Also search for glycopeptides: n, o, n,o or a file of compositions.",
        metavar="KINDS",
        check=glycan_sources,
        with_paths=with_glycan_paths,
    )
    top_down: bool = setting(False, "Search intact proteins. An msalign file needs no flag.")
    de_novo: bool = setting(False, "Also read each spectrum's peptide without the database.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for low, high in ("min_length", "max_length"), ("min_shift", "max_shift"):
            if getattr(self, low) > getattr(self, high):
                raise InputError(f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g})")
        if self.glycans and self.label:
            from ionsearch.chemistry.labels import parse_label

            if parse_label(self.label).isotope == "15n":
                raise InputError(
                    "--glycans cannot be used with --label 15n, which makes the sugars heavy too"
                )

    @property
    def all_fixed_mods(self) -> tuple[str, ...]:
        """With those of an isobaric label, unless they are given as variable."""
        from ionsearch.chemistry.labels import LABELS, parse_label

        isobaric = parse_label(self.label).isobaric
        labelled = LABELS[isobaric].fixed_mods if isobaric else ()
        variable = {text.lower() for text in self.variable_mods}
        return (*self.fixed_mods, *(text for text in labelled if text.lower() not in variable))

    @property
    def varying_mods(self) -> tuple[str, ...]:
        """The variable modifications and those of an isotope label, as other programs would declare them."""
        from ionsearch.chemistry.labels import parse_label

        channels = parse_label(self.label).channels
        return (*self.variable_mods, *(text for channel in channels for text in channel.fixed_mods))


@dataclass(frozen=True, kw_only=True)
class ValidateSettings(SearchSettings):
    """The settings of `ionsearch.validate`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    entrapment : path, optional
        The proteins of an absent species. By default the entrapment sequences are shuffled targets.
    repeats : int
        How many sets of shuffled entrapment sequences to search and pool.
    **settings
        Any keyword of `SearchSettings`.

    Examples
    --------
    >>> settings = ionsearch.ValidateSettings(repeats=3, closed=True)
    """

    entrapment: Path | None = setting(
        None, "Proteins of an absent species, in place of shuffled entrapment sequences.", metavar="FASTA"
    )
    repeats: int = setting(1, "Sets of shuffled entrapment sequences to search and pool.", low=1, high=100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.entrapment and self.repeats > 1:
            raise InputError(
                "--repeats needs shuffled entrapment sequences; those of --entrapment are the same every time"
            )


@dataclass(frozen=True, kw_only=True)
class BenchmarkSettings(SearchSettings):
    """The settings of `ionsearch.benchmark`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    warm_up : bool
        Whether to search one run first, untimed, so that the kernels are compiled.
    **settings
        Any keyword of `SearchSettings`.

    Examples
    --------
    >>> settings = ionsearch.BenchmarkSettings(threads=8, warm_up=False)
    """

    warm_up: bool = setting(True, "Search one run first, untimed, so that the kernels are compiled.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.glycans:
            raise InputError("benchmark cannot compare glycans; leave out --glycans, or write --glycans none")


@dataclass(frozen=True, kw_only=True)
class DeNovoSettings(Settings):
    """The settings of `ionsearch.denovo`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    enzyme, semi_specific
        Which residues are likely at the ends of a peptide. Other ends are still allowed.
    fixed_mods, variable_mods, max_variable_mods, label, unimod
        The modifications, each written as "Phospho@STY", and any isobaric or isotope label.
    precursor_tol, fragment_tol
        Tolerances, such as "20ppm" or "0.5Da". By default they are 20 ppm, or wider for an ion trap.
    models, threads
        As in `SearchSettings`.

    Examples
    --------
    >>> settings = ionsearch.DeNovoSettings(enzyme="nonspecific", fixed_mods=[])
    """

    enzyme: str = same_as(SearchSettings, "enzyme")
    semi_specific: bool = same_as(SearchSettings, "semi_specific")
    fixed_mods: tuple[str, ...] = same_as(SearchSettings, "fixed_mods")
    variable_mods: tuple[str, ...] = same_as(SearchSettings, "variable_mods")
    max_variable_mods: int = same_as(SearchSettings, "max_variable_mods")
    label: str = same_as(SearchSettings, "label")
    precursor_tol: str | None = same_as(SearchSettings, "precursor_tol")
    fragment_tol: str | None = same_as(SearchSettings, "fragment_tol")
    unimod: Path | None = same_as(SearchSettings, "unimod")
    models: Path | None = same_as(SearchSettings, "models")
    threads: int = same_as(SearchSettings, "threads")

    @property
    def as_search(self) -> SearchSettings:
        return SearchSettings(**vars(self))


@dataclass(frozen=True, kw_only=True)
class CombineSettings(ConfidenceSettings):
    """The settings of `ionsearch.combine`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    unimod : path, optional
        A unimod.xml to use in place of the packaged table.
    **settings
        Any keyword of `RescoreSettings`.

    Examples
    --------
    >>> settings = ionsearch.CombineSettings(fdr=0.05, decoy_prefix="DECOY_")
    """

    unimod: Path | None = same_as(SearchSettings, "unimod")


@dataclass(frozen=True, kw_only=True)
class RescoreSettings(ConfidenceSettings):
    """The settings of `ionsearch.rescore`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    fdr, group_by
        The false discovery rate at which to accept, and the groups of `group_q_value`.
    model, saved_model, seed
        The learner ("svm", "xgboost" or "forest") or a saved score, and the seed of every random choice.
    decoy_prefix, contaminants
        What marks decoys and contaminants in the names of proteins, beside the usual marks.
    keep_all, export
        What to write beside the accepted targets.
    threads
        The cores to use, or 0 for all.

    Examples
    --------
    >>> settings = ionsearch.RescoreSettings(model="xgboost", export=["model"])
    """


@dataclass(frozen=True, kw_only=True)
class QuantifySettings(Settings):
    """The settings of `ionsearch.quantify` and `ionsearch.check_ratios`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    label, impurities, min_purity, reporter_tol
        The label; for an isobaric one, its lot's impurities, the least precursor purity and the tolerance.
    ms1_tol, match_between_runs, transfer_fdr
        The tolerance in MS1, and whether and at what FDR label-free identifications are transferred.
    normalise
        Whether to even out the amounts loaded.
    min_site_probability
        The least probability of a site that is quantified.
    fdr
        The false discovery rate of changes between conditions.
    unimod, threads
        As in `SearchSettings`.

    Examples
    --------
    >>> settings = ionsearch.QuantifySettings(ms1_tol="5ppm", match_between_runs=False)
    """

    label: str | None = setting(
        None,
        "The isobaric or isotope label, if not the search's.",
        metavar="NAME",
        check=_check_label,
    )
    impurities: Path | None = setting(
        None, "The isotope impurities of the label's lot, as a table.", metavar="FILE"
    )
    min_purity: float = setting(
        0.5, "Least share of a labelled precursor in its isolation window.", low=0, high=1
    )
    reporter_tol: str | None = setting(
        None, "Tolerance of reporter ions, as 20ppm or 0.003Da.", metavar="WIDTH", check=_check_tolerance
    )
    ms1_tol: str = setting("10ppm", "Tolerance of MS1 peaks.", metavar="WIDTH", check=_check_tolerance)
    match_between_runs: bool = setting(True, "Also measure a peptide in runs that did not identify it.")
    transfer_fdr: float = setting(
        0.05, "False discovery rate of those transfers.", metavar="RATE", check=_check_rate
    )
    normalise: bool = setting(True, "Even out the amounts loaded, as if most peptides do not change.")
    min_site_probability: float = setting(
        0.75, "Least probability of a site that is quantified.", low=0, high=1
    )
    fdr: float = setting(0.05, "False discovery rate of changes.", metavar="RATE", check=_check_rate)
    unimod: Path | None = same_as(SearchSettings, "unimod")
    threads: int = same_as(SearchSettings, "threads")


@dataclass(frozen=True, kw_only=True)
class TrainSettings(Settings):
    """The settings of `ionsearch.train`.

    They are given by keyword and are frozen. A wrong name or value raises `InputError`.
    docs/settings.md has each default.

    Parameters
    ----------
    precursor_tol, fragment_tol
        How far a library's precursor may lie from its peptide, and the fragment tolerance of the tags.
    max_spectra, max_tag_spectra
        The most spectra to sample, and the most of those to train the tag models on.
    from_scratch
        Whether to start from random weights, and not from the shipped intensity and retention models.
    unimod, threads, seed
        As in `SearchSettings`.

    Examples
    --------
    >>> settings = ionsearch.TrainSettings(max_spectra=20_000, from_scratch=True)
    """

    precursor_tol: str = setting(
        "50ppm", "How far a precursor may lie from its peptide.", metavar="WIDTH", check=_check_tolerance
    )
    fragment_tol: str | None = setting(
        None, "Fragment tolerance of the tags, as 20ppm or 0.5Da.", metavar="WIDTH", check=_check_tolerance
    )
    max_spectra: int = setting(60_000, "Most spectra to sample, shared evenly by the libraries.", low=100)
    max_tag_spectra: int = setting(12_000, "Most of those to train the tag models on.", low=1000)
    from_scratch: bool = setting(False, "Do not start from the shipped intensity and retention weights.")
    unimod: Path | None = same_as(SearchSettings, "unimod")
    threads: int = setting(0, "Cores to use, or 0 for all.", low=0)
    seed: int = same_as(SearchSettings, "seed")
