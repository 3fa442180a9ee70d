import sys

import pytest

import ionsearch
from ionsearch.cli import main
from ionsearch.confidence.trees import load_xgboost
from ionsearch.formats.store import score_model


@pytest.fixture
def without_openmp(tmp_path, monkeypatch):
    (tmp_path / "xgboost.py").write_text(
        "raise ValueError('libxgboost.dylib could not be loaded.\\nCauses:')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "xgboost", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", ["search", "validate", "benchmark", "rescore", "combine"])
def test_it_is_found_before_any_input_is_read(without_openmp, tmp_path, capsys, command):
    fasta = [] if command in ("rescore", "combine") else ["--fasta=absent.fasta"]
    assert main([command, "absent", "absent too", *fasta, "--model=forest", "--out=out"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("error: XGBoost is needed for tree models, and cannot be loaded; install")
    assert not (tmp_path / "out").exists()


def test_a_mac_is_told_to_install_libomp(without_openmp, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(ionsearch.InputError, match="brew install libomp"):
        load_xgboost()


def test_a_saved_score_is_not_blamed(without_openmp, tmp_path, monkeypatch):
    entry = '{"fold": {"deal": 0, "number": 0}, "weights": [1], "xgboost": {}, "say": 1}'
    stored = (
        f'{{"format_version": {score_model.FORMAT_VERSION}, "sha256": "", "score": {{"folds": [{entry}]}}}}'
    )
    (tmp_path / "score.json").write_text(stored)
    monkeypatch.setattr(score_model, "_digest", lambda _: "")
    with pytest.raises(ionsearch.InputError, match=r"^XGBoost is needed"):
        score_model.read_scorer(tmp_path / "score.json", [])
