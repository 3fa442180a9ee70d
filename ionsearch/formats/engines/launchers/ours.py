"""ionsearch, in a process of its own like any other engine."""

import dataclasses
import sys

from ionsearch.formats.engines.launchers.job import FASTA, Job, Launch
from ionsearch.formats.store.settings import settings_text

_PROGRAM = [sys.executable, "-m", "ionsearch"]
_SETTINGS = "ionsearch.toml"


def launch(job: Job) -> Launch:
    settings = dataclasses.replace(job.settings, keep_all=True, decoy_prefix="", export=())
    command = [*_PROGRAM, "search", *job.spectra, "--fasta", FASTA, "--config", _SETTINGS, "--out", "ours"]
    return Launch(command, _SETTINGS, settings_text(settings), ["ours/psms.tsv"], {})


def warm_up(job: Job) -> Launch:
    """A search of one run. Only mzML holds MS1, whose kernels are compiled when first needed."""
    return launch(job._replace(spectra=[max(job.spectra, key=lambda name: name.endswith(".mzML"))]))
