"""score_model.json: a learned score, to apply to runs that are too small to learn from."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ionsearch.confidence.learner import Fold, FoldModel, Scale, Scorer, Start
from ionsearch.confidence.models import LinearModel, Model
from ionsearch.confidence.trees import TreeModel, XGBoostError, booster_as_json, booster_from_json
from ionsearch.core.errors import InputError
from ionsearch.formats.text import read_text

FILE_NAME = "score_model.json"
FORMAT_VERSION = 1


def scorer_text(scorer: Scorer) -> str:
    content = {
        "method": scorer.method,
        "features": scorer.names,
        "feature_scale": _scale_entry(scorer.feature_scale),
        "start": scorer.start._asdict(),
        "start_scale": _scale_entry(scorer.start_scale),
        "folds": [
            {
                "fold": {"deal": fitted.fold.split, "number": fitted.fold.number},
                "scale": _scale_entry(fitted.scale),
                "right_peptides": fitted.right_peptides,
                **_model_entry(fitted.model),
            }
            for fitted in scorer.models
        ],
    }
    return json.dumps({"format_version": FORMAT_VERSION, "sha256": _digest(content), "score": content}) + "\n"


def read_scorer(path: Path, features: Sequence[str]) -> Scorer:
    """From the file or its result folder. `features` are those at hand, and must include the model's."""
    path = path / FILE_NAME if path.is_dir() else path
    text = read_text(path)
    try:
        stored = json.loads(text)
        version = stored["format_version"]
        scorer = _scorer(stored) if version == FORMAT_VERSION else None
    except XGBoostError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError("is not a whole score model; write one with --export model", path) from None
    if scorer is None:
        raise InputError(f"has format version {version!r}, not {FORMAT_VERSION}; upgrade ionsearch", path)
    if missing := [name for name in scorer.names if name not in features]:
        raise InputError(
            f"needs features that these PSMs lack ({', '.join(missing[:5])}); "
            "use a model from the same engine and settings",
            path,
        )
    return scorer


def _scorer(stored: dict[str, Any]) -> Scorer:
    content = stored["score"]
    if _digest(content) != stored["sha256"]:  # XGBoost trusts the trees that it is given
        raise ValueError("damaged")
    models = [
        FoldModel(
            Fold(entry["fold"]["deal"], entry["fold"]["number"]),
            _model(entry),
            _scale(entry["scale"]),
            entry["right_peptides"],
        )
        for entry in content["folds"]
    ]
    return Scorer(
        names=content["features"],
        feature_scale=_scale(content["feature_scale"], np.float32),
        start=Start(**content["start"]),
        start_scale=_scale(content["start_scale"]),
        models=models,
        method=content["method"],
    )


def _model_entry(model: Model) -> dict[str, Any]:
    if isinstance(model, TreeModel):
        return _model_entry(model.linear) | {"xgboost": booster_as_json(model.booster), "say": model.say}
    assert isinstance(model, LinearModel)
    return {"weights": model.weights.tolist()}


def _model(entry: dict[str, Any]) -> Model:
    linear = LinearModel(np.array(entry["weights"], float))
    return (
        TreeModel(linear, booster_from_json(entry["xgboost"]), entry["say"]) if "xgboost" in entry else linear
    )


def _scale_entry(scale: Scale) -> dict[str, Any]:
    return {name: values.tolist() for name, values in scale._asdict().items()}


def _scale(entry: dict[str, Any], kind: type = np.float64) -> Scale:
    return Scale(np.array(entry["mean"], kind), np.array(entry["spread"], kind))


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
