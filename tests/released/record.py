"""Record the interface and the output of a release, for the tests in this folder.

Run it from the root of the repository against a checkout of the release, with R and rpy2 installed:

    git worktree add ../release fe8a9e9
    PYTHONPATH=../release:. python -P -m tests.released.record

It prints where eqlpy came from. Never record from work in progress: the tests would then compare that work
with itself. To pin another result, add it to results.py and record again. Never edit a recording: where a
change of the output is meant, list it with its reason in changes.py.
"""

import inspect
import json
from collections import defaultdict
from pathlib import Path

import eqlpy
from tests.released import interface, output
from tests.released.results import PRINTED, RESULTS, result
from tests.released.signatures import signature_of

HERE = Path(__file__).parent


def describe(name):
    """Return a function's signature, or what a class derives from."""
    value = interface.find(name)
    if inspect.isclass(value) and name not in interface.CONSTRUCTORS:
        return interface.subclass_of(value)
    return str(signature_of(value)) if callable(value) else None


def members(value):
    """Yield the fields by name and the methods with their signatures, but none that another library supplies."""
    bases = [each for each in type(value).__mro__ if not each.__module__.startswith(("eqlpy", "ttutils"))]
    foreign = {name for each in bases for name in dir(each)} | {"set_fit_request", "set_score_request"}
    for name in dir(value):
        if name in foreign or (name.startswith("_") and name not in interface.PROTOCOLS):
            continue
        if inspect.ismethod(member := getattr(value, name)):
            # A class method is a constructor.
            if not inspect.isclass(member.__self__):
                yield name + str(signature_of(member))
        else:
            yield name


def released_interface():
    owners = defaultdict(list)
    for name in RESULTS:
        for member in members(result(name)):
            owners[member].append(name)
    # Members that the same results have share a line.
    groups = defaultdict(list)
    for member, names in sorted(owners.items()):
        groups[" ".join(names)].append(member)
    names = [f"{module}.{name}" for module in interface.MODULES for name in interface.exported(module)]
    return {
        "names": {name: describe(name) for name in names},
        "datasets": {name: list(eqlpy.datasets.load(name)) for name in eqlpy.datasets.names()},
        "members": groups,
        "instances": {name: kinds for name in RESULTS if (kinds := interface.instance_of(result(name)))},
        "commands": interface.commands(),
        "json": {name: leaves(interface.json_keys(name)) for name in interface.JSON_CALLS},
    }


def leaves(paths):
    return sorted(path for path in paths if not any(p.startswith((f"{path}/", f"{path}[]")) for p in paths))


def as_lines(table, depth):
    """Write JSON with a line for each entry down to `depth`."""
    if depth == 0:
        return json.dumps(table, separators=(",", ":"))
    return "{\n" + ",\n".join(f"{json.dumps(k)}: {as_lines(v, depth - 1)}" for k, v in table.items()) + "\n}"


def main():
    print("Recording", Path(eqlpy.__file__).parent)
    (HERE / "interface.json").write_text(as_lines(released_interface(), 2) + "\n")
    numbers = {
        name: {field: [float(f"{x:.8g}") for x in xs] for field, xs in found.items()}
        for name in PRINTED
        if (found := output.main_numbers(name))
    }
    (HERE / "numbers.json").write_text(as_lines(numbers, 1) + "\n")
    texts = {(name, form): output.text_of(name, form) for name in PRINTED for form in output.forms_of(name)}
    output.write_texts(HERE / "output.txt", texts)


if __name__ == "__main__":
    main()
