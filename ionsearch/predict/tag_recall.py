"""How well the tag models rank the true tags of annotated spectra."""

from collections.abc import Sequence

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.predict.library import Annotated
from ionsearch.predict.tag_training import FINE, lessons_of
from ionsearch.predict.tags import TagModels, rank_tags

TOPS = (1, 10, 50)


def tag_recall(
    library: Sequence[Annotated], models: TagModels, tolerance: Tolerance = FINE
) -> dict[str, float]:
    """Either end counts every spectrum; one end counts those in which that end is a tag."""
    places, is_tag = [], []
    for lesson in lessons_of(library, tolerance):
        ranked = rank_tags(lesson.ions, lesson.precursors, lesson.space, models, tolerance, max(TOPS))
        truth = lesson.truth[..., None]
        hit = (np.stack([ranked.prefix, ranked.suffix]) == truth) & (truth >= 0)
        places.append(np.where(hit.any(axis=2), hit.argmax(axis=2), max(TOPS)))
        is_tag.append(lesson.truth >= 0)
    (prefix, suffix), (has_prefix, has_suffix) = np.hstack(places), np.hstack(is_tag)
    ends = {"tag": np.minimum(prefix, suffix), "prefix": prefix[has_prefix], "suffix": suffix[has_suffix]}
    return {
        f"{name}_recall_top{top}": round(float(np.mean(place < top)), 4)
        for name, place in ends.items()
        for top in TOPS
        if len(place)
    }
