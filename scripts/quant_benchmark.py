"""The figures of docs/benchmarks.md on quantification, from the public data beside the checkout.

replicates  three runs of BSA, and the time beside that of their search
scaled      a real run, and a copy with a third of its peptides three times as high in MS1
channels    SILAC, dimethyl and 15N partners planted in the MS1 scans of a real run
transfers   matching between runs, where it is known which ions are absent
directlfq   protein values beside directlfq's
null        p-values of simulated studies with no change
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from pprint import pprint

import numpy as np
import polars as pl
import pyopenms
from pyteomics.mass import Composition
from scipy import stats
from yardstick import DATA, HUMAN, measure

import ionsearch
from ionsearch.chemistry.labels import N_TERM, parse_label
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.formats.tables import write_table

RUNS = [f"{condition}{replicate}" for condition in "AB" for replicate in (1, 2, 3)]
DESIGN = "run,condition,replicate\n" + "".join(f"{run},{run[0]},{run[1]}\n" for run in RUNS)
_DIRECTLFQ = "import sys, directlfq.lfq_manager as m; m.run_lfq(sys.argv[1], num_cores=1)"


def simulate_study(folder, proteins, changed=0, seed=0):
    """FragPipe files of RUNS, and design.csv. The first `changed` proteins are four times as high in B.

    Proteins differ in their variance, weak ions are noisier and more often missing, and loadings differ.
    """
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(proteins), random.geometric(0.2, proteins))
    peptides = ["".join(row) for row in random.choice(list("ADEFGHKLNPQRSTVY"), (len(owner), 12))]
    level = random.normal(22, 2, proteins)[owner] + random.normal(0, 1.5, len(owner))
    spread = 0.2 * np.sqrt(6 / random.chisquare(6, proteins))
    for run in RUNS:
        logs = level + random.normal(0, spread)[owner] + 2 * (owner < changed) * (run[0] == "B")
        logs += random.normal(0, 0.15 + 0.25 / (1 + np.exp(level - 20))) + random.normal(0, 0.3)
        table = {
            "Spectrum": [f"{run}.{scan}.{scan}.2" for scan in range(1, len(owner) + 1)],
            "Peptide": peptides,
            "Protein": [f"P{number}" for number in owner],
            "Intensity": np.exp2(logs) * (logs + random.normal(0, 1.5, len(owner)) > 18.5),
        }
        write_fragpipe(pl.DataFrame(table), folder / f"{run}_psm.tsv")
    (folder / "design.csv").write_text(DESIGN)


def write_fragpipe(table, path):
    usual = {"Charge": 2, "Retention": 1, "Observed M/Z": 500, "Delta Mass": 0, "Expectation": 0.001}
    usual |= {"Assigned Modifications": None, "Mapped Proteins": None}
    table = table.with_columns(
        pl.lit(value).alias(name) for name, value in usual.items() if name not in table
    )
    table.write_csv(path, separator="\t", quote_style="never")


def null(scratch, studies=10):
    tests = []
    for seed in range(studies):
        simulate_study(scratch, 2000, seed=seed)
        result = ionsearch.quantify(scratch, design=scratch / "design.csv")
        tests.append(result.differential.drop_nulls("p_value").with_columns(study=seed))
    return {
        level: {
            "tests": rows.height,
            "under 0.05": (rows["p_value"] < 0.05).mean(),
            "under 0.01": (rows["p_value"] < 0.01).mean(),
            "KS distance": stats.kstest(rows["p_value"], "uniform").statistic,
            "studies that find a change": rows.filter(pl.col("q_value") <= 0.05)["study"].n_unique(),
        }
        for (level,), rows in pl.concat(tests).group_by("level", maintain_order=True)
    }


def replicates(scratch):
    runs, fasta = (
        sorted(DATA.glob("runs/iontrap/BSA*")),
        [DATA / f"fasta/{name}.fasta.gz" for name in ("crap", "ecoli")],
    )
    ionsearch.search(runs, fasta, ionsearch.SearchSettings(closed=True), out=scratch)
    logs = np.log(ionsearch.quantify(scratch).peptides.drop("peptidoform").drop_nulls().to_numpy())
    return {
        "in all three": len(logs),
        "median Pearson": np.median(np.corrcoef(logs.T)[np.triu_indices(3, 1)]),
    }


def times(scratch):
    """Of whole processes, with the kernels cached."""
    command, figures = [sys.executable, "-m", "ionsearch"], replicates(scratch)
    fasta = [word for name in ("crap", "ecoli") for word in ("--fasta", DATA / f"fasta/{name}.fasta.gz")]
    runs = sorted(DATA.glob("runs/iontrap/BSA*"))
    figures["search, s"] = measure([*command, "search", *runs, *fasta, "--closed", "--out", scratch])[0]
    return figures | {"quantify, s": measure([*command, "quantify", scratch])[0]}


def quantify_copies(scratch, psms, files):
    """As if each run of `files` had been searched, and gave its rows of `psms`."""
    for run, experiment in files.items():
        pyopenms.MzMLFile().store(str(scratch / f"{run}.mzML"), experiment)
    write_table(psms, scratch / "psms.tsv")
    return ionsearch.quantify(scratch)


def loaded(path):
    pyopenms.MzMLFile().load(str(path), experiment := pyopenms.MSExperiment())
    return experiment


def with_scaled_ions(path, psms, factor):
    steps = np.arange(5) * ISOTOPE_STEP / psms["charge"].to_numpy()[:, None]
    wanted, experiment = np.sort((psms["precursor_mz"].to_numpy()[:, None] + steps).ravel()), loaded(path)
    spectra = list(experiment)
    for spectrum in (spectrum for spectrum in spectra if spectrum.getMSLevel() == 1):
        mz, heights = spectrum.get_peaks()
        is_own = np.searchsorted(wanted, mz * (1 + 15e-6)) > np.searchsorted(wanted, mz * (1 - 15e-6))
        spectrum.set_peaks((mz, np.where(is_own, factor * heights, heights)))
    experiment.setSpectra(spectra)
    return experiment


def exact_psms(path):
    return ionsearch.search(path, HUMAN, ionsearch.SearchSettings(closed=True)).psms.filter(
        match_type="exact"
    )


def scaled(scratch, path=DATA / "runs/hek293/hek293_1.mzML"):
    psms = exact_psms(path)
    chosen = psms["peptidoform"].unique().sort()[::3]
    changed = with_scaled_ions(path, psms.filter(pl.col("peptidoform").is_in(chosen.implode())), 3)
    both = pl.concat(psms.with_columns(run=pl.lit(run)) for run in "ab")
    found = quantify_copies(scratch, both, {"a": loaded(path), "b": changed}).peptides
    ratios = found.group_by(scaled=pl.col("peptidoform").is_in(chosen.implode())).agg(
        (pl.col("b") / pl.col("a")).median()
    )
    return {"scaled" if is_scaled else "others": ratio for is_scaled, ratio in ratios.sort("scaled").rows()}


def fine_envelope(atoms, enriched=0, enrichment=1.0):
    """The mean mass above the monoisotopic one, and the share, of each isotope; by OpenMS's fine structure.

    `enriched` of the nitrogens come from a 15N medium.
    """
    formula = pyopenms.EmpiricalFormula("".join(f"{e}{n - enriched * (e == 'N')}" for e, n in atoms.items()))
    peaks = formula.getIsotopeDistribution(pyopenms.FineIsotopePatternGenerator(1e-4)).getContainer()
    mass, share = np.array(
        [(peak.getMZ() - formula.getMonoWeight(), peak.getIntensity()) for peak in peaks]
    ).T
    heavy = np.arange(enriched + 1)
    mass = (mass[:, None] + heavy * 0.997035).ravel()
    share = (share[:, None] * stats.binom.pmf(heavy, enriched, enrichment)).ravel()
    shares = np.bincount(step := np.rint(mass).astype(int), share)
    return np.bincount(step, share * mass)[shares > 1e-4] / shares[shares > 1e-4], shares[shares > 1e-4]


def spelled(peptide, channel):
    tags = {place: f"[{tag.name}]" for place, tag in channel.tags.items()}
    start = "<15N>" * channel.is_15n + (f"{tags[N_TERM]}-" if N_TERM in tags else "")
    return start + "".join(residue + tags.get(residue, "") for residue in peptide)


def with_planted_channels(path, psms, label, ratio, enrichment=0.98, seed=0):
    """A run with a heavy partner, `ratio` times as high, for each of the unmodified `psms`; and their PSMs.

    A partner follows the real monoisotopic trace of its peptide, with 15% of noise and 2 ppm of error on
    each peak, and 0.4 s earlier for each deuterium. A peak under the scan's weakest real one is lost, and one
    within 10 ppm of another merges with it. A dimethylated peptide cannot be the real one, so it is planted
    in both channels. Each ion is identified in one channel alone, and the two channels take turns.
    """
    random, experiment = np.random.default_rng(seed), loaded(path)
    spectra, (light, heavy) = list(experiment), parse_label(label).channels
    surveys = [spectrum for spectrum in spectra if spectrum.getMSLevel() == 1]
    time, scans = np.array([one.getRT() for one in surveys]), [one.get_peaks() for one in surveys]
    ions = psms.filter(pl.col("peptidoform") == pl.col("peptide")).unique(
        ["peptide", "charge"], keep="first", maintain_order=True
    )
    places, heights, rows = [], [], []
    for number, ion in enumerate(ions.iter_rows(named=True)):
        peptide, charge = ion["peptide"], ion["charge"]
        atoms = Composition(sequence=peptide)
        mz = (atoms.mass() / charge) + PROTON
        error = ion["precursor_mz"] / mz
        trace = np.array([own[np.abs(at / mz - error) < 1e-5].sum() for at, own in scans])
        trace = trace / fine_envelope(atoms)[1][0]
        amines = (1 + peptide.count("K")) * bool(light.tags)
        for channel, amount in [(heavy, ratio), (light, 1)][: 1 + bool(amines)]:
            if not channel.gain(peptide):
                continue
            natural, deuteriums = atoms + Composition(C=2, H=4) * amines, 0
            for tag in filter(None, map(channel.tags.get, [N_TERM, *peptide])):
                counts = {e: int(n) for e, n in re.findall(r"(\d+[A-Z])\((\d+)\)", tag.name)}
                natural -= Composition({symbol[-1]: count for symbol, count in counts.items()})
                deuteriums += counts.get("2H", 0)
            masses, shares = fine_envelope(natural, atoms["N"] * channel.is_15n, enrichment)
            places.append((mz + (masses + channel.gain(peptide) * (not channel.is_15n)) / charge) * error)
            heights.append(amount * shares[:, None] * np.interp(time + 0.4 * deuteriums, time, trace))
        own = (light, heavy)[number % 2]
        found_at = (mz + own.gain(peptide) / charge) * error
        rows.append(ion | {"peptidoform": spelled(peptide, own), "precursor_mz": found_at})
    places, heights = np.concatenate(places), np.concatenate(heights)
    for survey, (mz, real), planted in zip(surveys, scans, heights.T, strict=True):
        planted = planted * random.lognormal(0, 0.15, len(places))
        mz, height = np.r_[mz, places * random.normal(1, 2e-6, len(places))], np.r_[real, planted]
        order = np.argsort(mz)[height[np.argsort(mz)] > 0]
        mz, height = mz[order], height[order]
        peak = np.r_[0, np.cumsum(np.diff(mz) > 1e-5 * mz[1:])]
        merged = np.bincount(peak, height)
        is_seen = merged >= real[real > 0].min()
        survey.set_peaks(((np.bincount(peak, mz * height) / merged)[is_seen], merged[is_seen]))
    experiment.setSpectra(surveys)
    return experiment, pl.DataFrame(rows, psms.schema)


def channels(scratch, path=DATA / "runs/hek293/hek293_1.mzML", ratios=(1, 1 / 3, 1 / 10, 3, 10, 0)):
    """By label and planted heavy/light ratio. With 0 there is no partner, so any ratio is false."""
    psms, figures = exact_psms(path), {}
    for label in ("silac", "dimethyl", "15n"):
        for ratio in ratios:
            experiment, planted = with_planted_channels(path, psms, label, ratio)
            pyopenms.MzMLFile().store(str(scratch / "planted.mzML"), experiment)
            identified = planted if ratio else planted[::2]
            write_table(identified.with_columns(run=pl.lit("planted")), scratch / "psms.tsv")
            result = ionsearch.quantify(scratch, ionsearch.QuantifySettings(label=label))
            found, facts = result.ratios.filter(level="peptide")["ratio"], result.summary["channels"]
            figures[label, round(ratio, 2)] = {
                "median over planted": found.median() / ratio if ratio else None,
                "within 25%": ((found / ratio).log().abs() < np.log(1.25)).mean() if ratio else None,
                "ions with a ratio": (facts["ions_with_ratio"], facts["ions"]),
                "efficiency": facts["runs"][0]["efficiency"]["value"],
            }
    return figures


def transfers(scratch):
    """A copy of a run lacks the PSMs of two thirds of its peptides, and the MS1 peaks of half of those."""
    unrelated = sorted(DATA.glob("runs/hela_low/*"))
    ionsearch.search(unrelated, HUMAN, out=scratch / "unrelated")
    summary = ionsearch.quantify(scratch / "unrelated").summary
    path = DATA / "runs/hek293/hek293_1.mzML"
    psms = exact_psms(path).with_columns(third=pl.col("peptidoform").rank("dense") % 3)
    both = pl.concat([psms.with_columns(run=pl.lit("a")), psms.filter(third=0).with_columns(run=pl.lit("b"))])
    files = {"a": loaded(path), "b": with_scaled_ions(path, psms.filter(third=2), 0)}
    transferred = quantify_copies(scratch, both, files).ions.drop_nulls("transfer_q_value")
    found = {
        name: (own.join(transferred, on=["peptidoform", "charge"]).height, own.height)
        for name, third in {"present": 1, "absent": 2}.items()
        for own in [psms.filter(third=third).unique(["peptidoform", "charge"])]
    }
    return {"hela_low": (summary["transfers"], summary["ions"]), **found}


def with_simulated_intensities(folder, scratch):
    random, levels = np.random.default_rng(0), {}

    def drawn(keys, spread):
        return np.array([levels.setdefault(key, random.normal(0, spread)) for key in keys])

    for file in sorted(folder.glob("*psm.tsv*")):
        table = pl.read_csv(file, separator="\t", infer_schema=False, quote_char=None)
        logs = 22 + drawn(table["Protein"], 2) + drawn(table.select("Peptide", "Charge").iter_rows(), 1.5)
        logs += drawn(table["Protein"] + file.name[0], 0.5) + random.normal(
            random.normal(0, 0.3), 0.3, len(logs)
        )
        write_fragpipe(table.with_columns(Intensity=np.exp2(logs)), scratch / file.name.removesuffix(".gz"))
    return scratch


def against_directlfq(folder, scratch):
    """directlfq gets the same ions, and normalises them itself."""
    ours = ionsearch.quantify(folder)
    samples = ours.design["sample"].to_list()
    halves = "".join(f"{name},{at % 2}\n" for at, name in enumerate(samples))
    (scratch / "halves.csv").write_text("run,condition\n" + halves)  # differential names each ion's protein
    raw = ionsearch.quantify(
        folder, ionsearch.QuantifySettings(normalise=False), design=scratch / "halves.csv"
    )
    owners = raw.differential.filter(level="peptide").select("protein", peptidoform="feature").drop_nulls()
    ions = raw.ions.join(owners, on="peptidoform").with_columns(
        ion=pl.format("{}/{}", "peptidoform", "charge")
    )
    wide = ions.pivot("sample", index=["protein", "ion"], values="intensity").sort("protein", "ion")
    wide.write_csv(scratch / "ions.aq_reformat.tsv", separator="\t")
    subprocess.run(
        [sys.executable, "-c", _DIRECTLFQ, scratch / "ions.aq_reformat.tsv"], check=True, capture_output=True
    )
    theirs = pl.read_csv(next(scratch.glob("*protein_intensities.tsv")), separator="\t")
    both = ours.proteins.unpivot(samples, index="protein").join(
        theirs.unpivot(samples, index="protein"), on=["protein", "variable"]
    )
    logs = pl.col("value", "value_right").log(2)
    both = both.filter(pl.col("value") > 0, pl.col("value_right") > 0)
    plain = both.select(logs).corr()[0, 1]
    centred = both.select(logs - logs.mean().over("protein")).corr()[0, 1]
    return {
        "proteins": both["protein"].n_unique(),
        "Pearson of logs": plain,
        "less each protein's mean": centred,
    }


def directlfq(scratch):
    """These files hold no intensities, so they are compared by counts, and by simulated intensities."""
    real = DATA / "engines/fragpipe_lfq"
    (simulated := scratch / "simulated").mkdir()
    sources = {"counts": real, "simulated": with_simulated_intensities(real, simulated)}
    return {name: against_directlfq(folder, scratch) for name, folder in sources.items()}


if __name__ == "__main__":
    figures = {
        "replicates": times,
        "scaled": scaled,
        "channels": channels,
        "transfers": transfers,
        "directlfq": directlfq,
        "null": null,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("figure", choices=figures)
    with tempfile.TemporaryDirectory() as name:
        pprint(figures[parser.parse_args().figure](Path(name)), sort_dicts=False)
