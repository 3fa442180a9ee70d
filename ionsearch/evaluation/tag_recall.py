"""How well the tag models rank the true tags of annotated spectra."""

from collections.abc import Sequence

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Floats
from ionsearch.core.kernels import kernel
from ionsearch.predict.library import Annotated
from ionsearch.predict.library_traits import FINE
from ionsearch.predict.tags.features import LOG_SHARE
from ionsearch.predict.tags.ranking import SHORTLIST, TagModels, rank_tags
from ionsearch.predict.tags.training import describe_lesson, lessons_of
from ionsearch.predict.tags.trees import Forest, add_trees

TOPS = (1, 2, 5, 10, 20, 50)
RANDOM_TAGS = 200  # part of the measure's definition, not tuned: with more, average precision falls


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


def tag_precision(
    library: Sequence[Annotated], models: TagModels, tolerance: Tolerance = FINE, seed: int = 0
) -> dict[str, float]:
    """Average precision over all spectra pooled, each true tag being set against random false ones."""
    from sklearn.metrics import average_precision_score

    random, lessons, figures = np.random.default_rng(seed), list(lessons_of(library, tolerance)), {}
    for side, (name, model) in enumerate(models._asdict().items()):
        true, false = [], []
        for lesson in lessons:
            tags, features = describe_lesson(lesson, side, model.prefilter, RANDOM_TAGS, random)
            scores = features[:, LOG_SHARE].copy()
            _add_trees_to_all(model.forest, features, scores)
            tags, scores = tags[:, SHORTLIST:], scores[:, SHORTLIST:]
            true += scores[:, 0].tolist()
            false += scores[tags != tags[:, :1]].tolist()
        if true:
            precision = average_precision_score([1] * len(true) + [0] * len(false), true + false)
            figures[f"{name}_average_precision"] = round(float(precision), 4)
    return figures


@kernel
def _add_trees_to_all(forest: Forest, features: Floats, scores: Floats) -> None:
    for spectrum in range(len(scores)):
        add_trees(forest, features[spectrum], scores[spectrum])
