"""Draw the figures of the manual: python docs/figures.py [NAME ...].

A picture in a tutorial is what the example above it draws, so the tutorials' own code is run. For the other
pages, each function marked with @figure fills an empty Figure. Pictures are saved beside this file.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import eqlpy
from eqlpy import datasets

DOCS = Path(__file__).resolve().parent
PICTURE = re.compile(r"^!\[.*\]\((.+)\.png\)$", re.MULTILINE)
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
FIGURES = {}


def figure(draw):
    FIGURES[draw.__name__.replace("_", "-")] = draw
    return draw


@figure
def yarn(fig):
    eqlpy.eql("cycles ~ x1 + x2 + x3", data=datasets.load("yarn"), verbose=0).plot(ax=fig.subplots())


@figure
def welding_location(fig):
    eqlpy.lenth("Strength ~ .", datasets.load("welding")).plot(ax=fig.subplots())


@figure
def welding_dispersion(fig):
    eqlpy.box_meyer("Strength ~ .", datasets.load("welding")).plot(ax=fig.subplots())


@figure
def welding_steps(fig):
    eqlpy.auer("Strength ~ .", datasets.load("welding"), level=0.9, last_step=3).plot(ax=fig.subplots())


@figure
def poisons_deviance(fig):
    eqlpy.deviance_plot("time ~ factor(poison) + treat", datasets.load("poisons"), ax=fig.subplots())


@figure
def poisons_lambda(fig):
    fig.set_size_inches(9, 4)
    eqlpy.lambda_plot("time ~ factor(poison) * treat", datasets.load("poisons"), ax=fig.subplots(1, 2))


@figure
def shares(fig):
    leaves, formula = datasets.load("leafblotch"), "resp ~ factor(site) + factor(variety)"
    grid = {"k": np.linspace(1, 3, 21), "l": np.linspace(1, 3.5, 26)}
    beta = eqlpy.betareg(formula, leaves, zeros=0.0001)
    eqlpy.compare_models(
        eqlpy.glm(formula, eqlpy.quasibinomial, leaves),
        eqlpy.glm(formula, eqlpy.wedderburn, leaves),
        eqlpy.eql(formula, grid, eqlpy.extBinomialVarianceFamily(), data=leaves, zeros=0.0001, verbose=0),
        beta,
        by_site=eqlpy.update(beta, ". ~ . | site"),
    ).plot(reference="wedderburn", ax=fig.subplots())


def save(fig, name, dpi):
    image, path = io.BytesIO(), DOCS / f"{name}.png"
    fig.savefig(image, format="png", dpi=dpi)
    # A palette makes the file about a third of the size.
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def run_tutorial(text, wanted):
    """Run a page's examples, and save the latest plot wherever the page shows a wanted picture."""
    scope, pieces = {}, PICTURE.split(text)
    for above, name in zip(pieces[::2], pieces[1::2], strict=False):
        for block in BLOCK.findall(above):
            for example in doctest.DocTestParser().get_examples(block):
                if not example.exc_msg:
                    exec(example.source, scope)
        if not pyplot.get_fignums():
            sys.exit(f"No example draws {name}.png.")
        if name in wanted:
            save(pyplot.gcf(), name, dpi=100)
        pyplot.close("all")


def main(names):
    tutorials = [page.read_text(encoding="utf-8") for page in sorted(DOCS.glob("tutorial-*.md"))]
    known = [*FIGURES, *PICTURE.findall("".join(tutorials))]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no figure {unknown.pop()!r}; choose from {', '.join(known)}.")
    wanted = set(names or known)
    for name in sorted(wanted & set(FIGURES)):
        fig = Figure(figsize=(6.4, 4.4), layout="constrained")
        FIGURES[name](fig)
        save(fig, name, dpi=130)
    pyplot.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for text in tutorials:
            if wanted.intersection(PICTURE.findall(text)):
                run_tutorial(text, wanted)


if __name__ == "__main__":
    main(sys.argv[1:])
