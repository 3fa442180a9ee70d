"""Everything that a search predicts with."""

from typing import NamedTuple

from ionsearch.predict.intensity.model import IntensityModel
from ionsearch.predict.retention.model import RetentionModel
from ionsearch.predict.tags.ranking import TagModels


class Models(NamedTuple):
    tags: TagModels
    intensity: IntensityModel
    retention: RetentionModel
