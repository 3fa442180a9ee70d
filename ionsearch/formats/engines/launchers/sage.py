"""Sage's JSON configuration and command line."""

import json
import shutil
from pathlib import Path

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.unimod import Position
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import find_enzyme
from ionsearch.formats.engines.launchers.job import DECOY_PREFIX, FASTA, ISOTOPE_ERRORS, Job, Launch, cut_of

FORMATS = ("mzML", "MGF")
NO_TELEMETRY = "--disable-telemetry-i-dont-want-to-improve-sage"

_SETTINGS = "sage.json"
_ENDS = {"n": "^", "c": "$"}
_MARKS = {
    Position.ANYWHERE: "",
    Position.N_TERM: "^",
    Position.C_TERM: "$",
    Position.PROTEIN_N_TERM: "[",
    Position.PROTEIN_C_TERM: "]",
}


def find_program(binary: Path) -> list[str]:
    found = shutil.which(binary.absolute()) or shutil.which(binary)
    if not found:
        raise InputError("is no program that can be run; give --sage the path of Sage's binary", binary)
    return [str(Path(found).absolute())]


def launch(program: list[str], job: Job) -> Launch:
    threads = {"RAYON_NUM_THREADS": str(job.settings.threads)}
    command = [*program, NO_TELEMETRY, _SETTINGS]
    return Launch(command, _SETTINGS, configuration(job), ["sage/results.sage.tsv"], threads)


def configuration(job: Job) -> str:
    settings, enzyme = job.settings, find_enzyme(job.settings.enzyme)
    cut = cut_of(enzyme)
    variable: dict[str, list[float]] = {}
    for modification, site in job.variable:
        variable.setdefault(_MARKS[site.position] + site.residue, []).append(modification.mass)
    # Sage lays its window around the observed mass, so a gain lies on the negative side.
    shifts = {"da": [-settings.max_shift, -settings.min_shift]}
    values = {
        "database": {
            "fasta": FASTA,
            "decoy_tag": DECOY_PREFIX,
            "generate_decoys": False,
            "enzyme": {
                "cleave_at": cut.residues or ("$" if enzyme.cuts else ""),  # nowhere, or everywhere
                "restrict": cut.blockers or None,
                "c_terminal": cut.is_after,
                **({"semi_enzymatic": True} if settings.semi_specific else {}),
                "missed_cleavages": settings.missed_cleavages,
                "min_len": settings.min_length,
                "max_len": settings.max_length,
            },
            "static_mods": {_ENDS.get(place, place): mass for place, mass in job.fixed.items()},
            "variable_mods": variable if settings.max_variable_mods else {},
            "max_variable_mods": max(settings.max_variable_mods, 1),
        },
        "precursor_tol": _window(job.precursor) if settings.closed else shifts,
        "fragment_tol": _window(job.fragment),
        "isotope_errors": [0, max(ISOTOPE_ERRORS) if settings.closed else 0],
        "deisotope": True,
        "predict_rt": settings.predict_retention,
        "report_psms": 1,
        "output_directory": "sage",
        "mzml_paths": job.spectra,
    }
    return json.dumps(values, indent=2) + "\n"


def _window(tolerance: Tolerance) -> dict[str, list[float]]:
    unit, width = ("ppm", tolerance.ppm) if tolerance.ppm else ("da", tolerance.da)
    return {unit: [-width, width]}
