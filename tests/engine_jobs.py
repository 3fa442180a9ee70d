"""A job for another engine, and the reading of the parameter file written for it."""

import ionsearch
from ionsearch.formats.engines.launchers.job import Job
from ionsearch.formats.unimod import read_unimod


def job(fixed=None, **values):
    settings = ionsearch.SearchSettings(precursor_tol="20ppm", fragment_tol="20ppm", **values)
    return Job(
        ["a.mzML"], settings, fixed or {"C": 57.021464}, read_unimod(None).rules(settings.variable_mods)
    )


def values_of(text):
    pairs = (line.partition("#")[0].partition("=") for line in text.splitlines())
    return {key.strip(): value.strip() for key, sign, value in pairs if sign}
