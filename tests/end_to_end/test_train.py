import json
from pathlib import Path

import numpy as np
import pytest

import ionsearch
from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, RESIDUES, WATER
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.store.models import read_models
from ionsearch.predict.library_traits import COARSE, FINE, chemistry_of
from ionsearch.predict.tags.ranking import tag_id
from ionsearch.predict.tags.training import lessons_of
from ionsearch.predict.training_data import is_held_out
from ionsearch.report.model_card import card_text
from ionsearch.workflows.train.data import gather

TMT = 229.16293


def peptides(count, seed=0):
    random = np.random.default_rng(seed)
    return ["".join(random.choice(list("ADEFGHLNPQSTVY"), 9)) + "KR"[at % 2] for at in range(count)]


def write_library(path, sequences, noise=20, label=0.0, error=0.0):
    """Simulated, with b ions far stronger than y ions, unlike anything that the shipped model saw."""
    random, text = np.random.default_rng(0), ""
    for peptide in sequences:
        shifts = [label * ((residue == "K") + (at == 0)) for at, residue in enumerate(peptide)]
        b = np.cumsum(RESIDUE_MASSES[[RESIDUES.index(residue) for residue in peptide]] + shifts)
        mass = b[-1] + WATER
        mz = np.concatenate([b[:-1] + PROTON, mass - b[:-1] + PROTON, random.uniform(100, mass, noise)])
        heights = np.repeat([100, 10, 3], [len(b) - 1, len(b) - 1, noise]) * random.uniform(0.8, 1.2, len(mz))
        spelled = "".join(
            f"{one}[+{shift:.5f}]" if shift else one for one, shift in zip(peptide, shifts, strict=True)
        )
        peaks = "".join(
            f"{at + random.normal(0, error):.4f} {height:.1f}\n"
            for at, height in zip(mz, heights, strict=True)
        )
        text += f"BEGIN IONS\nPEPMASS={mass / 2 + PROTON}\nCHARGE=2+\nSEQ={spelled}\n{peaks}END IONS\n"
    path.write_text(text)
    return path


def write_times(path, sequences):
    rows = (f"{one},{sum(map(one.count, 'FLVY')) * 10 - one.count('H') * 3}\n" for one in sequences)
    path.write_text("peptide,rt\n" + "".join(rows))
    return path


def gathered(paths, test=None, tables=()):
    return gather(paths, test, list(tables), ionsearch.TrainSettings(), Journal())


@pytest.mark.parametrize("has_test", [True, False])
def test_a_held_out_peptide_is_trained_on_nowhere(tmp_path, has_test):
    every = peptides(300)
    test = (
        write_library(tmp_path / "test.mgf", [one.replace("L", "I") for one in every[:50]])
        if has_test
        else None
    )
    data = gathered(
        [write_library(tmp_path / "a.mgf", every)], test, [write_times(tmp_path / "a.csv", every)]
    )
    expected = {one for one in every[50 * has_test :] if not is_held_out(one)}
    assert {spectrum.peptide for spectrum in data.training[0].spectra} == expected
    assert set(data.times[0].training.peptides) == expected
    assert 15 < len(data.times[0].held_out.peptides) < 45


def test_reduced_and_ion_trap_libraries_are_told_apart(tmp_path):
    kinds = {"whole": {}, "reduced": {"noise": 0}, "trap": {"error": 0.1}}
    data = gathered([write_library(tmp_path / name, peptides(40), **kind) for name, kind in kinds.items()])
    assert [(one.is_whole, one.tolerance) for one in data.training] == [
        (True, FINE),
        (False, FINE),
        (True, COARSE),
    ]


def test_a_label_and_another_enzyme_stay_in_the_tags(tmp_path):
    sequences = [f"AKD{one}EF" for one in peptides(30)]
    library = read_library(write_library(tmp_path / "a.mgf", sequences, label=TMT), Journal())
    chemistry = chemistry_of(library)
    assert (chemistry.n_term, chemistry.shifts["K"], chemistry.c_term) == pytest.approx((TMT, TMT, 0))
    prefix, suffix = next(lessons_of(library, FINE)).truth
    assert set(prefix) == {tag_id("AKD")}
    assert suffix[0] == tag_id(sequences[0][::-1][:4])


def test_training_learns_the_library_and_falls_back_for_the_rest(tmp_path):
    library = write_library(tmp_path / "a[b].mgf", peptides(400), noise=0)
    times = write_times(tmp_path / "a.csv", peptides(600, seed=1))
    result = ionsearch.train(library, ionsearch.TrainSettings(threads=1), out=tmp_path / "m", retention=times)
    metrics = json.loads((result.folder / "metrics.json").read_text("utf-8"))
    assert metrics["trained"] == ["intensity", "retention"]
    for name in "intensity_pearson", "retention_pearson":
        assert metrics[name] > metrics["shipped"][name]
    assert metrics["tag_recall_top10"] is None
    assert any("shipped tag model is kept" in notice for notice in metrics["notices"])
    assert np.array_equal(
        read_models(result.folder).tags.prefix.prefilter.letter, read_models().tags.prefix.prefilter.letter
    )
    assert (result.folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert r"a\[b\].mgf" in card_text(metrics)


def test_the_command_takes_a_tiny_library_and_refuses_a_bad_one(tmp_path, capsys):
    out = str(tmp_path / "m")
    assert main(["train", str(tmp_path / "absent.msp"), "--out", out]) == 1
    assert "absent.msp: no such file" in capsys.readouterr().err
    assert not Path(out).exists()
    assert main(["train", str(write_library(tmp_path / "a.mgf", peptides(3))), "--out", out]) == 0
    assert capsys.readouterr().err.count("model is kept") == 4


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "training.md").read_text("utf-8")
    rows = [
        f"| `{one.flag}` | {one.default_text} | {one.help} |" for one in ionsearch.TrainSettings.declared()
    ]
    assert [row for row in rows if row not in page] == []
