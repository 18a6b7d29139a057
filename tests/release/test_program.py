"""A program written against release 1 still runs, and gets all that it got then."""

import ast
import inspect

import pytest

from tests.release import commands, program, records, surface
from tests.release.parts import PARTS

# The runs are too short to converge, or to fit well.
pytestmark = pytest.mark.filterwarnings(
    "ignore::torch_qfavar.ConvergenceWarning", "ignore::torch_qfavar.FitWarning"
)
RECORD = records.read("program")


def words_of(*modules):
    """The names, attributes, keywords and strings in the code, leaving out what it only labels."""
    nodes = [node for module in modules for node in ast.walk(ast.parse(inspect.getsource(module)))]
    labels = {node.value.elts[0] for node in nodes if is_labelled_yield(node)}
    fields = {ast.Name: "id", ast.Attribute: "attr", ast.keyword: "arg", ast.Constant: "value"}
    used = (node for node in nodes if type(node) in fields and node not in labels)
    return {getattr(node, fields[type(node)]) for node in used}


def is_labelled_yield(node):
    return isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple)


@pytest.mark.filterwarnings("ignore:every_key.toml. No source has:torch_qfavar.DataWarning")
@pytest.mark.parametrize("part", RECORD)
def test_it_gets_what_it_got(part, request, tmp_path, monkeypatch):
    if "euro_area" in part:
        request.getfixturevalue("data_dir")
    monkeypatch.chdir(tmp_path)
    breaches = surface.breaches(RECORD[part], surface.describe(PARTS[part]))
    assert not breaches, "\n".join(breaches)


def test_it_uses_every_name_on_the_api_page():
    assert not set(records.read("api_names")["names"]) - words_of(program, commands)


def test_it_calls_every_method_of_what_it_gets():
    keys = [key for part in RECORD.values() for key in part if key.endswith(": signature")]
    methods = {key.removesuffix(": signature").rpartition(".")[2] for key in keys}
    assert not methods - words_of(program)


def test_every_part_is_recorded():
    assert set(PARTS) == set(RECORD)


@pytest.mark.parametrize(
    ("aspect", "old", "new", "allowed"),
    [
        ("order", ["a", "b"], ["a", "new", "b"], True),
        ("order", ["a", "b"], ["b", "a"], False),
        ("members", ["a", "b"], ["b", "new", "a"], True),
        ("members", ["a", "b"], ["a"], False),
        ("signature", ["a", "*b="], ["a=", "new=", "*other=", "*b="], True),
        ("signature", ["a", "b="], ["a", "new=", "b="], False),
        ("signature", ["a", "b="], ["a", "*b="], False),
        ("signature", ["a", "*b="], ["a", "*b"], False),
        ("signature", ["a", "*b="], ["a", "**"], False),
        ("signature", ["a"], ["a", "*new"], False),
    ],
)
def test_additions_are_allowed_and_nothing_else(aspect, old, new, allowed):
    key = f"thing: {aspect}"
    assert (not surface.breaches({key: old}, {key: new})) == allowed
