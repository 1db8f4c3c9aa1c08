"""Drawing a plot once, to save it in several formats and show it."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

from ttutils._devices import Device, devices
from ttutils._files import write_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREENLESS_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_R_INCHES = (7, 7)


def plotAndSave(
    plot_func: Callable[..., Any] | str,
    plot_name: str,
    *args: Any,
    folder: str | os.PathLike[str] | None = None,
    format: str | Iterable[str] = ("eps", "pdf"),
    options: Mapping[str, Mapping[str, Any]] | None = None,
    ps_options: Mapping[str, Any] | None = None,
    pdf_options: Mapping[str, Any] | None = None,
    do_plot: bool = True,
    do_return: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Call a plot function, save what it draws, and show it.

    If drawing or rendering fails, no file is created or changed. Figures opened here are closed unless shown.

    Parameters
    ----------
    plot_func
        A function that draws with matplotlib, or its name in the caller's scope or in pyplot. It is called once.
    plot_name
        The file name, without folder or suffix.
    *args, **kwargs
        Passed on to `plot_func`.
    folder
        An existing folder; the current one by default.
    format
        One or more of eps, pdf, ps, svg, jpg, png, bmp and tiff, which may be abbreviated.
    options
        Device options by format, such as ``{"png": {"width": 800, "height": 600}}``.
    ps_options, pdf_options
        Options for eps and ps, and for pdf. `options` overrides them.
    do_plot
        Whether to show the plot, if there is a screen or a notebook.
    do_return
        Whether to return the function's value; `do_plot` by default.

    Returns
    -------
    object
        What `plot_func` returned, or None without `do_return`.

    Notes
    -----
    The function may draw on the fresh figure that it is given (7 × 7 inches), open its own, or return a Figure
    or Axes. It should not call ``show``. Figures that were open before stay open. Several figures become the
    pages of one pdf, and ``name-1.png``, ``name-2.png`` and so on in the other formats.

    Every format takes these `options`:

    - ``width``, ``height`` and ``units`` set the size. The units are ``"px"`` (the default for bitmaps),
      ``"in"`` (the default otherwise), ``"cm"`` or ``"mm"``.
    - ``res`` is the number of pixels per inch.
    - ``bg`` is a matplotlib colour, or ``"transparent"``.
    - ``transparent``, ``bbox_inches``, ``pad_inches`` and ``metadata`` are those of matplotlib's ``savefig``.

    Some formats take more:

    - pdf takes a ``title``, and ``onefile=False`` for a file for each figure. eps, ps and svg accept
      ``onefile``, but always write a file for each figure.
    - eps and ps take ``horizontal`` for landscape, and a ``paper`` such as ``"a4"``. The default paper,
      ``"special"``, has the size of the plot, and is the only one that pdf takes.
    - jpg takes a ``quality`` from 0 to 100.

    It differs from R in these ways:

    - The function runs once for all formats, so a random plot is the same in every file.
    - A bitmap has the figure's size (700 × 700 pixels) and not R's 480 × 480, so all formats show the same
      layout.
    - svg is added. emf and wmf are skipped with a warning, because matplotlib cannot write them.
    - ``format="p"`` means pdf, as in the example of Thaler (2009), although ps and png start alike.
    - Other device options, such as ``pointsize`` and ``family``, are errors. Set fonts in the function.

    References
    ----------
    Thaler (2009, appendix B.1). It follows ``plotAndSave`` in R's ttutils package.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     plotAndSave("plot", "squares", [0, 1, 4, 9], folder=folder, do_plot=False)
    ...     sorted(os.listdir(folder))
    ['squares.eps', 'squares.pdf']
    """
    from matplotlib import pyplot

    draw = _function(plot_func, sys._getframe(1))
    stem = _stem(folder, plot_name)
    chosen = devices(format, options, ps_options, pdf_options)

    earlier = _open_figures()
    current = pyplot.gcf() if earlier else None
    shown: list[Figure] = []
    try:
        with pyplot.ioff(), pyplot.rc_context({"figure.figsize": _R_INCHES}):
            blank = pyplot.figure()  # or pyplot.plot would draw on the user's current figure
            value = draw(*args, **kwargs)
            opened = [figure for figure in _open_figures() if figure not in earlier]
            figures = _drawn([blank, *opened, value]) or _drawn([*args, *kwargs.values()])
            if not figures:
                raise ValueError(
                    "plot_func left no plot to save: it must draw with pyplot and neither show nor close "
                    "the figure, or else return its Figure or Axes"
                )
            write_all(dict(_files(stem, chosen, figures)))
        if do_plot and pyplot.get_backend().lower() not in _SCREENLESS_BACKENDS:
            _close_all_but([*earlier, *figures])
            for figure in figures:
                if figure.canvas.manager is None:  # made without pyplot
                    _hand_to_pyplot(figure)
            pyplot.show()
            shown = figures
    finally:
        _close_all_but([*earlier, *shown])
        if not shown and current in _open_figures():
            pyplot.figure(current)
    return value if (do_plot if do_return is None else do_return) else None


def _function(plot_func: Any, caller: FrameType) -> Callable[..., Any]:
    from matplotlib import pyplot

    if callable(plot_func):
        return plot_func
    if not isinstance(plot_func, str):
        raise TypeError(
            f"plot_func must be a function or its name, not {type(plot_func).__name__}; pass f, not f(...)"
        )
    first, *attributes = plot_func.split(".")
    for scope in (caller.f_locals, caller.f_globals, vars(pyplot)):
        found = scope.get(first)
        for attribute in attributes:
            found = getattr(found, attribute, None)
        if callable(found):
            return found
    raise ValueError(f"no function is named {plot_func!r}, here or in pyplot; pass the function itself")


def _stem(folder: str | os.PathLike[str] | None, plot_name: str) -> Path:
    if not isinstance(plot_name, str):
        raise TypeError(f"plot_name must be a string, not {plot_name!r}; give the folder as folder=")
    if plot_name in ("", "..") or Path(plot_name).name != plot_name:
        raise ValueError(f"plot_name must be a bare file name, not {plot_name!r}; give the folder as folder=")
    place = Path("." if folder is None else folder).expanduser().absolute()
    if not place.is_dir():
        raise FileNotFoundError(f"there is no folder {place}; create it first")
    return place / plot_name


def _files(stem: Path, chosen: list[Device], figures: list[Figure]) -> Iterator[tuple[Path, bytes]]:
    for device in chosen:
        contents = device.render(figures)
        for count, content in enumerate(contents, start=1):
            number = f"-{count}" if len(contents) > 1 else ""
            yield Path(f"{stem}{number}.{device.format}"), content


def _open_figures() -> list[Figure]:
    """List pyplot's figures. Its numbers would not do to tell new from old, as it reuses them."""
    from matplotlib import pyplot

    numbers = pyplot.get_fignums()
    if not numbers:
        return []
    current = pyplot.gcf()
    figures = [pyplot.figure(number) for number in numbers]
    pyplot.figure(current)
    return figures


def _close_all_but(kept: list[Figure]) -> None:
    from matplotlib import pyplot

    for figure in _open_figures():
        if figure not in kept:
            pyplot.close(figure)


def _drawn(values: Iterable[Any]) -> list[Figure]:
    """Find the figures that these values are or belong to, without repeats and empty ones."""
    from matplotlib.figure import Figure

    found = []
    for value in values:
        if isinstance(value, list | tuple):
            found += _drawn(value)
        elif isinstance(value, np.ndarray):
            found += _drawn(value.flat) if value.dtype == object else []
        else:
            figure = getattr(getattr(value, "figure", None), "figure", None)  # twice, for a subfigure
            if isinstance(figure, Figure) and len(figure.get_children()) > 1:  # one child is the background
                found.append(figure)
    return list(dict.fromkeys(found))


def _hand_to_pyplot(figure: Figure) -> None:
    from matplotlib import pyplot

    pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
