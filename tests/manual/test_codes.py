"""The registry has every code of the source, and no other."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

from brp_gable_schemas.codes import CODES, CODES_BY_HEADING, TRUST_CODES

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def source():
    files = [path for top in ("schemas", "core", "service") for path in (ROOT / top).rglob("*.py")]
    return [node for path in files for node in ast.walk(ast.parse(path.read_text()))]


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", "")


def parameters(node):
    """The positional parameters of a function, or of a call to a class."""
    if not isinstance(node, ast.ClassDef):
        names = [argument.arg for argument in node.args.posonlyargs + node.args.args]
        return [name for name in names if name not in ("self", "cls")]
    for member in node.body:
        if getattr(member, "name", None) == "__init__":
            return parameters(member)
    return [name_of(member.target) for member in node.body if isinstance(member, ast.AnnAssign)]


def code_positions(nodes):
    """By the name of a function or a class: where it takes its `code`."""
    positions = defaultdict(set)
    for node in nodes:
        defines = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef)
        if defines and node.name != "__init__" and "code" in (names := parameters(node)):
            positions[node.name].add(names.index("code"))
    for node in nodes:
        if isinstance(node, ast.ClassDef) and node.name not in positions:
            positions[node.name] = {at for base in node.bases for at in positions[name_of(base)]}
    return positions


def bindings(node, positions):
    """Each name that a call or an assignment gives a value, with that value."""
    match node:
        case ast.Call(func=called, args=arguments, keywords=keywords):
            yield from ((keyword.arg or "", keyword.value) for keyword in keywords)
            wanted = positions[name_of(called)]
            yield from (("code", value) for at, value in enumerate(arguments) if at in wanted)
        case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
            yield from zip(map(name_of, targets), values, strict=False)
        case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
            yield name_of(target), node.value


def texts(node):
    """The constants that an expression may come to, or that a Literal allows."""
    match node:
        case ast.Constant(value=str(text)):
            return {text}
        case ast.IfExp(body=one, orelse=other):
            return texts(one) | texts(other)
        case ast.Subscript(value=ast.Name(id="Literal"), slice=ast.Tuple(elts=allowed)):
            return set().union(*map(texts, allowed))
    return set()


def codes_in(nodes):
    """The words that reach a parameter, field or variable named `code`, or a type `...Code`."""
    positions = code_positions(nodes)
    return {
        text
        for node in nodes
        for name, value in bindings(node, positions)
        if name == "code" or name.endswith("Code")
        for text in texts(value)
        if re.fullmatch(r"[a-z][a-z0-9_]*", text)  # Unlike a code of ICD-10 or LOINC.
    }


def test_the_rule_sees_each_way_to_give_a_code():
    example = """
class Error(Exception):
    def __init__(self, status, code): ...
class Special(Error): ...
class Gap(NamedTuple):
    code: str
    reason: str
    def about(self, feature, code): ...
ReasonCode = Literal["a", "b"]
Error(404, "c"), Special(404, "d" if test == "no" else "e"), Gap("f", "no"), Gap("D47.2")
gap.about("no", "g"), Notice(code="h", message="no"), unrelated("no")
code = "i"
status, code = "no", "j"
"""
    assert codes_in(list(ast.walk(ast.parse(example)))) == set("abcdefghij")


def test_every_code_of_the_source_is_registered(source):
    assert codes_in(source) - set(CODES) == set()


def test_every_registered_code_is_in_the_source(source):
    written = {node.value for node in source if isinstance(node, ast.Constant)}
    named_after_the_frameworks_status = {"bad_request"}
    assert set(CODES) - written == named_after_the_frameworks_status


def test_a_code_stands_under_one_heading():
    assert sum(map(len, CODES_BY_HEADING.values())) == len(CODES)


def test_the_codes_that_bear_on_trust_are_registered():
    assert TRUST_CODES - set(CODES) == set()
