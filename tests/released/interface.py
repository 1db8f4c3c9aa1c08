"""What a user can name and call, in Python and on the command line."""

import importlib
import inspect
import json
from functools import cache
from pathlib import Path
from unittest import mock

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from typer.main import get_command
from typer.testing import CliRunner

import eqlpy
from eqlpy.cli.app import app
from tests.released.results import CYCLES, PATENTS, STRENGTH, TIMES

MODULES = ("eqlpy", "eqlpy.errors", "eqlpy.datasets", "eqlpy.sklearn", "ttutils")
# The other classes are results, or are made by functions.
CONSTRUCTORS = ("eqlpy.sklearn.EqlRegressor", "ttutils.interval", "ttutils.named")
PROTOCOLS = ("__array__", "__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_")
FOREIGN = (
    Exception,
    ValueError,
    TypeError,
    UserWarning,
    float,
    tuple,
    pd.DataFrame,
    BaseEstimator,
    RegressorMixin,
)


def exported(module):
    """Return the public names of a module. Those of `eqlpy.errors` are its exceptions."""
    module = importlib.import_module(module)
    if hasattr(module, "__all__"):
        return list(module.__all__)
    classes = inspect.getmembers(module, inspect.isclass)
    return [name for name, each in classes if issubclass(each, Exception)]


def find(name):
    module, _, last = name.rpartition(".")
    return getattr(importlib.import_module(module), last)


@cache
def classes():
    """Return the classes that a user can give to isinstance, by name."""
    own = {name: each for name in eqlpy.__all__ if inspect.isclass(each := getattr(eqlpy, name))}
    return own | {each.__name__: each for each in FOREIGN}


def instance_of(value):
    return [name for name, each in classes().items() if isinstance(value, each)]


def subclass_of(kind):
    return [name for name, each in classes().items() if issubclass(kind, each) and each is not kind]


def commands():
    """Return the arguments in their order, and the options under each spelling, of every command."""
    program, found = get_command(app), {}
    for name, command in {"": program, **program.commands}.items():
        arguments, options = [], {}
        for p in command.params:
            traits = {"flag": getattr(p, "is_flag", False), "multiple": p.multiple, "required": p.required}
            about = [trait for trait, holds in traits.items() if holds]
            if isinstance(p.default, str | int | float):
                about.append(f"default={p.default!r}")
            if p.param_type_name == "argument":
                arguments.append(" ".join([p.name, *about]))
                continue
            for spelling in [*p.opts, *p.secondary_opts]:
                options[spelling] = " ".join(about)
                if not spelling.startswith("--"):
                    options[spelling] += f" means {p.opts[0]}"
        found[f"eqlpy {name}".strip()] = {"arguments": arguments, "options": options}
    return found


def command_breaks(old, new):
    """List the ways in which the command `new` fails a user of `old`."""
    count = len(old["arguments"])
    found = ["the arguments have changed"] * (new["arguments"][:count] != old["arguments"])
    found += [
        f"{flag} has changed" for flag, was in old["options"].items() if new["options"].get(flag) != was
    ]
    added = new["arguments"][count:] + [
        f"{f} {now}" for f, now in new["options"].items() if f not in old["options"]
    ]
    return found + [f"{each} is new" for each in added if "required" in each.split()]


JSON_CALLS = {
    "profile": ["profile", "yarn", CYCLES],
    "profile_extras": [
        *("profile", "yarn", CYCLES, "--also", "pseudo", "--test", "theta=2"),
        *("--bootstrap", "20", "--resample", "residuals", "--seed", "1"),
    ],
    "profile_two": [
        *("profile", "leafblotch", "resp ~ site + variety", "--family", "extbinomial", "--subset", "resp > 0")
    ],
    "profile_dformula": ["profile", "poisons", "time ~ poison", "--dformula", "~ poison"],
    "profile_tweedie": ["profile", "yarn", CYCLES, "--family", "tweedie", "--grid", "p=2,2.5,3"],
    "profile_boxcox": ["profile", "poisons", TIMES, "--family", "boxcox"],
    "profile_check_r": ["profile", "yarn", "cycles ~ x1", "--grid", "theta=1:4:7", "--check-r"],
    "glm": ["glm", "challenger", "fail ~ temp", "--family", "binomial"],
    "glm_nb": ["glm", "patent", PATENTS, "--family", "negbinomial", "--intervals", "wald"],
    "glm_check_r": ["glm", "challenger", "fail ~ temp", "--family", "binomial", "--check-r"],
    "dglm": ["dglm", "poisons", "time ~ poison", "--dformula", "~ poison", "--family", "Gamma"],
    "betareg": ["betareg", "simulated_housework", "share_open ~ hours | hours"],
    "screen": ["screen", "welding", STRENGTH, "--level", "0.9"],
    "screen_lenth": ["screen", "welding", STRENGTH, "--method", "lenth"],
    "replicate": ["replicate"],
}


def key_paths(value, path=""):
    """Return the path of each key in some JSON. The items of a list share the path ``[]``."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    return {f for key, item in value.items() for f in (f"{path}/{key}", *key_paths(item, f"{path}/{key}"))}


def json_keys(name):
    """Run a command with --json. `replicate` reads only the first group of the published values."""
    read_text = Path.read_text

    def shortened(path, *args, **kwargs):
        text = read_text(path, *args, **kwargs)
        return "[[group]]".join(text.split("[[group]]")[:2]) if path.name == "published.toml" else text

    with mock.patch.object(Path, "read_text", shortened):
        run = CliRunner().invoke(app, [*JSON_CALLS[name], "--json"], catch_exceptions=False)
    assert run.exit_code == 0, run.output
    return key_paths(json.loads(run.stdout))
