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


def test_every_flag_in_the_first_pages_exists():
    """A flag belongs to the command that stands before it, or else to `search`."""
    known = commands.ionsearch.commands
    for page in "coming-from.md", "recipes.md", "first-search.md":
        spans = re.findall("`([^`\n]*--[^`\n]*)`", (DOCS / page).read_text(encoding="utf-8"))
        assert spans
        for words in map(str.split, spans):
            command = known[next((word for word in words if word in known), "search")]
            flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
            assert {word for word in words if word.startswith("--")} <= flags, (page, words)


def test_every_column_that_another_engines_is_mapped_to_exists(simulated):
    page = (DOCS / "coming-from.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(\w+\.tsv)` \| (.*) \|$", page, re.M)
    headers = {
        path.name: path.read_text(encoding="utf-8").split("\n")[0].split("\t")
        for path in simulated.out.glob("*.tsv")
    }
    assert len(rows) > 30
    for file, ours in rows:
        if file != "ratios.tsv" and (columns := set(re.findall(r"`(\w+)`", ours))):  # see test_recipes.py
            assert columns <= set(headers[file]), file


def test_the_files_and_packages_that_the_manual_names_exist():
    root = DOCS.parent
    for page in DOCS.glob("*.md"):
        for path in re.findall(r"\b(?:\w+/)+\w+\.py\b", page.read_text(encoding="utf-8")):
            assert (root / path).exists() or (root / "ionsearch" / path).exists(), (page.name, path)
    architecture = (DOCS / "architecture.md").read_text(encoding="utf-8")
    kinds = {f"matching/{path.parent.name}" for path in root.glob("ionsearch/matching/*/__init__.py")}
    named = set(re.findall(r"\b(?:matching|formats|workflows|predict)(?:/\w+)+", architecture))
    assert kinds <= named
    assert [path for path in named if not [*root.glob(f"ionsearch/{path}*")]] == []
