import os
import stat
import sys

import numpy as np
import polars as pl
import pytest

from ionsearch.database.digest import Peptides
from ionsearch.formats.store import saved_index
from ionsearch.formats.store.results import OutputFolder, write_file
from ionsearch.formats.store.work import RunFolder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="reads POSIX modes")


@pytest.fixture
def modes(tmp_path):
    """Of all that is in a group's folder. On Windows, a private folder passes its rights on to its files."""
    before = os.umask(0o002)
    yield lambda: {stat.S_IMODE(path.stat().st_mode) & 0o777 for path in tmp_path.rglob("*")}
    os.umask(before)


def test_results_are_never_private(tmp_path, modes):
    write_file(tmp_path / "plot.png", b"")
    with OutputFolder(tmp_path / "out") as folder:
        folder.text("psms.tsv", "")
        assert modes() == {0o775, 0o664}
    assert modes() == {0o775, 0o664}


def test_a_colleague_can_resume_unfinished_work(tmp_path, modes):
    RunFolder(tmp_path / "run").write_part("candidates", 0, pl.DataFrame({"scan": [1]}))
    assert modes() == {0o775, 0o664}


def test_an_index_is_never_private(tmp_path, modes):
    def no_slices():
        assert modes() == {0o775, 0o664}
        raise KeyboardInterrupt
        yield

    with pytest.raises(KeyboardInterrupt):
        saved_index.write_index(
            tmp_path / "index", Peptides._make(np.zeros(1) for _ in Peptides._fields), no_slices()
        )
    assert modes() == set()
