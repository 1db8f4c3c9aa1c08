"""Run benchmarks and print a Markdown table: python benchmarks/run.py [GROUP ...]."""

import argparse
import importlib

from harness import heading

GROUPS = [
    "screening",
    "profiles",
    "large",
    "wide",
    "portfolio",
    "counts",
    "comparing",
    "approximations",
    "diagnostics",
    "tweedie",
    "beta",
    "trees",
    "mixtures",
    "reading",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}; by default all")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"unknown group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
    heading()
    for group in groups:
        importlib.import_module(group).run()
