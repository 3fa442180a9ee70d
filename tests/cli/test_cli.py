import io
import subprocess
import sys
from types import SimpleNamespace

import numba
import polars as pl
import pytest
from rich.console import Console

from ionsearch import InputError, SearchSettings
from ionsearch.cli import main, progress
from ionsearch.cli.progress import COMPILING, ConsoleJournal

SEARCH = ["search", "a.mgf", "--fasta", "a.fasta", "--out", "[/out]"]
RESULT = SimpleNamespace(
    proteoforms=None,
    summary={
        "spectra": 1200,
        "psms": 800,
        "peptides": 1,
        "proteins": 2,
        "fdr": 0.01,
        "match_types": {"unnamed": 5, "exact": 795},
        "known_forms": {},
        "modification_names": {"sure": 9, "unsure": 4, "unnamed": 5},
        "site_localisation": [{"modification": "Cation:Fe[II]", "sites": 3, "localised": 2}],
        "notices": [],
        "skipped": [{"source": "[/b]\x1b:smile:.mgf", "reason": "spectra without peaks", "count": 2}],
    },
    modifications=pl.DataFrame(
        [
            ("Cation:Fe[II]", 53.9193, "modified", "DE", 9, 3),
            (None, 271.83, "unnamed", None, 5, 1),
            ("DAET", 87.0507, "modified", "S:4", 0, 0),
        ],
        ["modification", "modification_mass", "match_type", "residues", "psms", "peptides"],
        orient="row",
    ),
)


@pytest.fixture
def engine(monkeypatch):
    """Stands in for the search: keeps the settings that it is given, and raises `failure` if that is set."""
    engine = SimpleNamespace(failure=None)

    def search(spectra, fasta, settings, **_):
        engine.settings = settings
        if engine.failure:
            raise engine.failure
        return RESULT

    monkeypatch.setitem(sys.modules, "ionsearch.workflows.search", SimpleNamespace(search=search))
    return engine


def test_help_imports_only_click_and_the_standard_library():
    script = (
        "import sys; before = set(sys.modules); from ionsearch.cli import main; main(['search', '--help']);"
        "print(*sorted({name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.splitlines()[-1] == "click ionsearch"
    assert all(setting.flag in printed for setting in SearchSettings.declared())


def test_flags_beat_the_file_which_beats_the_defaults(engine, tmp_path):
    config = tmp_path / "my.toml"
    config.write_text('closed = true\nkeep_all = true\nfdr = 0.05\nseed = 3\nfragment_tol = "1Da"')
    flags = "--no-closed --fdr 0.01 --fragment-tol auto --fixed-mod none --min-shift -20"
    flags += " --variable-mod Phospho@S --variable-mod Methyl@K"
    assert main([*SEARCH, "--config", str(config), *flags.split()]) == 0
    assert engine.settings == SearchSettings(
        keep_all=True, seed=3, fixed_mods=(), min_shift=-20, variable_mods=("Phospho@S", "Methyl@K")
    )


def test_the_summary_prints_names_as_they_are(engine, capsys):
    assert main(SEARCH) == 0
    printed = capsys.readouterr().out
    assert engine.settings == SearchSettings()
    assert "1,200 spectra: 800 PSMs, 1 peptide and 2 proteins," in printed
    for text in (
        "795 exact, 5 unnamed",
        "[/b] :smile:.mgf: 2 spectra",
        "Cation:Fe[II]",
        "+271.8300",
        "[/out]",
        "9 pass 1% FDR; 4 more are unsure",
        "2 of 3 Cation:Fe[II]",
    ):
        assert text in printed
    assert "DAET" not in printed


@pytest.mark.parametrize(
    ("arguments", "failure", "code", "complaint"),
    [
        (["serch"], None, 2, "serch"),
        (["search", "a.mgf"], None, 2, "--fasta"),
        ([*SEARCH, "--fdrr", "1"], None, 2, "--fdr"),
        ([*SEARCH, "--threads", "many"], None, 1, "--threads"),
        ([*SEARCH, "--config", "absent.toml"], None, 1, "absent.toml"),
        (SEARCH, InputError("is empty", "a.mgf"), 1, "a.mgf: is empty"),
        (SEARCH, PermissionError(13, "Permission denied", "a.mgf"), 1, "a.mgf: Permission denied"),
        (SEARCH, EOFError("no end marker"), 1, "cut short"),
        (SEARCH, MemoryError(), 1, "out of memory"),
        (SEARCH, KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_one_line(engine, capsys, arguments, failure, code, complaint):
    engine.failure = failure
    assert main(arguments) == code
    [line] = capsys.readouterr().err.strip().splitlines()
    assert line.startswith("error: ") and complaint in line


def test_a_log_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    with ConsoleJournal() as journal, journal.stage("searching", 2000):
        with journal.stage("reading"):
            journal.advance(7)
            journal.notice("[red]odd")
            journal.notice("[red]odd")
        journal.advance(1000)
    lines = ["Searching...", "Reading...", "Reading: 7", "notice: [red]odd", "Searching: 1,000 of 2,000"]
    assert capsys.readouterr().err.splitlines() == lines
    assert set(journal.seconds) == {"searching", "reading"}


def test_a_terminal_gets_a_bar():
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True, _environ={"TERM": "xterm"})
    with ConsoleJournal(console) as journal, journal.stage("searching [/a].mgf", 10):
        journal.advance(5)
        with journal.stage("reading"):
            pass
    assert all(text in screen.getvalue() for text in ("Searching [/a].mgf", "5 of 10", "Reading"))


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double = numba.njit(lambda number: 2 * number)
    for announcements in (1, 0):
        with ConsoleJournal():
            double(1), double(1.0)
        assert capsys.readouterr().err.count(COMPILING) == announcements
