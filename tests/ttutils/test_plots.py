import os
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

from ttutils import plotAndSave

STARTS = {
    "eps": b"%!PS-Adobe-3.0 EPSF",
    "ps": b"%!PS-Adobe-3.0\n",
    "pdf": b"%PDF",
    "svg": b"<?xml",
    "png": b"\x89PNG",
    "jpg": b"\xff\xd8",
    "bmp": b"BM",
    "tiff": b"II*",
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch, close_figures):
    monkeypatch.chdir(tmp_path)
    plt.close("all")


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def line():
    plt.plot([0, 1], color="red")
    return "value"


def is_red(name):
    with Image.open(name) as image:
        pixels = np.asarray(image.convert("RGB"), dtype=int)
    return (pixels[..., 0] - pixels[..., 1] > 100).any()


def test_manual_example():
    def f(x, main):
        plt.plot(x, np.sin(x), color="red")
        plt.title(main)

    plotAndSave(f, "Sine_Function", x=np.linspace(-np.pi, np.pi, 100), main="Sine-Function", format="p")
    assert list(files()) == ["Sine_Function.pdf"]
    assert b"/MediaBox [ 0 0 504 504 ]" in files()["Sine_Function.pdf"]  # R's 7 inches


def test_every_format_from_one_call():
    calls = []
    plotAndSave(lambda: calls.append(line()), "v1.2", format=STARTS)
    assert len(calls) == 1
    assert len(files()) == len(STARTS)
    for suffix, start in STARTS.items():
        assert files()[f"v1.2.{suffix}"].startswith(start)
    assert all(is_red(f"v1.2.{suffix}") for suffix in ("png", "jpg", "bmp", "tiff"))
    assert plt.get_fignums() == []


def test_options():
    plotAndSave(
        line,
        "a",
        format=["eps", "pdf", "png", "jpeg", "bmp"],
        ps_options={"onefile": True, "horizontal": False, "paper": "special", "width": 4, "height": 3},
        pdf_options={"width": 9, "height": 2, "title": "Yarn"},
        options={
            "pdf": {"width": 5},
            "png": {"width": 402, "height": 251, "bg": "blue"},
            "jpg": {"width": 5.08, "height": 2.54, "units": "cm", "res": 150, "quality": 90},
        },
    )
    assert re.search(rb"HiResBoundingBox: 0\S* 0\S* 288\.0+ 216\.0+", files()["a.eps"])
    assert b"/MediaBox [ 0 0 360 144 ]" in files()["a.pdf"]
    assert b"/Title (Yarn)" in files()["a.pdf"]
    for name, size in {"a.png": (402, 251), "a.jpg": (300, 150), "a.bmp": (700, 700)}.items():
        with Image.open(name) as image:
            assert image.size == size
            assert name != "a.png" or image.getpixel((0, 0)) == (0, 0, 255, 255)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ({}, "value"),
        ({"do_plot": False}, None),
        ({"do_return": False}, None),
        ({"do_plot": False, "do_return": True}, "value"),
    ],
)
def test_return_value(flags, expected):
    assert plotAndSave("line", "a", format="svg", **flags) == expected


def own_figure():
    plt.subplots()[1].plot([0, 1], color="red")


def without_pyplot():
    return Figure().subplots().plot([0, 1], color="red")


def after_closing_all():
    plt.close("all")
    own_figure()


@pytest.mark.parametrize("draw", [own_figure, without_pyplot, after_closing_all])
def test_finds_the_figure(draw):
    plt.figure()
    plotAndSave(draw, "a", format="png")
    assert list(files()) == ["a.png"]
    assert is_red("a.png")
    assert len(plt.get_fignums()) == (draw is not after_closing_all)


def test_users_figures_stay_as_they_are():
    first, ax = plt.subplots(figsize=(3, 2))
    plt.figure()
    plt.figure(first)
    plotAndSave(line, "a", format="png")
    assert not ax.lines
    plotAndSave(
        lambda ax: ax.plot([0, 1], "r") and None, "b", ax, format="png", options={"png": {"width": 500}}
    )
    assert is_red("b.png")
    assert (plt.gcf(), plt.get_fignums(), first.get_size_inches().tolist()) == (first, [1, 2], [3, 2])


def test_several_figures():
    plotAndSave(lambda: [own_figure(), own_figure()], "a", format=["pdf", "png"])
    assert sorted(files()) == ["a-1.png", "a-2.png", "a.pdf"]
    assert b"/Count 2" in files()["a.pdf"]


@pytest.mark.parametrize("draw", [line, own_figure, without_pyplot])
def test_with_a_screen_only_the_shown_figure_stays(draw, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "get_backend", lambda: "TkAgg")
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.get_fignums()))
    plotAndSave(draw, "a", format="svg", do_plot=False)
    assert shown == plt.get_fignums() == []
    plotAndSave(draw, "a", format="svg")
    assert shown == [plt.get_fignums()]
    assert len(shown[0]) == len(plt.gca().lines) == 1


def interrupted():
    own_figure()
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("draw", "error"),
    [
        (lambda: (line(), 1 / 0), ZeroDivisionError),
        (interrupted, KeyboardInterrupt),
        (lambda: plt.title(r"$\nosuchsymbol$"), ValueError),  # fails only when rendered
        (lambda: None, ValueError),
    ],
)
def test_failure_changes_no_file(draw, error):
    Path("a.pdf").write_bytes(b"earlier")
    with pytest.raises(error):
        plotAndSave(draw, "a")
    assert files() == {"a.pdf": b"earlier"}
    assert plt.get_fignums() == []


def test_one_unwritable_file_stops_all():
    Path("a.eps").write_bytes(b"earlier")
    Path("a.pdf").mkdir()
    with pytest.raises(FileExistsError, match="not a file"):
        plotAndSave(line, "a")
    assert files() == {"a.eps": b"earlier"}


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_replacing_keeps_links_and_modes():
    Path("real.svg").touch(mode=0o600)
    Path("a.svg").symlink_to("real.svg")
    plotAndSave(line, "a", format="svg")
    assert files()["real.svg"].startswith(b"<?xml")
    assert Path("real.svg").stat().st_mode & 0o777 == 0o600


def test_metafiles_warn():
    with pytest.warns(UserWarning, match="no emf file"):
        plotAndSave(line, "a", format=["emf", "svg"])
    assert list(files()) == ["a.svg"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plot_func": "nowhere"}, "no function is named"),
        ({"plot_func": None}, "function or its name"),
        ({"plot_name": "plots/a"}, "bare file name"),
        ({"plot_name": ""}, "bare file name"),
        ({"folder": "missing"}, "no folder"),
        ({"format": "gif"}, "format must be one of"),
        ({"format": []}, "format is empty"),
        ({"options": {"width": 3}}, "a key of options"),
        ({"pdf_options": {"widht": 3}}, "no option 'widht'"),
        ({"ps_options": {"width": 0}}, "positive number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
        plotAndSave(**{"plot_func": line, "plot_name": "a", **arguments})
    assert files() == {}
