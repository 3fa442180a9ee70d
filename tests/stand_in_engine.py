"""A STAND-IN for Sage and for Java with MSFragger. It is neither, and its figures say nothing about them.

It checks the command line, reads the settings file, and answers from the truth table of a simulated sample,
in the engine's format and at the engine's place. Every fifth spectrum gets a decoy, and the first a trap.
"""

import csv
import json
import os
import sys
from pathlib import Path


def answers(fasta):
    lines = Path(fasta).read_text().split()
    proteins = dict(zip(lines[::2], lines[1::2], strict=True))
    decoy = next(sequence for name, sequence in proteins.items() if name.startswith(">rev_"))
    sample = Path(os.environ["STAND_IN_SAMPLE"])
    real = (sample / "simulated.fasta").read_text().replace("\n", "")
    trap = next(sequence[5:25] for sequence in proteins.values() if sequence[5:25] not in real)
    blocks = (sample / "simulated.mgf").read_text().split("BEGIN IONS")[1:]
    with (sample / "truth.tsv").open() as file:
        for scan, (row, block) in enumerate(
            zip(csv.DictReader(file, delimiter="\t"), blocks, strict=True), 1
        ):
            fields = dict(line.split("=") for line in block.splitlines() if "=" in line)
            charge = int(fields["CHARGE"][0])
            spectrum = fields["TITLE"], scan, charge, (float(fields["PEPMASS"]) - 1.007276) * charge
            if scan == 1:
                yield *spectrum, trap, "1", 30
            elif scan % 5 == 0 or not row["peptide"]:
                yield *spectrum, decoy[scan % 100 :][:9], "rev_1", 1
            else:
                yield *spectrum, row["peptide"], "1", 20


def as_sage(flag, settings):
    assert flag == "--disable-telemetry-i-dont-want-to-improve-sage"
    settings = json.loads(Path(settings).read_text())
    (run,) = map(Path, settings["mzml_paths"])
    assert run.read_text().startswith("BEGIN IONS")
    lines = ["scannr charge expmass calcmass peptide proteins sage_discriminant_score label filename rank rt"]
    lines[0] += " spectrum_q"
    for title, _, charge, mass, peptide, protein, score in answers(settings["database"]["fasta"]):
        label = -1 if protein.startswith("rev_") else 1
        lines.append(f"{title} {charge} {mass} {mass} {peptide} {protein} {score} {label} {run.name} 1 1 1")
    out = Path(settings["output_directory"])
    out.mkdir()
    (out / "results.sage.tsv").write_text("\n".join(lines).replace(" ", "\t") + "\n")


def as_java(heap, flag, jar, settings, run):
    assert heap.startswith("-Xmx") and flag == "-jar"
    if Path(jar).read_text() == "broken":
        sys.exit("stand-in: <out> of memory")
    settings = dict(line.split(" = ") for line in Path(settings).read_text().splitlines())
    queries = "".join(
        f'<spectrum_query start_scan="{scan}" assumed_charge="{charge}" precursor_neutral_mass="{mass}">'
        f'<search_hit hit_rank="1" peptide="{peptide}" protein="{protein}" massdiff="0">'
        f'<search_score name="expect" value="1e-{score}"/></search_hit></spectrum_query>'
        for _, scan, charge, mass, peptide, protein, score in answers(settings["database_name"])
    )
    Path(run).with_suffix(".pepXML").write_text(
        f'<msms_pipeline_analysis><msms_run_summary base_name="{Path(run).stem}">'
        f'<search_summary search_engine_version="MSFragger stand-in"/>{queries}'
        "</msms_run_summary></msms_pipeline_analysis>"
    )


if __name__ == "__main__":
    print("This is a stand-in.", flush=True)
    (as_java if "-jar" in sys.argv else as_sage)(*sys.argv[1:])
