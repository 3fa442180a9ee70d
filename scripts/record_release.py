"""Record what a release promises, so that tests/promises holds all later code to it.

    python scripts/record_release.py COMMIT

The commit is unpacked and its own code is run. It writes, in tests/promises/releases/COMMIT:

    promises.json   the exports, commands and flags; some command lines, and the layout of what they wrote
    sample/         their input, cut from the demo's simulated sample
    result/         the result folder of a search, without its report and exports
    settings/       the settings file of each command
    scores/         saved scores of a search and of a rescoring, gzipped
    models/         the release's model folder, made small by rounding its weights and dropping trees

Only the public interface is used, as the modules behind it differ between releases.
"""

import argparse
import contextlib
import csv
import gzip
import inspect
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import ionsearch
import ionsearch.cli

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASES = REPOSITORY / "tests" / "promises" / "releases"

SAMPLE = "sample/run.mgf.gz --fasta sample/proteins.fasta.gz"
# Each is run with `--out NAME`. The search departs from the defaults, so that lost settings would show.
COMMAND_LINES = {
    "demo": "demo",
    "result": f"search {SAMPLE} --keep-all --fdr 0.02 --seed 7 --missed-cleavages 1 --fragment-tol 25ppm "
    "--max-shift 400 --variable-mod Oxidation@M --variable-mod Deamidated@N --export pin --export model "
    "--export parquet --export ionbot --export mzid --export mztab --export pepxml --export library",
    "rescored": "rescore sample/run.pin.gz --fasta sample/proteins.fasta.gz --fdr 0.02 --export model",
    "closed": f"search {SAMPLE} --closed --keep-all --fdr 0.02",
    "combined": "combine result closed --fdr 0.02",
    "validated": f"validate {SAMPLE} --fdr 0.02",
    "quantified": "quantify result --label tmt --design sample/design.tsv",
    "ratios": "check-ratios result result --label tmt --ratios sample/ratios.tsv",
    "trained": "train result --seed 7",
    "benchmarked": f"benchmark {SAMPLE} --no-warm-up --fdr 0.02",
}
SETTINGS_FILES = {
    "SearchSettings": "result/settings.toml",
    "RescoreSettings": "rescored/settings.toml",
    "CombineSettings": "combined/settings.toml",
    "ValidateSettings": "validated/entrapment.toml",
    "QuantifySettings": "quantified/quant_settings.toml",
    "TrainSettings": "trained/settings.toml",
}
RESULT_FILES = (
    *("psms.tsv", "peptides.tsv", "proteins.tsv", "modifications.tsv", "sites.tsv"),
    *("summary.json", "settings.toml", ".ionsearch.json"),
)
# The keys of these JSON objects are data, such as the names of stages or of the match types that were met.
KEYED_BY_DATA = {"seconds", "match_types", "known_forms", "weights", "replicates"}
DELIMITERS = {".tsv": "\t", ".pin": "\t", ".csv": ","}

PROTEINS = 140  # of the demo's 300; their spectra are just enough to train an intensity model on
PEAKS = 45
REPORTERS = {126: 126.1277, 127: 127.1248, 128: 128.1344, 129: 129.1315, 130: 130.1411, 131: 131.1382}
TREES = 20


def describe_exports() -> dict[str, Any]:
    return {name: describe_export(getattr(ionsearch, name)) for name in ionsearch.__all__}


def describe_export(export: Any) -> dict[str, Any]:
    if not inspect.isclass(export):
        return {"parameters": _parameters(export) if callable(export) else []}
    bases = [base for base in export.__mro__[1:] if base.__module__ == "builtins" or _is_exported(base)]
    # The signature of a settings class itself may be that of its __new__, which takes any keyword.
    parameters = _parameters(export.__init__)[1:]
    inherited = {*dir(Exception), *(parameter["name"] for parameter in parameters)}
    return {
        "parameters": parameters,
        "bases": [base.__name__ for base in bases],
        "attributes": [name for name in dir(export) if name[0] != "_" and name not in inherited],
    }


def _is_exported(kind: type) -> bool:
    return kind.__name__ in ionsearch.__all__


def _parameters(function: Callable[..., Any]) -> list[dict[str, str]]:
    described = []
    for parameter in inspect.signature(function).parameters.values():
        described.append({"name": parameter.name, "kind": parameter.kind.name.lower()})
        if (default := parameter.default) is not parameter.empty:
            described[-1]["default"] = default.__name__ if inspect.isclass(default) else repr(default)
    return described


def describe_commands() -> dict[str, Any]:
    group = ionsearch.cli.ionsearch
    context = click.Context(group, **group.context_settings)
    commands = {
        f"ionsearch {name}": group.get_command(context, name) for name in group.list_commands(context)
    }
    return {name: describe_command(one, context) for name, one in {"ionsearch": group, **commands}.items()}


def describe_command(command: click.Command, parent: click.Context | None = None) -> dict[str, Any]:
    arguments, flags = [], {}
    for parameter in command.get_params(click.Context(command, parent)):
        facts = {"required": parameter.required, "repeats": parameter.multiple or parameter.nargs == -1}
        if isinstance(parameter, click.Option):
            facts["values"] = 0 if parameter.is_flag else parameter.nargs
            # The defaults of settings are not click's, and are recorded with their classes.
            if not parameter.is_flag and isinstance(parameter.default, str | int | float):
                facts["default"] = parameter.default
            flags |= dict.fromkeys(sorted(parameter.opts + parameter.secondary_opts), facts)
        else:
            arguments.append({"name": parameter.name, **facts})
    return {"arguments": arguments, "flags": flags}


def describe_folder(folder: Path) -> dict[str, Any]:
    """Each file, with the columns of a table or the keys of a JSON file."""
    described: dict[str, Any] = {}
    for file in sorted(file for file in folder.iterdir() if file.is_file()):
        described[file.name] = {}
        if file.suffix in DELIMITERS:
            with file.open(encoding="utf-8", newline="") as lines:
                described[file.name]["columns"] = next(csv.reader(lines, delimiter=DELIMITERS[file.suffix]))
        # Models are promised to load, which leaves the layout of new ones free.
        elif file.suffix == ".json" and file.name not in ("score_model.json", "models.json"):
            described[file.name]["keys"] = sorted(set(_keys(json.loads(file.read_bytes()))))
    return described


def _keys(value: Any, path: str = "") -> Iterator[str]:
    """As in `runs[].path`. A star stands for any key that is data."""
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")
    elif isinstance(value, dict):
        is_data = path.rpartition(".")[2] in KEYED_BY_DATA
        for key, item in value.items():
            inner = f"{path}.{'*' if is_data else key}".removeprefix(".")
            if not is_data:
                yield inner
            yield from _keys(item, inner)


def run(line: str, folder: Path) -> None:
    """Run a command line in `folder`, in this process, which loads the kernels only once."""
    with contextlib.chdir(folder):
        if code := ionsearch.cli.main(line.split()):
            raise RuntimeError(f"`ionsearch {line}` ended with code {code}")


def read_rows(table: Path) -> list[dict[str, str]]:
    with table.open(encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines, delimiter="\t"))


def write_sample(work: Path) -> None:
    """The spectra of some of the demo's proteins, and of no protein, with reporter ions to quantify."""
    whole, sample = work / "demo" / "sample", work / "sample"
    sample.mkdir()
    entries = (whole / "simulated.fasta").read_text().split(">")[1 : PROTEINS + 1]
    _write_gzip(sample / "proteins.fasta.gz", "".join(f">{entry}" for entry in entries))
    residues = "".join(entries).replace("\n", "")
    truth = {row["spectrum_id"]: row["peptide"] for row in read_rows(whole / "truth.tsv")}
    truth = {title: peptide for title, peptide in truth.items() if peptide in residues}
    blocks = [block.splitlines() for block in (whole / "simulated.mgf").read_text().split("END IONS\n")[:-1]]
    kept, noise = [block for block in blocks if block[1].removeprefix("TITLE=") in truth], random.Random(0)
    _write_gzip(sample / "run.mgf.gz", "".join(_small_spectrum(block, noise) for block in kept))
    _write_text(sample / "truth.tsv", _table(("spectrum_id", "peptide"), *truth.items()))
    design = [("run", channel, "AB"[place // 3], place % 3 + 1) for place, channel in enumerate(REPORTERS)]
    _write_text(sample / "design.tsv", _table(("run", "channel", "condition", "replicate"), *design))
    _write_text(sample / "ratios.tsv", _table(("proteins", 126, 131), ("SIM", 1, 1)))

    run(f"search {SAMPLE} --export pin --out for_pin", work)
    _write_gzip(sample / "run.pin.gz", _small_pin(next((work / "for_pin").glob("*.pin")).read_text()))


def _small_spectrum(lines: list[str], noise: random.Random) -> str:
    heading = [line for line in lines if not line[0].isdigit()]
    peaks = [tuple(map(float, line.split())) for line in lines[len(heading) :]]
    peaks = sorted(peaks, key=lambda peak: -peak[1])[:PEAKS]
    top = peaks[0][1]
    peaks += [(mz, top * noise.uniform(0.1, 0.15)) for mz in REPORTERS.values()]
    rows = [f"{mz:.3f} {max(round(200 * height / top), 1)}" for mz, height in sorted(peaks)]
    return "\n".join([*heading, *rows, "END IONS\n"])


def _small_pin(text: str) -> str:
    """Three digits of each feature, and two candidates of each spectrum."""
    heading, *rows = (line.split("\t") for line in text.splitlines())
    scan, features = heading.index("ScanNr"), slice(heading.index("ExpMass") + 1, heading.index("Peptide"))
    by_scan: dict[str, list[list[str]]] = {}
    for row in rows:
        row[features] = [f"{float(cell):.3g}" for cell in row[features]]
        by_scan.setdefault(row[scan], []).append(row)
    return _table(heading, *(row for candidates in by_scan.values() for row in candidates[:2]))


def write_small_models(shipped: Path, folder: Path) -> None:
    """Every file and array keeps its layout, but there are fewer trees and the weights are rounded."""
    folder.mkdir()
    shutil.copyfile(shipped / "models.json", folder / "models.json")
    for file in shipped.glob("*.npz"):
        arrays = dict(np.load(file))
        # The embedding is most of a network. Rounded so, it packs 5 to 9 times smaller and still predicts.
        step = 2 * arrays["embedding"].std()
        arrays["embedding"] = np.round(arrays["embedding"] / step) * step + np.float32(0)  # no minus zero
        np.savez_compressed(folder / file.name, **arrays)
    for file in shipped.glob("*.json.gz"):
        booster = json.loads(gzip.decompress(file.read_bytes()))
        model = booster["learner"]["gradient_booster"]["model"]
        for name, length in ("trees", TREES), ("tree_info", TREES), ("iteration_indptr", TREES + 1):
            model[name] = model[name][:length]
        model["gbtree_model_param"]["num_trees"] = str(len(model["trees"]))
        _write_gzip(folder / file.name, json.dumps(booster))


def _table(*rows: Any) -> str:
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def _write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


def _write_gzip(path: Path, text: str) -> None:
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def record(source: Path, work: Path, out: Path) -> None:
    """Runs in a process whose `ionsearch` is the release's."""
    if not Path(ionsearch.__file__).is_relative_to(source):
        sys.exit(f"error: ionsearch was imported from {ionsearch.__file__}, not from {source}")
    outputs = {}
    for name, line in COMMAND_LINES.items():
        run(f"{line} --out {name}", work)
        outputs[name] = {"command_line": line, "files": describe_folder(work / name)}
        if name == "demo":
            write_sample(work)
    run(f"search {SAMPLE} --fdr 0.02 --model xgboost --export model --out boosted", work)

    copies = {f"result/{name}": f"result/{name}" for name in RESULT_FILES}
    copies |= {f"settings/{kind}.toml": file for kind, file in SETTINGS_FILES.items()}
    inside_work = json.dumps(f"{work}{os.sep}")[1:-1]
    for copy, original in copies.items():
        # A run is also looked for beside its result folder, so relative paths leave the folder usable.
        _write_text(out / copy, (work / original).read_text("utf-8").replace(inside_work, ""))
    shutil.copytree(work / "sample", out / "sample")
    (out / "scores").mkdir()
    scores = {}
    for name, folder in {"search": "result", "search_xgboost": "boosted", "rescore": "rescored"}.items():
        _write_gzip(out / "scores" / f"{name}.json.gz", (work / folder / "score_model.json").read_text())
        scores[name] = _summary(work / folder)["score"]
    write_small_models(source / "models", work / "models")
    run(f"search {SAMPLE} --fdr 0.02 --models models --out with_models", work)
    shutil.copytree(work / "models", out / "models")
    promises = {
        "exports": describe_exports(),
        "commands": describe_commands(),
        "outputs": outputs,
        "scores": scores,
        "intensity_correlation": _summary(work / "with_models")["intensity_adaptation"]["before"],
    }
    _write_text(out / "promises.json", _json_lines(promises) + "\n")


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_bytes())


def _json_lines(value: Any, indent: str = "") -> str:
    """JSON with a line for each parameter, flag or column, where json.dumps would take five."""
    inner, whole = indent + " ", json.dumps(value)
    if len(whole) <= 100 or not isinstance(value, dict | list):
        return whole
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _json_lines(item, inner) for item in value) + f"\n{indent}]"
    lines = (f"{inner}{json.dumps(key)}: {_json_lines(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _git(*arguments: str) -> str:
    done = subprocess.run(["git", *arguments], cwd=REPOSITORY, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"error: `git {' '.join(arguments)}` failed: {done.stderr.strip()}")
    return done.stdout.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", help="the release, as a commit or tag")
    parser.add_argument("--source", type=Path, help="an unpacked copy of it, whose kernels may be compiled")
    arguments = parser.parse_args()
    commit = _git("rev-parse", "--verify", f"{arguments.commit}^{{commit}}")
    if (target := RELEASES / commit[:7]).exists():
        sys.exit(f"error: {target} is already recorded; remove it to record it again")
    with tempfile.TemporaryDirectory() as scratch:
        work, out, unpacked = (Path(scratch).resolve() / name for name in ("work", "out", "source"))
        work.mkdir()
        if not arguments.source:
            _git("archive", "--output", str(archive := work / "source.zip"), commit)
            shutil.unpack_archive(archive, unpacked)
        source = (arguments.source or unpacked).resolve()
        call = "import sys, record_release as script; script.record(*map(script.Path, sys.argv[1:]))"
        environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{REPOSITORY / 'scripts'}"}
        command = [sys.executable, "-c", call, source, work, out]
        if subprocess.run(command, cwd=work, env=environment).returncode:
            sys.exit(f"error: release {commit[:7]} could not be recorded; the cause is above")
        shutil.copytree(out, target)
    print(f"Recorded {target.relative_to(REPOSITORY)}; commit that folder.")


if __name__ == "__main__":
    main()
