"""A folder of models: models.json with the version and the linear weights, and XGBoost's JSON, gzipped."""

import gzip
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ionsearch.errors import InputError
from ionsearch.formats.packaged import packaged
from ionsearch.predict.models import Models
from ionsearch.predict.tag_evidence import CLUES
from ionsearch.predict.tag_features import feature_names
from ionsearch.predict.tag_shortlist import Sieve
from ionsearch.predict.tag_space import LETTERS, PREFIX_LENGTH, SUFFIX_LENGTH
from ionsearch.predict.tags import TagModel, TagModels
from ionsearch.predict.trees import flatten

if TYPE_CHECKING:
    from ionsearch.predict.tag_training import TrainedEnd

VERSION = 1
MANIFEST = "models.json"
TAG_LENGTHS = {"prefix": PREFIX_LENGTH, "suffix": SUFFIX_LENGTH}


def read_models(folder: Path | None = None) -> Models:
    """The models in `folder`, or the shipped ones."""
    folder = folder or packaged("models")
    with _reading(folder / MANIFEST):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["version"] != VERSION:
            raise ValueError(f"it has version {manifest['version']}, and this ionsearch reads {VERSION}")
        sieves = {end: _sieve(manifest["tags"][end], length) for end, length in TAG_LENGTHS.items()}
    ends = []
    for end, length in TAG_LENGTHS.items():
        with _reading(path := _trees_path(folder, end)):
            forest = flatten(json.loads(gzip.decompress(path.read_bytes())), len(feature_names(length)))
        ends.append(TagModel(sieves[end], forest))
    return Models(TagModels(*ends))


def write_models(folder: Path, tags: "tuple[TrainedEnd, TrainedEnd]") -> None:
    folder.mkdir(parents=True, exist_ok=True)
    described = {}
    for (end, length), trained in zip(TAG_LENGTHS.items(), tags, strict=True):
        _trees_path(folder, end).write_bytes(gzip.compress(json.dumps(trained.booster).encode(), mtime=0))
        weights = {
            name: array.astype(float).round(5).tolist() for name, array in trained.sieve._asdict().items()
        }
        described[end] = {"features": feature_names(length), **weights}
    (folder / MANIFEST).write_text(json.dumps({"version": VERSION, "tags": described}) + "\n", "utf-8")


def _trees_path(folder: Path, end: str) -> Path:
    return folder / f"{end}_tags.json.gz"


def _sieve(entry: dict[str, Any], length: int) -> Sieve:
    if entry["features"] != feature_names(length):
        raise ValueError("it was trained on other features")
    sieve = Sieve(*(np.array(entry[name], np.float32) for name in Sieve._fields))
    shapes = [(length, CLUES), (length, LETTERS), (LETTERS,)]
    if [array.shape for array in sieve] != shapes or not all((abs(array) < 1e6).all() for array in sieve):
        raise ValueError("its weights are incomplete")
    return sieve


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file; give a folder of ionsearch models", path) from None
    except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"not a usable model ({cause}); copy or train it again", path) from None
