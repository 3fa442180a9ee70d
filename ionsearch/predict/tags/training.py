"""Train the tag models on annotated spectra."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ELEMENTS, Tolerance
from ionsearch.core.arrays import Bools, Floats, Int32s, Int64s
from ionsearch.core.kernels import kernel
from ionsearch.predict.library import Annotated, ions_of, roughen
from ionsearch.predict.library_traits import COARSE, FINE, SAME_MASS, Chemistry, chemistry_of
from ionsearch.predict.tags.evidence import (
    CLUES,
    Cleavage,
    IonTable,
    clear_table,
    empty_table,
    fill_table,
    link_ladders,
)
from ionsearch.predict.tags.features import (
    LOG_SHARE,
    Described,
    describe_tags,
    empty_description,
    feature_names,
)
from ionsearch.predict.tags.ranking import PREFIX, SHORTLIST, SUFFIX
from ionsearch.predict.tags.shortlist import Prefilter
from ionsearch.predict.tags.space import (
    LETTERS,
    PLAIN_LETTER_MASSES,
    PREFIX_LENGTH,
    SUFFIX_LENGTH,
    TAG_LETTERS,
    TagEnd,
    TagSpace,
    paths_of,
    tag_id,
    tag_space,
)
from ionsearch.predict.tags.trees import DEPTH
from ionsearch.spectra.batch import BATCH_SIZE, Precursors
from ionsearch.spectra.ions import Ions

# The counts of rows, the defaults of TagTraining and the settings of both fits are guesses.
LEADING_ROWS = 8  # of each shortlist, all kept
SAMPLED_ROWS = 12  # drawn from the rest, and weighted to stand for it
STEPS = 7
RANDOM_ROWS = 4  # likewise, for the tags that miss the shortlist


class NoTagsError(ValueError):
    """At one end, every peptide has an unexpected modification."""


class TagTraining(NamedTuple):
    rough_copies: int = 4
    trees: int = 150
    learning_rate: float = 0.2
    threads: int = 0
    seed: int = 0


class TrainedEnd(NamedTuple):
    prefilter: Prefilter
    booster: dict[str, Any]  # XGBoost's JSON model


class Lesson(NamedTuple):
    """Spectra that share a tag space and a tolerance."""

    ions: Ions
    precursors: Precursors
    space: TagSpace
    tolerance: Tolerance
    truth: Int64s  # [end, spectrum]; -1 where the end is no tag


class Examples(NamedTuple):
    """For each spectrum, the true tag and a weighted sample of the false ones."""

    tags: Int32s  # [spectrum, row]
    features: Floats  # [spectrum, row, feature]
    is_true: Bools
    weight: Floats


def train_tags(
    libraries: Sequence[tuple[Sequence[Annotated], Tolerance]],
    settings: TagTraining,
    progress: Callable[[int], None] = lambda steps: None,
) -> tuple[TrainedEnd, TrainedEnd]:
    """The prefix and the suffix model, from libraries with their fragment tolerances, in STEPS steps."""
    random = np.random.default_rng(settings.seed)
    lessons: list[Lesson] = []
    for library, tolerance in libraries:
        lessons += lessons_of(library, tolerance)
        for _ in range(settings.rough_copies):
            lessons += lessons_of(roughened(library, random), tolerance)
        if tolerance == FINE:
            lessons += lessons_of([library[place] for place in random.permutation(len(library))[::3]], COARSE)
    progress(1)
    prefix, suffix = (_train_end(lessons, side, settings, random, progress) for side in (PREFIX, SUFFIX))
    return prefix, suffix


def roughened(library: Sequence[Annotated], random: np.random.Generator) -> list[Annotated]:
    others = random.permutation(len(library))
    return [
        roughen(spectrum, library[other], random) for spectrum, other in zip(library, others, strict=True)
    ]


def lessons_of(library: Sequence[Annotated], tolerance: Tolerance) -> Iterator[Lesson]:
    """The tags carry the library's fixed modifications, but for cysteine in peptides that show it bare."""
    usual = chemistry_of(library)
    for is_bare, chemistry in (False, usual), (True, usual._replace(shifts=usual.shifts | {"C": 0.0})):
        masses = PLAIN_LETTER_MASSES + [chemistry.shifts.get(letter, 0.0) for letter in TAG_LETTERS]
        last_letters = "".join(letter for letter in TAG_LETTERS if letter in chemistry.last_residues) or "KR"
        space = tag_space(masses, chemistry.n_term, chemistry.c_term, last_letters)
        chosen = [spectrum for spectrum in library if _has_bare_cysteine(spectrum) == is_bare]
        for start in range(0, len(chosen), BATCH_SIZE):
            batch = chosen[start : start + BATCH_SIZE]
            truth = np.array([_true_tags(spectrum, chemistry) for spectrum in batch], order="F").T
            yield Lesson(*ions_of(batch, tolerance), space, tolerance, truth)


def _has_bare_cysteine(spectrum: Annotated) -> bool:
    return any(residue == "C" and not spectrum.shifts[at] for at, residue in enumerate(spectrum.peptide))


def _true_tags(spectrum: Annotated, chemistry: Chemistry) -> tuple[int, int]:
    letters, shifts = "", spectrum.shifts.tolist()
    shifts[0] -= chemistry.n_term
    shifts[-1] -= chemistry.c_term
    for residue, shift in zip(spectrum.peptide.replace("I", "L"), shifts, strict=True):
        if residue == "M" and abs(shift - ELEMENTS["O"]) < SAME_MASS:
            letters += "m"
        else:
            is_plain = residue in TAG_LETTERS and abs(shift - chemistry.shifts.get(residue, 0.0)) < SAME_MASS
            letters += residue if is_plain else "?"
    if len(letters) <= SUFFIX_LENGTH:
        return -1, -1
    prefix, suffix = letters[:PREFIX_LENGTH], letters[::-1][:SUFFIX_LENGTH]
    return (
        -1 if "?" in prefix else tag_id(prefix),
        -1 if "?" in suffix or suffix[0] not in chemistry.last_residues else tag_id(suffix),
    )


def _train_end(
    lessons: list[Lesson],
    side: int,
    settings: TagTraining,
    random: np.random.Generator,
    progress: Callable[[int], None],
) -> TrainedEnd:
    length = (PREFIX_LENGTH, SUFFIX_LENGTH)[side]
    cleavage = np.zeros((length, CLUES), np.float32)
    cleavage[:, [Cleavage._fields.index("own"), Cleavage._fields.index("mate")]] = 0.5
    prefilter = Prefilter(cleavage, np.zeros((length, LETTERS), np.float32), np.zeros(LETTERS, np.float32))
    # Each prefilter learns from the shortlists of the one before.
    for some in (lessons[::5], lessons[2::5], lessons[1::3]):
        prefilter = _fit_prefilter(_examples(some, side, prefilter, random), side, length)
    progress(1)
    booster = _fit_trees(_examples(lessons, side, prefilter, random), settings)
    progress(2)
    return TrainedEnd(prefilter, booster)


def _examples(
    lessons: list[Lesson], side: int, prefilter: Prefilter, random: np.random.Generator
) -> Examples:
    parts = []
    for lesson in lessons:
        tags, features = describe_lesson(lesson, side, prefilter, RANDOM_ROWS, random)
        place = np.argsort(np.argsort(-features[:, LOG_SHARE, :SHORTLIST], kind="stable"))
        listed = np.argsort(np.where(place < LEADING_ROWS, -1, random.random(place.shape)))
        added = np.broadcast_to(np.arange(SHORTLIST, tags.shape[1]), (len(tags), 1 + RANDOM_ROWS))
        kept = np.arange(len(tags))[:, None], np.hstack([listed[:, : LEADING_ROWS + SAMPLED_ROWS], added])

        weight = np.ones(tags.shape, np.float32)
        weight[:, :SHORTLIST][place >= LEADING_ROWS] = (SHORTLIST - LEADING_ROWS) / SAMPLED_ROWS
        is_listed = (tags[:, SHORTLIST:, None] == tags[:, None, :SHORTLIST]).any(axis=2)
        weight[:, SHORTLIST:] = ~is_listed * _end_of(lesson, side).node.shape[1] / RANDOM_ROWS
        is_true = np.broadcast_to(np.arange(tags.shape[1]) == SHORTLIST, tags.shape)
        weight[tags == tags[:, SHORTLIST, None]] = 0  # the true tag counts once, in its own row
        weight[is_true] = 1
        parts.append((tags[kept], features.swapaxes(1, 2)[kept], is_true[kept], weight[kept]))
    examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
    if not len(examples.tags):
        raise NoTagsError
    return examples


def describe_lesson(
    lesson: Lesson, side: int, prefilter: Prefilter, random_tags: int, random: np.random.Generator
) -> tuple[Int32s, Floats]:
    """tags[spectrum, row] and features[spectrum, feature, row], of spectra with ions and a tag at this end.

    The rows are the shortlist, then the true tag, then the random ones.
    """
    end = _end_of(lesson, side)
    usable = (lesson.truth[side] >= 0) & (np.diff(lesson.ions.offsets) > 0)
    added = random.integers(end.node.shape[1], size=(usable.sum(), 1 + random_tags))
    added[:, 0] = paths_of(end, lesson.truth[side, usable])
    described = empty_description(end, SHORTLIST, added.shape[1])
    tags = np.empty((len(added), *described.tags.shape), np.int32)
    features = np.empty((len(added), len(described.features), tags.shape[1]), np.float32)
    lesson = lesson._replace(precursors=lesson.precursors.take(usable))
    _describe_all(
        lesson, end, prefilter, added, empty_table(lesson.ions, lesson.tolerance), described, tags, features
    )
    return tags, features


def _end_of(lesson: Lesson, side: int) -> TagEnd:
    return lesson.space.prefix if side == PREFIX else lesson.space.suffix


@kernel
def _describe_all(
    lesson: Lesson,
    end: TagEnd,
    prefilter: Prefilter,
    added: Int64s,
    table: IonTable,
    described: Described,
    tags: Int32s,
    features: Floats,
) -> None:
    ions, precursors, space, tolerance, _ = lesson
    for precursor in range(len(precursors.mass)):
        ion_count = fill_table(table, ions, precursors.spectrum[precursor], tolerance)
        link_ladders(table, ion_count, space.letter_masses)
        mass, charge = precursors.mass[precursor], precursors.charge[precursor]
        for row in range(added.shape[1]):
            described.shortlist.path[SHORTLIST + row] = added[precursor, row]
        describe_tags(described, table, ion_count, mass, charge, space.letter_masses, end, prefilter)
        for row in range(tags.shape[1]):
            tags[precursor, row] = described.tags[row]
            for feature in range(features.shape[1]):
                features[precursor, feature, row] = described.features[feature, row]
        clear_table(table, ion_count)


def _fit_prefilter(examples: Examples, side: int, length: int) -> Prefilter:
    """A softmax over all the tags of a spectrum, for which its examples stand."""
    tags, features, is_true, weight = examples
    names = feature_names(length)
    depths = range(1, length + 1)
    clues = features[..., [names.index(f"{clue}_{depth}") for depth in depths for clue in Cleavage._fields]]
    letters = (tags[..., None] // LETTERS ** np.arange(length)[::-1] % LETTERS)[..., None] == range(LETTERS)
    if side == SUFFIX:
        letters[:, :, 0] = False  # the enzyme decides the last letter, so no preference is learned
    immonium = features[..., [names.index(f"immonium_{depth}") for depth in depths], None] * letters
    design = np.concatenate([clues, letters.reshape(*tags.shape, -1), immonium.sum(axis=2)], axis=2)
    fitted = _fit_softmax(design, is_true, weight).astype(np.float32)
    cleavage, letter, by_immonium = np.split(fitted, [length * CLUES, length * (CLUES + LETTERS)])
    return Prefilter(cleavage.reshape(length, CLUES), letter.reshape(length, LETTERS), by_immonium)


def _fit_softmax(design: Floats, is_true: Bools, weight: Floats, ridge: float = 10.0) -> np.ndarray:
    from scipy.optimize import minimize
    from scipy.special import logsumexp

    flat = design.reshape(-1, design.shape[2])
    scale = np.maximum(flat.std(axis=0), 0.1)  # puts the columns on a par for the optimiser
    log_weight = np.log(np.maximum(weight, 1e-20))

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        fitted = scaled / scale
        score = (flat @ fitted.astype(np.float32)).reshape(is_true.shape) + log_weight
        log_share = score - logsumexp(score, axis=1, keepdims=True)
        gradient = (np.exp(log_share) - is_true).ravel() @ flat + ridge * fitted
        return ridge / 2 * fitted @ fitted - log_share[is_true].sum(dtype=np.float64), gradient / scale

    return (
        minimize(loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options={"maxiter": 50}).x / scale
    )


def _fit_trees(examples: Examples, settings: TagTraining) -> dict[str, Any]:
    import xgboost

    features = examples.features.reshape(-1, examples.features.shape[2])
    rows = xgboost.QuantileDMatrix(
        features,
        examples.is_true.ravel(),
        weight=examples.weight.ravel(),
        base_margin=features[:, LOG_SHARE],
        max_bin=64,
        nthread=settings.threads,
    )
    parameters = {
        "objective": "binary:logistic",
        "max_depth": DEPTH,
        "max_bin": 64,
        "learning_rate": settings.learning_rate,
        "min_child_weight": 10,
        "reg_lambda": 30,
        "colsample_bytree": 0.5,
        "nthread": settings.threads,
        "seed": settings.seed,
    }
    return json.loads(xgboost.train(parameters, rows, settings.trees).save_raw("json"))
