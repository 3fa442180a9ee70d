import dataclasses
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch import InputError, SearchSettings
from ionsearch.formats.store.settings import read_settings, settings_text
from ionsearch.settings import ConfidenceSettings
from ionsearch.settings.declarations import Settings


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"missed_cleavage": 1}, 'did you mean "missed_cleavages"'),
        ({"max_length": 51}, "max_length .* at most 50"),
        ({"min_length": 20, "max_length": 10}, "min_length .* above max_length"),
        ({"min_shift": 600}, "min_shift .* above max_shift"),
        ({"max_shift": float("nan")}, "finite"),
        ({"fdr": 0}, "above 0"),
        ({"fdr": 5}, "write 1% as 0.01"),
        ({"threads": -1}, "at least 0"),
        ({"threads": True}, "whole number"),
        ({"seed": 1.5}, "whole number"),
        ({"closed": "false"}, "true or false"),
        ({"fragment_tol": "20"}, "--fragment-tol.* not a tolerance"),
        ({"fixed_mods": ["none", "Oxidation@M"]}, "beside other values"),
    ],
)
def test_bad_values_are_refused(values, complaint):
    with pytest.raises(InputError, match=complaint):
        SearchSettings(**values)


def test_values_take_their_declared_types():
    settings = SearchSettings(fixed_mods="none", variable_mods="Phospho@S", fragment_tol="auto", models="m")
    assert settings == SearchSettings(fixed_mods=(), variable_mods=("Phospho@S",), models=Path("m"))
    assert (settings.fixed_mods, settings.fragment_tol, settings.models) == ((), None, Path("m"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.fdr = 0.5


@given(
    st.builds(
        SearchSettings,
        closed=st.booleans(),
        decoy_prefix=st.text(),
        fdr=st.floats(1e-9, 1),
        fixed_mods=st.lists(st.sampled_from(["Carbamidomethyl@C", "Gln->pyro-Glu@N-term Q"])),
        fragment_tol=st.sampled_from([None, "0.5Da"]),
        models=st.sampled_from([None, Path("my modèls").absolute()]),
    )
)
def test_saved_settings_read_back_the_same(tmp_path_factory, settings):
    path = tmp_path_factory.getbasetemp() / "settings.toml"
    path.write_text(settings_text(settings), encoding="utf-8")
    assert read_settings(path) == settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_from_any_editor_is_read_with_paths_from_its_folder(tmp_path, encoding):
    path = tmp_path / "my.toml"
    path.write_bytes('fdr = 0.05\r\nmodels = "modèles"\r'.encode(encoding))
    assert read_settings(path) == SearchSettings(fdr=0.05, models=tmp_path / "modèles")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "empty"),
        ("fragment_tol = 20ppm", "not TOML.*line 1"),
        ("format_version = 3", "format version 3"),
        ("keep-all = true", 'did you mean "keep_all"'),
        ("cls = 1", "no setting"),
        ("models = 3", "not a path"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, complaint):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(InputError, match=rf"my\.toml: .*{complaint}"):
        read_settings(tmp_path / "my.toml")


def test_the_manual_lists_exactly_the_declared_settings():
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert {line for line in page.splitlines() if line.startswith("| `--")} == {
        f"| `{setting.flag}` | `{setting.name}` | `{setting.default_text}` | {setting.help} |"
        for base in (Settings, ConfidenceSettings, SearchSettings)
        for kind in base.__subclasses__()
        for setting in kind.declared()
    }
