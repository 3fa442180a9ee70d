"""MSFragger's fragger.params and command line."""

import shutil
from pathlib import Path, PurePosixPath

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.unimod import Position
from ionsearch.core.errors import InputError
from ionsearch.core.machine import free_memory
from ionsearch.database.enzymes import find_enzyme
from ionsearch.formats.engines.fragger_params import MARKS, added_mass
from ionsearch.formats.engines.launchers.job import DECOY_PREFIX, FASTA, ISOTOPE_ERRORS, Job, Launch, cut_of

FORMATS = ("mzML", "mzXML", "MGF")

_SETTINGS = "fragger.params"
# Of the free memory; Java's own limit, a quarter of all, is too low for an open search (a guess).
_HEAP_SHARE = 0.8
_MOST_VARIABLE_MODS = 16
_FIXED_KEYS = {
    "n": "Nterm_peptide", "c": "Cterm_peptide", "G": "G_glycine", "A": "A_alanine", "S": "S_serine",
    "P": "P_proline", "V": "V_valine", "T": "T_threonine", "C": "C_cysteine", "L": "L_leucine",
    "I": "I_isoleucine", "N": "N_asparagine", "D": "D_aspartic_acid", "Q": "Q_glutamine", "K": "K_lysine",
    "E": "E_glutamic_acid", "M": "M_methionine", "H": "H_histidine", "F": "F_phenylalanine",
    "R": "R_arginine", "Y": "Y_tyrosine", "W": "W_tryptophan", "O": "O_user_amino_acid",
    "U": "U_user_amino_acid",
}  # fmt: skip
# What ionsearch has no setting for is as in MSFragger's own templates.
_AS_IN_TEMPLATES = {
    "data_type": 0, "clip_nTerm_M": 1, "fragment_ion_series": "b,y",
    "mass_offsets": 0, "delta_mass_exclude_ranges": "(-1.5,3.5)", "digest_mass_range": "500.0 5000.0",
    "max_fragment_charge": 2, "precursor_charge": "1 4", "override_charge": 0, "minimum_peaks": 15,
    "deisotope": 1, "deneutralloss": 1, "min_fragments_modelling": 2, "min_matched_fragments": 4,
    "minimum_ratio": 0.01, "remove_precursor_peak": 1, "remove_precursor_range": "-1.5,1.5",
    "allow_multiple_variable_mods_on_residue": 0, "max_variable_mods_combinations": 5000,
    "output_format": "pepxml", "output_report_topN": 1, "output_max_expect": 50,
}  # fmt: skip


def find_program(jar: Path) -> list[str]:
    if not jar.is_file():
        raise InputError("no such file; give --msfragger the path of MSFragger's jar", jar)
    if not (java := shutil.which("java")):
        raise InputError("needs Java, and there is no `java` on the PATH", jar)
    heap = int(_HEAP_SHARE * free_memory()) >> 20
    return [str(Path(java).absolute()), f"-Xmx{heap}m", "-jar", str(jar.absolute())]


def launch(program: list[str], job: Job) -> Launch:
    results = [str(PurePosixPath(name).with_suffix(".pepXML")) for name in job.spectra]
    return Launch([*program, _SETTINGS, *job.spectra], _SETTINGS, parameters(job), results, {})


def parameters(job: Job) -> str:
    settings, enzyme = job.settings, find_enzyme(job.settings.enzyme)
    cut = cut_of(enzyme)
    (precursor, precursor_unit), (fragment, fragment_unit) = _width(job.precursor), _width(job.fragment)
    is_closed = settings.closed
    values = {
        "database_name": FASTA,
        "decoy_prefix": DECOY_PREFIX,
        "num_threads": settings.threads,
        "precursor_mass_lower": f"{-precursor if is_closed else settings.min_shift:g}",
        "precursor_mass_upper": f"{precursor if is_closed else settings.max_shift:g}",
        "precursor_mass_units": precursor_unit if is_closed else 0,
        "precursor_true_tolerance": f"{precursor:g}",
        "precursor_true_units": precursor_unit,
        "fragment_mass_tolerance": f"{fragment:g}",
        "fragment_mass_units": fragment_unit,
        "calibrate_mass": 1,  # 2 would also replace the tolerances
        "isotope_error": "/".join(map(str, ISOTOPE_ERRORS)) if is_closed else 0,
        "precursor_mass_mode": "selected" if is_closed else "corrected",
        "localize_delta_mass": int(not is_closed),
        "use_topN_peaks": 150 if is_closed else 100,
        "search_enzyme_name_1": enzyme.fragpipe_name or "custom",
        "search_enzyme_cut_1": cut.residues or ("@" if enzyme.cuts else "-"),
        "search_enzyme_nocut_1": cut.blockers,
        "search_enzyme_sense_1": "C" if cut.is_after else "N",
        "num_enzyme_termini": enzyme.specific_ends(settings.semi_specific),
        "allowed_missed_cleavage_1": settings.missed_cleavages,
        "digest_min_length": settings.min_length,
        "digest_max_length": settings.max_length,
        "max_variable_mods_per_peptide": settings.max_variable_mods,
        "report_alternative_proteins": 1,
        **_variable_mods(job),
        **{f"add_{key}": f"{job.fixed.get(place, 0):.6f}" for place, key in _FIXED_KEYS.items()},
        **_AS_IN_TEMPLATES,
    }
    return "".join(f"{key} = {value}\n" for key, value in values.items())


def _width(tolerance: Tolerance) -> tuple[float, int]:
    return (tolerance.ppm, 1) if tolerance.ppm else (tolerance.da, 0)


def _variable_mods(job: Job) -> dict[str, str]:
    sites: dict[tuple[str, int], str] = {}
    for rule in job.variable if job.settings.max_variable_mods else []:
        position = rule.site.position
        most = job.settings.max_variable_mods if position == Position.ANYWHERE else 1
        key = f"{rule.modification.mass - added_mass(rule.site, rule.modification.mass, job.fixed):.6f}", most
        sites[key] = sites.get(key, "") + MARKS[position] + (rule.site.residue or "^")
    if len(sites) > _MOST_VARIABLE_MODS:
        raise InputError(f"MSFragger takes at most {_MOST_VARIABLE_MODS} variable modifications")
    return {
        f"variable_mod_{number:02}": f"{mass} {places} {most}"
        for number, ((mass, most), places) in enumerate(sites.items(), 1)
    }
