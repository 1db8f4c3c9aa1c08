"""Draw the figures of the manual: python docs/figures.py [NAME ...].

Each function marked with @figure fills an empty Figure, which is saved beside this file under its name.
"""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import eqlpy
from eqlpy import datasets

FIGURES = {}


def figure(draw):
    FIGURES[draw.__name__.replace("_", "-")] = draw
    return draw


@figure
def costs(fig):
    eqlpy.estimate_variance("cost ~ age + care", datasets.load("simulated_costs")).plot(ax=fig.subplots())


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


def save(name):
    fig, image = Figure(figsize=(6.4, 4.4), layout="constrained"), io.BytesIO()
    FIGURES[name](fig)
    fig.savefig(image, format="png", dpi=130)
    path = Path(__file__).with_name(f"{name}.png")
    # A palette makes the file about a third of the size.
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FIGURES):
        sys.exit(f"There is no figure {unknown.pop()!r}; choose from {', '.join(FIGURES)}.")
    for name in sys.argv[1:] or FIGURES:
        save(name)
