"""False twins of the modifications, and the check of names that they give."""

from collections import defaultdict

import numpy as np
import polars as pl
import pytest

import ionsearch
from ionsearch.chemistry.formulas import formula_text, parse_formula
from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.evaluation.entrapment import Design
from ionsearch.evaluation.entrapment_summary import name_checks, summarise
from ionsearch.evaluation.false_twins import CLEARANCE, TWIN_PREFIX, disguise_twins, false_twins
from ionsearch.evaluation.simulation import DEMO_PLANTS, Plant, simulate
from ionsearch.formats.unimod import declared_of, unimod_of
from ionsearch.matching.peptides.space import chemistry_of
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.report.entrapment import in_words
from ionsearch.workflows.results import assess

SETTINGS = ionsearch.SearchSettings(custom_mods=("Mine=+333.3333@K",), variable_mods=("+42.0106@K",))
UNIMOD, DECLARED = unimod_of(SETTINGS), declared_of(SETTINGS)
WINDOW = SETTINGS.min_shift, SETTINGS.max_shift


@pytest.fixture(scope="module")
def twins():
    return false_twins(UNIMOD, DECLARED, WINDOW, 1)


@pytest.fixture(scope="module")
def table(twins):
    return disguise_twins(UNIMOD, twins, DECLARED, 1)


@pytest.fixture(scope="module")
def searched(table):
    """The shifts that the search makes of the disguised table, by their true names."""
    by_name = defaultdict(list)
    for known in chemistry_of(table.unimod, SETTINGS).shifts.known:
        by_name[table.names.get(known.name, known.name)].append(known)
    return by_name


def chemistry(known):
    fixed = repr((known.replaced, known.brought))
    return known.site[:4], known.match_type, known.prior, known.is_labile, fixed


def test_names_of_one_formula_share_a_twin_formula_and_each_seed_gives_others(twins):
    assert len(twins) == len(UNIMOD.modifications)
    masses = {twin.name.removeprefix(TWIN_PREFIX): twin.mass for twin in twins}
    assert masses["Methyl"] == masses["Asp->Glu"] == masses["Gly->Ala"]
    for twin in twins:
        if twin.composition and twin.composition.keys() <= set("CHNOSP"):
            assert parse_formula(formula_text(twin.composition))[1] == pytest.approx(twin.mass, abs=1e-3)
    assert false_twins(UNIMOD, DECLARED, WINDOW, 1) == twins
    others = false_twins(UNIMOD, DECLARED, WINDOW, 2)
    assert np.mean([one.mass != other.mass for one, other in zip(twins, others, strict=True)]) > 0.9


def test_no_twin_gives_a_peptide_the_shift_of_a_real_modification(searched):
    shifts = {True: [], False: [0.0]}
    for name, entries in searched.items():
        shifts[name.startswith(TWIN_PREFIX)] += [known.shift for known in entries]
    real = np.add.outer(np.unique(shifts[False]), ISOTOPE_STEP * np.arange(-1, 3)).ravel()
    assert min(np.abs(real - shift).min() for shift in set(shifts[True])) > CLEARANCE - 1e-4


def test_the_disguise_changes_no_chemistry_and_a_twin_has_that_of_its_model(searched):
    plain = defaultdict(list)
    for known in chemistry_of(UNIMOD, SETTINGS).shifts.known:
        plain[known.name].append(known)
    for name, entries in plain.items():
        assert [(chemistry(one), one.shift) for one in searched[name]] == [
            (chemistry(one), one.shift) for one in entries
        ]
        if name:
            # A model whose shift is nothing on some site is not searched there, though its twin is.
            own = {chemistry(one) for one in entries if one.role == Role.UNEXPECTED}
            assert own <= set(map(chemistry, searched[TWIN_PREFIX + name])), name
    assert not searched[TWIN_PREFIX + "Lys-loss"]


def test_neither_name_nor_accession_nor_order_tells_a_twin(table):
    entries = table.unimod.modifications
    kept = {entry.name for entry in entries if "Entry" not in entry.name}
    assert kept == {"Acetyl", "Carbamidomethyl", "Dehydro", "Mine", "Oxidation"}
    assert not any(entry.description for entry in entries if entry.name not in kept)
    is_twin = np.isin([entry.name for entry in entries], table.twins)
    for clue in range(len(entries)), [entry.accession for entry in entries]:
        assert abs(np.corrcoef(is_twin, np.argsort(np.argsort(clue)))[0, 1]) < 0.1


def test_twins_are_revealed_in_either_slot_and_where_they_are_written_as_a_mass(table):
    hidden = {table.names.get(entry.name): entry for entry in table.unimod.modifications}
    real, twin = hidden["Cation:Ca[II]"], hidden[TWIN_PREFIX + "Mine"]
    psms = pl.DataFrame(
        {
            "peptidoform": [f"AD[{real.tag}]K[{twin.tag}]", f"AD[{real.tag}]K", "ADK"],
            "modification": [real.name, real.name, None],
            "second_modification": [f"{twin.name}@3", None, None],
        }
    ).with_columns(
        modification_alternatives="modification", tied_with="peptidoform", site_probabilities="peptidoform"
    )
    revealed = table.reveal_psms(psms)
    assert revealed["has_false_twin"].to_list() == [True, False, False]
    assert revealed["peptidoform"][0] == "AD[Cation:Ca[II]]K[false_twin_of_Mine]"
    assert "Entry" not in revealed.write_csv()


def summary_of(*kinds):
    """Of 10,000 plain PSMs, and so many of each kind that differ from a right name as it says."""
    right = {"q_value": 0.0, "modification_q_value": 0.0, "modification": "A", "second_modification": "+1.5"}
    right |= {"is_trap": False, "has_false_twin": False, "repeat": 1, "match_type": "modified"}
    rows = [right | kind for count, kind in [*kinds, (10_000, {"modification": None})] for _ in range(count)]
    psms = pl.DataFrame([{"peptidoform": str(place)} | row for place, row in enumerate(rows)])
    psms = psms.with_columns(cluster="peptidoform", group_q_value="q_value")
    design = Design(1, is_paired=False)
    levels = dict.fromkeys(("psm", "peptide", "protein"), psms)
    return summarise(levels, name_checks(psms, design, 0.01), design, 0.01)


TWIN = {"has_false_twin": True}


@pytest.mark.parametrize(
    ("kinds", "names", "overall"),
    [
        ([(2000, {}), (5, TWIN)], "held", "held"),
        ([(100, {})], "too few to tell", "held"),
        ([(100, {}), (15, TWIN)], "failed", "failed"),
        ([(100, {}), (15, {"is_trap": True})], "failed", "failed"),
        ([(100, {}), (15, TWIN | {"peptidoform": "one mistake"})], "too few to tell", "held"),
    ],
)
def test_names_change_the_overall_verdict_only_by_failing(kinds, names, overall):
    summary = summary_of(*kinds)
    assert (summary["names"]["verdict"], summary["verdict"]) == (names, overall)
    assert "lower bounds" in in_words(summary)


def test_a_claim_is_an_accepted_psm_with_a_name_that_passes():
    found = summary_of(
        (99, {}),
        (1, TWIN | {"modification": None, "second_modification": "B@3"}),
        (7, TWIN | {"q_value": 0.02}),
        (7, TWIN | {"modification_q_value": 0.02}),
    )["names"]["by_twins"]
    assert (found["accepted"], found["traps"], found["combined"]) == (100, 1, 0.02)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """Phosphopeptides, and peptides with masses that have no name, each of its own."""
    folder, rng = tmp_path_factory.mktemp("sample"), np.random.default_rng(0)
    masses = 1.0003 * rng.integers(10, 200, 200) + rng.normal(0, 0.04, 200)
    nameless = [Plant("nameless", 1, "unnamed", mass, "CKST") for mass in masses]
    simulated = simulate(
        (DEMO_PLANTS[0], DEMO_PLANTS[1]._replace(spectra=200, residues="S"), DEMO_PLANTS[-1], *nameless)
    )
    (folder / "run.mgf").write_text(simulated.mgf)
    (folder / "real.fasta").write_text(simulated.fasta)
    return folder / "run.mgf", folder / "real.fasta"


def test_a_search_that_is_sure_of_every_name_fails(sample, monkeypatch):
    # A search that learns how common nameless masses are here would hardly give them a twin's name.
    settings = ionsearch.ValidateSettings(adapt=False)
    honest = ionsearch.validate(*sample, settings).summary
    assert honest["names"]["verdict"] != "failed"
    assert any("carry Phospho@" in notice for notice in honest["notices"])

    def overconfident(psms, claim):
        return psms.with_columns((pl.col(f"{claim}_pep") * 0).alias(f"{claim}_q_value"))

    monkeypatch.setattr(assess, "with_claim_q_values", overconfident)
    result = ionsearch.validate(*sample, settings)
    assert result.summary["verdict"] == result.summary["names"]["by_twins"]["verdict"] == "failed"
    assert result.summary["psm"]["verdict"] != "failed"
    assert "failed for modification names" in result.summary["explanation"]
    shown = result.psms["peptidoform"].str.contains(TWIN_PREFIX)
    assert shown.to_list() == result.psms["has_false_twin"].to_list()
    assert shown.sum() == result.summary["names"]["by_twins"]["traps"]
    assert "Entry" not in result.psms.write_csv()


def test_a_closed_search_has_no_names_to_check(sample, tmp_path):
    result = ionsearch.validate(*sample, ionsearch.ValidateSettings(closed=True), out=tmp_path)
    assert result.summary["names"] is None
    assert "names" not in result.summary["explanation"]
    assert set(result.curves["level"]) == {"psm", "peptide", "protein"}
    assert not result.psms["has_false_twin"].any()
