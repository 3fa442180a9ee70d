"""The one error that users are meant to see."""

from os import PathLike


class InputError(ValueError):
    """A file or setting that cannot be used. The message is one line: where, the cause and the cure.

    Parameters
    ----------
    cause : str
        What is wrong, and what to do about it.
    path, line : optional
        Where, which opens the message.

    Examples
    --------
    >>> str(ionsearch.InputError("holds no protein", "empty.fasta"))
    'empty.fasta: holds no protein'
    """

    def __init__(self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(" ".join(f"{place}{cause}".splitlines()))
