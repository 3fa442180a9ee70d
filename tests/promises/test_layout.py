from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MOST_FILES = 20


def test_every_folder_is_plain_at_a_glance():
    files = [path for top in ("ionsearch", "tests", "scripts") for path in (ROOT / top).rglob("*.py")]
    folder, count = Counter(path.parent for path in files).most_common(1)[0]
    assert count <= MOST_FILES, f"split {folder}"
