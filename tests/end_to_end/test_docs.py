import re
import shlex
import subprocess
import sys
from pathlib import Path

import ionsearch
from ionsearch.cli import commands
from ionsearch.matching.glycans.features import GLYCAN_MEANINGS
from ionsearch.matching.peptides.features import FEATURE_MEANINGS
from ionsearch.tables.psms import PSM_COLUMNS

DOCS = Path(__file__).resolve().parents[2] / "docs"
README = DOCS.parent / "README.md"


def test_every_column_and_feature_is_documented():
    page = (DOCS / "outputs.md").read_text(encoding="utf-8")
    assert [column for column in PSM_COLUMNS if f"`{column}`" not in page] == []
    assert [
        name
        for name, meaning in (FEATURE_MEANINGS | GLYCAN_MEANINGS).items()
        if f"| `{name}` | {meaning} |" not in page
    ] == []


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def test_the_readmes_commands_and_the_python_examples_run(tmp_path, monkeypatch):
    """But for installing, which the test command has just done."""
    monkeypatch.chdir(tmp_path)
    lines = [
        shlex.split(line, comments=True) for block in blocks(README, "sh") for line in block.splitlines()
    ]
    assert lines[0] == ["pip", "install", "."] and len(lines) > 2
    for command in lines[1:]:
        subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
    assert (tmp_path / "results/report.html").is_file()
    for example in *blocks(README, "python"), *blocks(DOCS / "python.md", "python"):
        exec(example, {})
    assert (tmp_path / "first.svg").is_file()


def test_every_link_leads_somewhere():
    for page in README, *DOCS.glob("*.md"):
        for file, anchor in re.findall(
            r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_public_name_and_command_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    assert [name for name in ionsearch.__all__ if name not in page] == ["__version__"]
    assert {name.replace("-", "_") for name in commands.ionsearch.commands} - set(ionsearch.__all__) == {
        "demo"
    }
