from pathlib import Path

from ionsearch.matching.features import FEATURE_MEANINGS
from ionsearch.workflows.tables import PSM_COLUMNS

DOCS = Path(__file__).resolve().parents[1] / "docs"


def test_every_column_and_feature_is_documented():
    page = (DOCS / "outputs.md").read_text(encoding="utf-8")
    assert [column for column in PSM_COLUMNS if f"`{column}`" not in page] == []
    assert [
        name for name, meaning in FEATURE_MEANINGS.items() if f"| `{name}` | {meaning} |" not in page
    ] == []
