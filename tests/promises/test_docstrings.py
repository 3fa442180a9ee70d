import ast
import doctest
import inspect
import re

import pytest

import ionsearch

EXPORTS = {name: getattr(ionsearch, name) for name in ionsearch.__all__}
FUNCTIONS = [name for name, export in EXPORTS.items() if inspect.isfunction(export)]
SETTINGS = [name for name in EXPORTS if name.endswith("Settings")]


def documented_parameters(name):
    section = re.search(r"^Parameters\n-+\n(.*?)^\w+\n-+$", inspect.getdoc(EXPORTS[name]), re.S | re.M)
    return set(re.findall(r"\w+", " ".join(re.findall(r"^[^\s:][^:\n]*", section[1], re.M))))


def example(name):
    return doctest.DocTestParser().get_doctest(
        inspect.getdoc(EXPORTS[name]), {"ionsearch": ionsearch}, name, None, None
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_each_parameter_and_its_result(name):
    assert documented_parameters(name) == set(inspect.signature(EXPORTS[name]).parameters)
    assert "\nReturns\n---" in inspect.getdoc(EXPORTS[name])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_that_fits_its_signature(name):
    code = ast.parse("".join(step.source for step in example(name).examples))
    calls = [node for node in ast.walk(code) if isinstance(node, ast.Call)]
    own = [call for call in calls if ast.unparse(call.func) in (name, f"ionsearch.{name}")]
    assert own
    for call in own:
        inspect.signature(EXPORTS[name]).bind(*call.args, **{word.arg: None for word in call.keywords})


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_name_each_keyword_and_their_example_runs(name):
    kind = EXPORTS[name]
    # A class that takes `**settings` refers to another for those that it inherits.
    inherited = kind.__base__.declared() if "**settings" in kind.__doc__ else []
    own = {setting.name for setting in kind.declared()} - {setting.name for setting in inherited}
    assert documented_parameters(name) - {"settings"} == own
    failed, attempted = doctest.DocTestRunner().run(example(name))
    assert attempted and not failed
