"""Everything that a search predicts with."""

from typing import NamedTuple

from ionsearch.predict.intensity import IntensityModel
from ionsearch.predict.retention import RetentionModel
from ionsearch.predict.tags import TagModels


class Models(NamedTuple):
    tags: TagModels
    intensity: IntensityModel
    retention: RetentionModel
