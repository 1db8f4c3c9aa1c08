"""The manual's list of what takes `n_jobs` is true to the signatures."""

import inspect
import re
from pathlib import Path

import typer.main

import eqlpy
from eqlpy.cli.app import app

PAGE = (Path(__file__).parents[1] / "docs" / "large-data.md").read_text(encoding="utf-8")
PUBLIC = {name: getattr(eqlpy, name) for name in eqlpy.__all__}


def listed(*kinds):
    """Return the names in the items of the list that begin with "The <kind>"."""
    items = re.findall(rf"^- The (?:{'|'.join(kinds)}) (.*(?:\n  .*)*)", PAGE, re.MULTILINE)
    return set(re.findall(r"`([\w.]+)`", " ".join(items)))


def takes_jobs(function):
    return inspect.isfunction(function) and "n_jobs" in inspect.signature(function).parameters


def test_the_functions():
    found = {name for name, function in PUBLIC.items() if takes_jobs(function)}
    assert listed("models", "tools", "screening functions") == found


def test_the_methods():
    found = {
        f"{name}.{method}"
        for name, kind in PUBLIC.items()
        if inspect.isclass(kind)
        for method, _ in inspect.getmembers(kind, takes_jobs)
        if not method.startswith("_")
    }
    assert listed("methods") == found


def test_the_commands():
    commands = typer.main.get_command(app).commands
    found = {name for name, command in commands.items() if any("--n-jobs" in p.opts for p in command.params)}
    assert listed("commands") == found
