"""Whatever a user of the release could name or call still works. Additions are free."""

import inspect
import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

import eqlpy
from eqlpy.cli.app import app
from tests.released import interface
from tests.released.results import RESULTS, result
from tests.released.signatures import STARRED, breaks, kinds, parse, signature_of, unbound

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
NAMES = RELEASED["names"]
SIGNATURES = {name: parse(text) for name, text in NAMES.items() if isinstance(text, str)}


def forwards(signature):
    return kinds(signature) >= set(STARRED)


# These hand their arguments to the method of the same name. `check` also serves a user's own methods.
GENERICS = [
    name
    for name, signature in SIGNATURES.items()
    if forwards(signature)
    and name.startswith("eqlpy.")
    and name not in ("eqlpy.check", "eqlpy.compare_models")
]


def released_members(owner):
    """Return the signature of each method of a result, and None for each field."""
    texts = [text for owners, some in RELEASED["members"].items() if owner in owners.split() for text in some]
    parts = (text.partition("(") for text in texts)
    return {name: parse(bracket + rest) if bracket else None for name, bracket, rest in parts}


MEMBERS = {owner: released_members(owner) for owner in RESULTS}


def member_breaks(value, members):
    found = []
    for name, old in members.items():
        if not hasattr(value, name):
            found.append(f"{name} is gone")
        elif old is None:
            found += [f"{name} is now a method"] * inspect.ismethod(getattr(value, name))
        elif not callable(method := getattr(value, name)):
            found.append(f"{name} is no longer a method")
        elif forwards(old) and name in ("anova", "__call__"):
            # These stand in for a glm's anova: on half a dglm, and on the result of step.
            found += [f"{name}: {each}" for each in unbound(signature_of(method), MEMBERS["glm"]["anova"])]
        else:
            found += [f"{name}: {each}" for each in breaks(old, signature_of(method))]
    return found


def test_names():
    now = {f"{module}.{name}" for module in interface.MODULES for name in interface.exported(module)}
    assert not set(NAMES) - now
    for name in NAMES:
        interface.find(name)
    for name in interface.exported("eqlpy.errors"):
        if f"eqlpy.{name}" in NAMES:
            assert getattr(eqlpy, name) is getattr(eqlpy.errors, name)


def test_data_sets():
    for name, columns in RELEASED["datasets"].items():
        assert name in eqlpy.datasets.names()
        assert list(eqlpy.datasets.load(name))[: len(columns)] == columns


@pytest.mark.parametrize("name", [name for name in SIGNATURES if name not in GENERICS])
def test_function(name):
    assert breaks(SIGNATURES[name], signature_of(interface.find(name))) == []


@pytest.mark.parametrize("name", GENERICS)
def test_generic_takes_what_its_methods_took(name):
    first, new = next(iter(SIGNATURES[name].parameters)), signature_of(interface.find(name))
    methods = {members.get(name.rpartition(".")[2]) for members in MEMBERS.values()} - {None}
    methods = [method for method in methods if not forwards(method)]
    assert methods
    assert [call for method in methods for call in unbound(new, method, first)] == []


def test_aic_takes_any_number_of_fits():
    assert unbound(signature_of(eqlpy.AIC), parse("(*others, k=2)"), "object") == []


@pytest.mark.parametrize("name", [name for name in RESULTS if MEMBERS[name]])
def test_fields_and_methods(name):
    assert member_breaks(result(name), MEMBERS[name]) == []


def test_a_named_tuple_still_unpacks():
    pair = result("extractAIC")
    assert tuple(pair) == (pair.edf, pair.AIC)


def test_instances():
    now = {name: interface.instance_of(result(name)) for name in RELEASED["instances"]}
    assert [(name, k) for name, was in RELEASED["instances"].items() for k in was if k not in now[name]] == []


def test_subclasses():
    was = {name: bases for name, bases in NAMES.items() if isinstance(bases, list)}
    now = {name: interface.subclass_of(interface.find(name)) for name in was}
    assert [(name, base) for name, bases in was.items() for base in bases if base not in now[name]] == []


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_command(name):
    assert interface.command_breaks(RELEASED["commands"][name], interface.commands()[name]) == []
    for flag in ("-h", "--help"):
        assert "Usage:" in CliRunner().invoke(app, [*name.split()[1:], flag]).stdout


@pytest.mark.parametrize("name", RELEASED["json"])
def test_json_keys(name):
    if name.endswith("check_r") and not os.environ.get("EQLPY_REQUIRE_R"):
        try:
            eqlpy.compare_with_r(result("glm_binomial"))
        except eqlpy.RUnavailableError as error:
            pytest.skip(str(error))
    assert not set(RELEASED["json"][name]) - interface.json_keys(name)


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("(a, b=1, c=2, *, d=3)", []),
        ("(a, b=1, c=2, e=4, *, f=5, d=3)", []),
        ("(a, b=1, *, d=3)", ["c is gone"]),
        ("(x, b=1, c=2, *, d=3)", ["a is gone", "x is new and required"]),
        ("(a, c=2, b=1, *, d=3)", ["b has moved", "c has moved"]),
        ("(a, b=1, e=4, c=2, *, d=3)", ["c has moved"]),
        ("(a, b=0, c=2, *, d=3)", ["b has lost its default 1"]),
        ("(a, b, c=2, *, d=3)", ["b has lost its default 1"]),
        ("(a, b=1, *, c=2, d=3)", ["c is now keyword-only"]),
        ("(a, /, b=1, c=2, *, d=3)", ["a is now positional-only"]),
        ("(a, b=1, c=2, *, d=3, e)", ["e is new and required"]),
    ],
)
def test_the_check_of_signatures(new, expected):
    assert breaks(parse("(a, b=1, c=2, *, d=3)"), parse(new)) == expected


def test_the_check_of_starred_parameters():
    old = parse("(a, *args, **kwargs)")
    assert breaks(old, parse("(a, *others, b=1, **options)")) == []
    assert breaks(old, parse("(a)")) == ["*args is gone", "**kwargs is gone"]
    assert breaks(old, parse("(a, b=1, *args, **kwargs)")) == ["b takes the place of *args"]


def test_the_check_of_generics():
    method = parse("(parm=None, level=0.95, *, vcov=None)")
    assert unbound(parse("(object, parm=None, level=None, *, vcov=None, more=1)"), method, "object") == []
    for new in [
        "(object, parm=None, level=None)",
        "(object, parm=None, *, level=None, vcov=None)",
        "(object, parm, level=None, *, vcov=None)",
        "(object, which=None, level=None, *, vcov=None)",
        "(fit, parm=None, level=None, *, vcov=None)",
    ]:
        assert unbound(parse(new), method, "object"), new


def test_the_check_of_members():
    class Fit:
        size = property(lambda self: 1)

        def plot(self, ax=None): ...

    assert member_breaks(Fit(), {"size": None, "plot": parse("()")}) == []
    assert member_breaks(Fit(), {"plot": parse("(which=1)")}) == ["plot: which is gone"]
    assert member_breaks(Fit(), {"rank": None, "plot": None, "size": parse("()")}) == [
        "rank is gone",
        "plot is now a method",
        "size is no longer a method",
    ]


def test_the_check_of_commands():
    def found(arguments=("file required", "formula required"), options=None):
        old = {"arguments": ["file required", "formula required"], "options": {"--level": "default=0.95"}}
        new = {"arguments": list(arguments), "options": old["options"] if options is None else options}
        return interface.command_breaks(old, new)

    assert not found(["file required", "formula required", "more"], {"--level": "default=0.95", "--new": ""})
    assert found(["formula required", "file required"])
    assert found(["file required", "formula required", "more required"])
    assert found(options={"--confidence": "default=0.95"})
    assert found(options={"--level": "default=0.9"})
    assert found(options={"--level": "default=0.95", "--new": "required"})


def test_keys_are_found_at_every_depth():
    assert interface.key_paths({"a": [{"b": {"c": 1}}], "d": 2}) == {"/a", "/a[]/b", "/a[]/b/c", "/d"}
