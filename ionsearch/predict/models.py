"""Everything that a search predicts with."""

from typing import NamedTuple

from ionsearch.predict.tags import TagModels


class Models(NamedTuple):
    tags: TagModels
