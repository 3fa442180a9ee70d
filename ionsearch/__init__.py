"""An open-modification search engine for proteomics."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ionsearch.core.errors import InputError
from ionsearch.settings import (
    BenchmarkSettings,
    CombineSettings,
    DeNovoSettings,
    QuantifySettings,
    RescoreSettings,
    SearchSettings,
    TrainSettings,
    ValidateSettings,
)

if TYPE_CHECKING:
    from ionsearch.formats.store.settings import read_settings
    from ionsearch.workflows.benchmark import BenchmarkResult, benchmark
    from ionsearch.workflows.check_ratios import check_ratios
    from ionsearch.workflows.combine import combine
    from ionsearch.workflows.decoys import decoys
    from ionsearch.workflows.denovo import DeNovoResult, denovo
    from ionsearch.workflows.modifications import modifications
    from ionsearch.workflows.plot import plot
    from ionsearch.workflows.quantify import QuantResult, quantify
    from ionsearch.workflows.rescore import rescore
    from ionsearch.workflows.search import SearchResult, search
    from ionsearch.workflows.train import TrainResult, train
    from ionsearch.workflows.validate import ValidateResult, validate

__version__ = "0.1.0"
__all__ = [
    "BenchmarkResult",
    "BenchmarkSettings",
    "CombineSettings",
    "DeNovoResult",
    "DeNovoSettings",
    "InputError",
    "QuantResult",
    "QuantifySettings",
    "RescoreSettings",
    "SearchResult",
    "SearchSettings",
    "TrainResult",
    "TrainSettings",
    "ValidateResult",
    "ValidateSettings",
    "__version__",
    "benchmark",
    "check_ratios",
    "combine",
    "decoys",
    "denovo",
    "modifications",
    "plot",
    "quantify",
    "read_settings",
    "rescore",
    "search",
    "train",
    "validate",
]

# Loaded on first use, because numba and polars take a second to import.
# A command's function is in the workflow of its name.
_OTHER_HOMES = {
    "BenchmarkResult": "workflows.benchmark",
    "DeNovoResult": "workflows.denovo",
    "QuantResult": "workflows.quantify",
    "SearchResult": "workflows.search",
    "TrainResult": "workflows.train",
    "ValidateResult": "workflows.validate",
    "read_settings": "formats.store.settings",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("." + _OTHER_HOMES.get(name, f"workflows.{name}"), __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
