"""A folder of models: models.json lists them, trees are XGBoost's JSON, gzipped, and networks are npz."""

import gzip
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.packaged import packaged
from ionsearch.matching.de_novo.chances import PEPTIDE_CLUES, RESIDUE_CLUES
from ionsearch.matching.de_novo.nodes import NODE_FEATURES
from ionsearch.matching.de_novo.ranking import RANKING_FEATURES
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.intensity.model import FEATURES as INTENSITY_FEATURES
from ionsearch.predict.intensity.model import KINDS
from ionsearch.predict.models import Models
from ionsearch.predict.network import Network, shapes
from ionsearch.predict.retention.model import FEATURES as RETENTION_FEATURES
from ionsearch.predict.tags.evidence import CLUES
from ionsearch.predict.tags.features import feature_names
from ionsearch.predict.tags.ranking import TagModel, TagModels
from ionsearch.predict.tags.shortlist import Prefilter
from ionsearch.predict.tags.space import LETTERS, PREFIX_LENGTH, SUFFIX_LENGTH
from ionsearch.predict.tags.trees import flatten

if TYPE_CHECKING:
    from ionsearch.predict.tags.training import TrainedEnd

VERSION = 1
MANIFEST = "models.json"
TAG_LENGTHS = {"prefix": PREFIX_LENGTH, "suffix": SUFFIX_LENGTH}
NETWORK_SIZES = {
    "intensity": (INTENSITY_FEATURES, KINDS),
    "retention": (RETENTION_FEATURES, 1),
    "de_novo_cleavages": (NODE_FEATURES, 1),
    "de_novo_ranking": (RANKING_FEATURES, 1),
}


def read_models(folder: Path | None = None, journal: Journal | None = None) -> Models:
    """The models in `folder`, and the shipped ones for any that its manifest does not list."""
    shipped = packaged("models")
    folder = folder or shipped
    manifest, models = _manifest(folder), {}
    for name in Models._fields:
        home, listed = (folder, manifest) if name in manifest else (shipped, _manifest(shipped))
        if journal and home != folder:
            journal.notice(f"{folder} has no {name} model, so the shipped one is used.")
        models[name] = _read_tags(home, listed) if name == "tags" else _read_network(home, listed, name)
    return Models._make(models.values())


def read_de_novo(folder: Path | None = None, journal: Journal | None = None) -> DeNovoModel:
    """That of `folder`, or the shipped one if it has none."""
    if folder and "de_novo" not in _manifest(folder):
        if journal:
            journal.notice(f"{folder} has no de novo model, so the shipped one is used.")
        folder = None
    folder = folder or packaged("models")
    manifest = _manifest(folder)
    with _reading(folder / MANIFEST):
        weights = [np.array(manifest["de_novo"][name], float) for name in DeNovoModel._fields[2:]]
        _check_weights(weights, [(PEPTIDE_CLUES,), (RESIDUE_CLUES,)])
    cleavages, ranking = (
        _read_network(folder, manifest, f"de_novo_{name}") for name in DeNovoModel._fields[:2]
    )
    return DeNovoModel(cleavages, ranking, *weights)


def write_models(
    folder: Path,
    *,
    tags: "tuple[TrainedEnd, TrainedEnd] | None" = None,
    intensity: Network | None = None,
    retention: Network | None = None,
    de_novo: DeNovoModel | None = None,
) -> None:
    """The folder then holds these models and no others."""
    folder.mkdir(parents=True, exist_ok=True)
    manifest: dict[str, Any] = {"version": VERSION}
    if tags:
        manifest["tags"] = _write_tags(folder, tags)
    networks = {"intensity": intensity, "retention": retention}
    if de_novo:
        networks |= {"de_novo_cleavages": de_novo.cleavages, "de_novo_ranking": de_novo.ranking}
        manifest["de_novo"] = {name: getattr(de_novo, name).tolist() for name in DeNovoModel._fields[2:]}
    for name, network in networks.items():
        if network:
            np.savez(folder / f"{name}.npz", **network._asdict())
            manifest[name] = {"features": len(network.embedding)}
    (folder / MANIFEST).write_text(json.dumps(manifest) + "\n", "utf-8")


def _manifest(folder: Path) -> dict[str, Any]:
    with _reading(folder / MANIFEST):
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        if manifest["version"] != VERSION:
            raise ValueError(f"it has version {manifest['version']}, and this ionsearch reads {VERSION}")
    return manifest


def _read_network(folder: Path, manifest: dict[str, Any], name: str) -> Network:
    features, outputs = NETWORK_SIZES[name]
    with _reading(folder / MANIFEST):
        if manifest[name]["features"] != features:
            raise ValueError(f"its {name} model was trained on other features")
    with _reading(path := folder / f"{name}.npz"), path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a whole npz file")
        arrays = np.lib.npyio.NpzFile(file, allow_pickle=False)
        network = Network(*(np.ascontiguousarray(arrays[field], np.float32) for field in Network._fields))
        _check_weights(network, shapes(features, outputs))
    return network


def _read_tags(folder: Path, manifest: dict[str, Any]) -> TagModels:
    ends = []
    for end, length in TAG_LENGTHS.items():
        with _reading(folder / MANIFEST):
            prefilter = _prefilter(manifest["tags"][end], length)
        with _reading(path := _trees_path(folder, end)):
            forest = flatten(json.loads(gzip.decompress(path.read_bytes())), len(feature_names(length)))
        ends.append(TagModel(prefilter, forest))
    return TagModels(*ends)


def _write_tags(folder: Path, tags: "tuple[TrainedEnd, TrainedEnd]") -> dict[str, Any]:
    """Returns their entry in the manifest."""
    described = {}
    for (end, length), trained in zip(TAG_LENGTHS.items(), tags, strict=True):
        _trees_path(folder, end).write_bytes(gzip.compress(json.dumps(trained.booster).encode(), mtime=0))
        weights = {
            name: array.astype(float).round(5).tolist() for name, array in trained.prefilter._asdict().items()
        }
        described[end] = {"features": feature_names(length), **weights}
    return described


def _trees_path(folder: Path, end: str) -> Path:
    return folder / f"{end}_tags.json.gz"


def _prefilter(entry: dict[str, Any], length: int) -> Prefilter:
    if entry["features"] != feature_names(length):
        raise ValueError("it was trained on other features")
    prefilter = Prefilter(*(np.array(entry[name], np.float32) for name in Prefilter._fields))
    _check_weights(prefilter, [(length, CLUES), (length, LETTERS), (LETTERS,)])
    return prefilter


def _check_weights(arrays: Sequence[np.ndarray], expected: Sequence[tuple[int, ...]]) -> None:
    """Kernels do not check their bounds."""
    if [array.shape for array in arrays] != expected or not all((abs(array) < 1e6).all() for array in arrays):
        raise ValueError("its weights are incomplete")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file; give a folder of ionsearch models", path) from None
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, ValueError, LookupError, TypeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"not a usable model ({cause}); copy or train it again", path) from None
