"""The formats and options of R's graphics devices, rendered by matplotlib."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ttutils._arrays import is_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_FORMATS = ("eps", "pdf")  # all that Thaler (2009) had, so that "p" means pdf in his example
_BITMAPS = ("jpg", "png", "bmp", "tiff")
_METAFILES = ("emf", "wmf")
_FORMATS = (*_FIRST_FORMATS, "ps", "svg", *_BITMAPS, *_METAFILES)
_SPELLINGS = {"jpeg": "jpg", "tif": "tiff"}
_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4}
_SAVEFIG_OPTIONS = ("transparent", "bbox_inches", "pad_inches", "metadata")
_COMMON_OPTIONS = ("width", "height", "units", "res", "bg", *_SAVEFIG_OPTIONS)
_OWN_OPTIONS = {
    "eps": ("onefile", "horizontal", "paper"),
    "ps": ("onefile", "horizontal", "paper"),
    "pdf": ("onefile", "paper", "title"),
    "svg": ("onefile",),
    "jpg": ("quality",),
}


@dataclass(frozen=True)
class Device:
    """A format with its checked options."""

    format: str
    options: Mapping[str, Any]

    def render(self, figures: list[Figure]) -> list[bytes]:
        """Give the contents of the files: one for each figure, or one PDF with a page for each."""
        if self.format == "pdf" and self.options.get("onefile", True):
            return [self._pdf(figures)]
        return [self._pdf([figure]) if self.format == "pdf" else self._image(figure) for figure in figures]

    def _pdf(self, figures: list[Figure]) -> bytes:
        from matplotlib.backends.backend_pdf import PdfPages

        buffer = io.BytesIO()
        metadata = dict(self.options.get("metadata") or {})
        if "title" in self.options:
            metadata["Title"] = self.options["title"]
        with PdfPages(buffer, metadata=metadata) as pages:
            for figure in figures:
                with self._sized(figure):
                    pages.savefig(figure, **self._keywords(figure))
        return buffer.getvalue()

    def _image(self, figure: Figure) -> bytes:
        from PIL import Image

        buffer = io.BytesIO()
        with self._sized(figure):
            figure.savefig(buffer, format=self.format.replace("bmp", "png"), **self._keywords(figure))
        if self.format == "bmp":  # matplotlib has no writer for it
            with Image.open(buffer) as image:
                flat = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
            buffer = io.BytesIO()
            flat.convert("RGB").save(buffer, "BMP", dpi=(self._dpi(figure),) * 2)
        return buffer.getvalue()

    def _dpi(self, figure: Figure) -> float:
        from matplotlib import rcParams

        dpi = self.options.get("res", rcParams["savefig.dpi"])
        return float(figure.dpi if dpi == "figure" else dpi)

    def _keywords(self, figure: Figure) -> dict[str, Any]:
        options = self.options
        keywords = {name: options[name] for name in _SAVEFIG_OPTIONS if name in options}
        keywords["dpi"] = self._dpi(figure)
        if options.get("bg") == "transparent":
            keywords["transparent"] = True
        elif "bg" in options:
            keywords["facecolor"] = options["bg"]
        if "quality" in options:
            keywords["pil_kwargs"] = {"quality": round(options["quality"])}
        if self.format in ("eps", "ps"):
            paper = options.get("paper", "special")
            keywords["papertype"] = "figure" if paper == "special" else paper
            keywords["orientation"] = "landscape" if options.get("horizontal") else "portrait"
        return keywords

    @contextmanager
    def _sized(self, figure: Figure) -> Iterator[None]:
        units = self.options.get("units", "px" if self.format in _BITMAPS else "in")
        per_inch = self._dpi(figure) if units == "px" else _PER_INCH[units]
        before, canvas = figure.get_size_inches(), figure.canvas
        width, height = (
            # One step up, since matplotlib rounds inches times dpi down to whole pixels.
            math.nextafter(self.options[side] / per_inch, math.inf) if side in self.options else size
            for side, size in zip(("width", "height"), before, strict=True)
        )
        figure.set_size_inches(width, height, forward=False)
        try:
            yield
        finally:
            figure.set_size_inches(before[0], before[1], forward=False)
            figure.set_canvas(canvas)  # the PdfPages of matplotlib 3.8 leaves its own


def devices(format: str | Iterable[str], options: Any, ps_options: Any, pdf_options: Any) -> list[Device]:
    """Check the arguments of plotAndSave that say what to write."""
    wanted = list(format) if isinstance(format, Iterable) and not isinstance(format, str) else [format]
    if not wanted:
        raise ValueError(f"format is empty; choose from {', '.join(_FORMATS)}")
    by_format = {
        _full_name(name, "a key of options"): _mapping(given, f"options[{name!r}]")
        for name, given in _mapping(options, "options").items()
    }
    postscript = _mapping(ps_options, "ps_options")
    older = {"eps": postscript, "ps": postscript, "pdf": _mapping(pdf_options, "pdf_options")}
    chosen = []
    for name in dict.fromkeys(_full_name(name, "format") for name in wanted):
        if name in _METAFILES:
            warnings.warn(f"no {name} file is written, as matplotlib lacks the format; try svg", stacklevel=3)
            continue
        settings = {**older.get(name, {}), **by_format.get(name, {})}
        _check_options(name, settings)
        chosen.append(Device(name, settings))
    return chosen


def _mapping(value: Any, argument: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise TypeError(f"{argument} must be a dict, not {value!r}")
    return value or {}


def _full_name(name: object, argument: str) -> str:
    if isinstance(name, str) and name:
        start = _SPELLINGS.get(name.lower(), name.lower())
        for formats in (_FIRST_FORMATS, _FORMATS):
            matches = [full for full in formats if full.startswith(start)]
            if len(matches) == 1:
                return matches[0]
    raise ValueError(f"{argument} must be one of {', '.join(_FORMATS)}, not {name!r}")


def _check_options(format: str, options: Mapping[str, Any]) -> None:
    known = (*_OWN_OPTIONS.get(format, ()), *_COMMON_OPTIONS)
    for name, value in options.items():
        if name not in known:
            raise ValueError(
                f"{format} has no option {name!r}; it takes {', '.join(known)}. Set fonts in the plot function"
            )
        if name in ("width", "height", "res") and not (is_number(value) and 0 < value < math.inf):
            need = "a positive number"
        elif name == "quality" and not (is_number(value) and 0 <= value <= 100):
            need = "a number from 0 to 100"
        elif name == "units" and value not in ("px", *_PER_INCH):
            need = "'px', 'in', 'cm' or 'mm'"
        elif name in ("onefile", "horizontal") and value not in (True, False):
            need = "True or False"
        elif name == "paper" and format == "pdf" and value != "special":
            need = "'special' (width and height set the page)"
        else:
            continue
        raise ValueError(f"the {format} option {name} must be {need}, not {value!r}")
