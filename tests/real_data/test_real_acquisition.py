"""Real spectra from runs with FAIMS, electron activation or deisotoped peaks."""

import json

import numpy as np
from readers import read_batch

import ionsearch


def test_runs_with_the_same_faims_scans_have_the_same_quantities(shared, tmp_path):
    case = shared / "cases/faims"
    ionsearch.search(
        [case / f"faims4_{run}.mzML.gz" for run in "ab"], case / "db.fasta", out=tmp_path / "found"
    )
    ions = ionsearch.quantify(tmp_path / "found").ions
    a, b = (
        ions.pivot("sample", index=["peptidoform", "charge"], values="intensity")
        .drop_nulls()[:, 2:]
        .to_numpy()
        .T
    )
    assert len(a) >= 42
    assert np.abs(np.log2(a / b)).max() < 0.05


def test_etd_with_supplemental_activation_learns_its_ion_types(shared, tmp_path):
    data, settings = shared / "data", ionsearch.SearchSettings(enzyme="lys-c")
    found = ionsearch.search(
        data / "runs/other/yeast_etd.mzML.gz", data / "fasta/yeast.fasta.gz", settings, out=tmp_path / "found"
    )
    (run,) = json.loads((tmp_path / "found/summary.json").read_text())["runs"]
    shares = run["ion_types"]["ETD"]
    assert min(shares["c"], shares["z"]) > shares["b/y"]
    assert found.psms.height >= 28


def test_deisotoped_fragments_are_brought_to_charge_one(shared):
    batch = read_batch(shared / "data/glyco/agp.mzML.gz").take([0])
    assert batch.peaks.mz.max() > 2876  # the highest m/z that the file lists for it
    assert np.abs(batch.peaks.mz - 204.0867).min() < 0.005
