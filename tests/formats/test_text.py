import gzip

import pytest

from ionsearch.core.errors import InputError
from ionsearch.formats import text

SAMPLE = "first é µ\n\nlast line\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
def test_every_form_gives_the_same_text(tmp_path, encoding, newline, pack):
    path = tmp_path / "é a.txt"
    path.write_bytes(pack(SAMPLE.replace("\n", newline).encode(encoding)))
    assert text.read_text(path) == SAMPLE
    assert text.read_tail(path).endswith(("last line\n", "last line\n\n"))


def test_blocks_hold_whole_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_SIZE", 2)
    (tmp_path / "a").write_text("one\ntwo\nthree")
    assert list(text.read_blocks(tmp_path / "a")) == ["one\n", "two\n", "three\n"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        (b"", "is empty"),
        (b" \n", "is empty"),
        (gzip.compress(b"", mtime=0), "is empty"),
        (gzip.compress(b"abc" * 99, mtime=0)[:-9], "is cut short"),
        ("abc".encode("utf-16")[:-1], "is cut short"),
        (b"PK\x03\x04", "is packed with zip"),
        (b"\x01\0\0\0\x02", "is a binary file"),
    ],
)
def test_unreadable_files_are_named(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=f"a.txt: {cause}"):
        text.read_text(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("word", "encoding", "is_doubted"),
    [
        ("Größe", "latin-1", False),
        ("проба", "utf-8", False),
        ("проба", "cp1251", True),
        ("样品一", "gbk", True),
    ],
)
def test_another_code_page_is_noticed(tmp_path, word, encoding, is_doubted):
    (tmp_path / "a").write_bytes(f"TITLE={word}\n".encode(encoding))
    assert bool(text.encoding_doubt(tmp_path / "a")) == is_doubted
