"""A program that was written against a release keeps working. Later code may add, but not take away."""

import json
import shutil
from dataclasses import dataclass

import click
import pytest
from record_release import (
    RELEASES,
    describe_command,
    describe_commands,
    describe_export,
    describe_exports,
    describe_folder,
    run,
)

from ionsearch.core.journal import Journal

POSITIONAL = ("positional_only", "positional_or_keyword")
VARIADIC = ("var_positional", "var_keyword")


@pytest.fixture(params=sorted(RELEASES.glob("*/")), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def promises(release):
    return json.loads((release / "promises.json").read_bytes())


def broken(released, today, check):
    """What `check` finds in each released entry, and the entries that are gone."""
    return [
        f"{name}: {fault}"
        for name, old in released.items()
        for fault in (check(old, today[name]) if name in today else ["is gone"])
    ]


def export_faults(old, new):
    for part in "bases", "attributes":
        yield from (f"{name} is gone" for name in old.get(part, []) if name not in new.get(part, []))
    before, after = ({one["name"]: one for one in export["parameters"]} for export in (old, new))
    yield from broken(before, after, parameter_faults)
    was, now = ([name for name in some if some[name]["kind"] in POSITIONAL] for some in (before, after))
    if now[: len(was)] != was:
        yield f"takes {now} by position, not {was}"
    for name, parameter in after.items():
        if name not in before and "default" not in parameter and parameter["kind"] not in VARIADIC:
            yield f"{name} is new and required"


def parameter_faults(old, new):
    is_widened = new["kind"] == "positional_or_keyword" and old["kind"] not in VARIADIC
    if new["kind"] != old["kind"] and not is_widened:
        yield f"is {new['kind']}, not {old['kind']}"
    yield from default_faults(old, new)


def default_faults(old, new):
    if "default" in old and new.get("default") != old["default"]:
        yield f"the default is {new.get('default', 'gone')}, not {old['default']}"


def command_faults(old, new):
    # A user never types the name of an argument, so its place is what counts.
    before, after = (
        {f"argument {place}": one for place, one in enumerate(command["arguments"], 1)} | command["flags"]
        for command in (old, new)
    )
    yield from broken(before, after, flag_faults)
    for name, facts in after.items():
        if facts["required"] and not before.get(name, {}).get("required"):
            yield f"{name} has become required"


def flag_faults(old, new):
    if old["repeats"] and not new["repeats"]:
        yield "no longer repeats"
    if old.get("values") != new.get("values"):
        yield f"takes {new['values']} values, not {old['values']}"
    yield from default_faults(old, new)


def file_faults(old, new):
    for part in "columns", "keys":
        yield from (f"{name} is gone" for name in old.get(part, []) if name not in new[part])
    was, now = old.get("columns", []), new.get("columns", [])
    if [name for name in now if name in was] != [name for name in was if name in now]:
        yield "its columns are in another order"


def test_the_first_release_is_recorded():
    assert (RELEASES / "73a498d" / "promises.json").is_file()


def test_every_export_takes_what_it_took(promises):
    assert broken(promises["exports"], describe_exports(), export_faults) == []


def test_every_command_takes_what_it_took(promises):
    assert broken(promises["commands"], describe_commands(), command_faults) == []


def test_released_command_lines_write_every_file_column_and_key(release, promises, tmp_path):
    shutil.copytree(release / "sample", tmp_path / "sample")
    faults = []
    for name, output in promises["outputs"].items():
        run(f"{output['command_line']} --out {name}", tmp_path)
        written = describe_folder(tmp_path / name)
        faults += [f"{name}/{fault}" for fault in broken(output["files"], written, file_faults)]
    assert faults == []


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda run, fasta, fdr=0.01, *, out=None, seed=0: 0, None),
        (lambda run, fasta=(), fdr=0.01, out=None, **more: 0, None),
        (lambda run, fasta, fdr=0.01: 0, "out: is gone"),
        (lambda runs, fasta, fdr=0.01, *, out=None: 0, "run: is gone"),
        (lambda fasta, run, fdr=0.01, *, out=None: 0, "by position"),
        (lambda run, fasta, seed=0, fdr=0.01, *, out=None: 0, "by position"),
        (lambda run, fasta, *, fdr=0.01, out=None: 0, "fdr: is keyword_only"),
        (lambda run, /, fasta, fdr=0.01, *, out=None: 0, "run: is positional_only"),
        (lambda run, fasta, fdr=0.05, *, out=None: 0, "default is 0.05"),
        (lambda run, fasta, fdr=0.01, *, out: 0, "default is gone"),
        (lambda run, fasta, fdr=0.01, *, out=None, seed: 0, "seed is new and required"),
    ],
)
def test_the_check_of_functions_can_fail(later, fault):
    released = describe_export(lambda run, fasta, fdr=0.01, *, out=None: 0)
    assert_finds(fault, export_faults(released, describe_export(later)))


def test_the_check_of_classes_can_fail():
    @dataclass
    class Released(ValueError):
        psms: int
        peptides: int

        def total(self): ...

    @dataclass
    class Later:
        peptides: int
        psms: int

    for fault in "by position", "total is gone", "ValueError is gone":
        assert_finds(fault, export_faults(describe_export(Released), describe_export(Later)))


RUNS, FASTA = click.Argument(["runs"], nargs=-1), click.Option(["--fasta"], multiple=True)


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        ([RUNS, click.Option(["--seed"]), click.Option(["--database", "--fasta"], multiple=True)], None),
        ([FASTA], "argument 1: is gone"),
        ([RUNS, click.Option(["--database"], multiple=True)], "--fasta: is gone"),
        ([RUNS, click.Option(["--fasta"])], "no longer repeats"),
        ([RUNS, click.Option(["--fasta"], is_flag=True)], "takes 0 values"),
        ([RUNS, FASTA, click.Option(["--out"], required=True)], "--out has become required"),
        ([RUNS, FASTA, click.Argument(["out"])], "argument 2 has become required"),
    ],
)
def test_the_check_of_commands_can_fail(later, fault):
    old, new = (describe_command(click.Command("search", params=some)) for some in ([RUNS, FASTA], later))
    assert_finds(fault, command_faults(old, new))


@pytest.mark.parametrize(
    ("name", "later", "fault"),
    [
        ("psms.tsv", "run\trank\tscan\n", None),
        ("psms.tsv", "run\n", "scan is gone"),
        ("psms.tsv", "scan\trun\n", "another order"),
        ("psms.tsv", None, "psms.tsv: is gone"),
        ("summary.json", '{"seconds": {"Indexing": 1}, "runs": [{"psms": 2, "path": ""}], "fdr": 1}', None),
        ("summary.json", '{"seconds": {}, "runs": [{"matches": 1}]}', "runs[].psms is gone"),
    ],
)
def test_the_check_of_outputs_can_fail(name, later, fault, tmp_path):
    (tmp_path / "psms.tsv").write_text("run\tscan\n")
    (tmp_path / "summary.json").write_text('{"runs": [{"psms": 1}], "seconds": {"Reading": 1}}')
    released = describe_folder(tmp_path)
    (tmp_path / name).unlink()
    if later:
        (tmp_path / name).write_text(later)
    assert_finds(fault, broken(released, describe_folder(tmp_path), file_faults))


@pytest.mark.parametrize(
    ("shown", "released"),
    [
        ("Building entrapment sequences", "Building traps"),
        ("Building set 2 of entrapment sequences", "Building set 2 of traps"),
        ("Reading PSMs", "Reading matches"),
        ("Making tables", "Making tables"),
    ],
)
def test_a_stage_is_timed_under_its_released_name(shown, released):
    journal = Journal()
    with journal.stage(shown):
        pass
    assert list(journal.summary()["seconds"]) == [released]


def assert_finds(fault, faults):
    found = "; ".join(faults)
    assert fault in found if fault else not found
