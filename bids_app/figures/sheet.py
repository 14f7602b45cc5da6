"""A figure laid out in inches. Matplotlib's automatic layouts would draw everything twice."""

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox, BboxTransform, IdentityTransform, Transform, TransformedBbox
from PIL import Image

Box = tuple[float, float, float, float]
WIDTH, DPI = 11.0, 130  # of the figures that only the reports have
COLUMN, PAGE, PRINT_DPI = 85 / 25.4, 180 / 25.4, 300  # a journal's one column, and its two
MINUS = "\N{MINUS SIGN}"

# Okabe and Ito's colours, and maps that keep their order in the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, YELLOW = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442",
)  # fmt: skip
SERIES = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
NO_VALUE, GREY, SOFT, INK = "#c9ced4", "#9aa1a9", "#6b7480", "#1f2933"
SEQUENTIAL = matplotlib.colormaps["viridis"].with_extremes(bad=NO_VALUE)
DIVERGING = matplotlib.colormaps["RdBu_r"].with_extremes(bad=NO_VALUE)
HEAT = matplotlib.colormaps["YlOrRd"].with_extremes(bad=NO_VALUE)

_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],  # the first comes with Matplotlib
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "pdf.fonttype": 42,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": SOFT,
    "axes.linewidth": 0.7,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.hinting": "no_hinting",  # which takes a tenth of a report's time
    "text.parse_math": False,  # a parcel's name may hold $
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}


@contextmanager
def report_style() -> Iterator[None]:
    """The same figures whatever the user's matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@dataclass(frozen=True)
class Picture:
    """A figure in a page. ``file`` leads from the output folder to its copies, and lacks their endings."""

    jpeg: bytes
    width: int
    height: int
    file: str = ""

    @classmethod
    def of(cls, image: Image.Image, file: str = "") -> "Picture":
        """JPEG at full colour resolution is far smaller and quicker than PNG for shaded brains."""
        stream = io.BytesIO()
        image.save(stream, "JPEG", quality=88, subsampling=0)
        return cls(stream.getvalue(), *image.size, file)

    @property
    def uri(self) -> str:
        return "data:image/jpeg;base64," + base64.b64encode(self.jpeg).decode()


class _Figure(Figure):
    """Keeps its text as text when a user saves it, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with report_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=PRINT_DPI // 2)
        return stream.getvalue()


class _Painting(Artist):
    """An image that is made at the size at which it is drawn. Matplotlib's resampling is ten times slower."""

    def __init__(self, box: TransformedBbox, paint: Callable[[int], np.ndarray]) -> None:
        super().__init__()
        self._box, self._paint, self._pixels = box, paint, np.empty((0, 0, 4), np.uint8)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        return self._box.frozen()

    def draw(self, renderer: RendererBase) -> None:
        width, height = (max(round(one * renderer.get_image_magnification()), 1) for one in self._box.size)
        if self._pixels.shape[:2] != (height, width):
            image = Image.fromarray(self._paint(width)).resize((width, height), Image.Resampling.BILINEAR)
            self._pixels = np.array(image.convert("RGBA"))
        context = renderer.new_gc()
        renderer.draw_image(context, self._box.x0, self._box.y0, self._pixels)
        context.restore()


class Sheet:
    """Positions are inches from the top left corner. ``points`` is the size of ordinary text."""

    def __init__(self, height: float, width: float = WIDTH, dpi: int = DPI, points: float = 9) -> None:
        self.width, self.height, self.points = width, height, points
        self.figure: Figure = _Figure((width, height), dpi)
        self.small: dict[str, Any] = {"fontsize": points - 1}

    @classmethod
    def printed(cls, height: float, width: float = PAGE) -> "Sheet":
        """For a journal, which prints it at this size."""
        return cls(height, width, PRINT_DPI, 7)

    def axes(self, left: float, top: float, width: float, height: float, title: str = "") -> Axes:
        axes = self.figure.add_axes(self._box(left, top, width, height).bounds)
        axes.tick_params(labelsize=self.points, length=self.points / 3, pad=self.points / 3)
        axes.locator_params(nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(self.points)
        self.title(left, top - 0.14, title)
        return axes

    def canvas(self, box: Box, extent: Box) -> "Canvas":
        """``extent`` (left, right, bottom, top) is fitted into the middle of ``box``, at equal scales."""
        (left, top, width, height), corners = box, np.reshape(extent, (2, 2)).T
        size = np.ptp(corners, axis=0)
        size = size * min(width / size[0], height / size[1])
        fitted = self._box(left + (width - size[0]) / 2, top + (height - size[1]) / 2, *size)
        return Canvas(self, BboxTransform(Bbox(corners), fitted))

    def inches(self) -> "Canvas":
        """The whole sheet, in its own coordinates."""
        return self.canvas((0, 0, self.width, self.height), (0, self.width, self.height, 0))

    def text(self, left: float, top: float, text: str, **style: Any) -> None:
        style = {"va": "center", "fontsize": self.points, **style}
        self.figure.text(left / self.width, 1 - top / self.height, text, **style)

    def title(self, left: float, top: float, text: str) -> None:
        if text:
            self.text(left, top, text, fontsize=self.points + (self.points > 7), fontweight="bold")

    def heading(self, text: str) -> None:
        self.text(0.05, 0.04, self.wrapped(text, 0.92 * self.width), fontweight="bold", va="top")

    def wrapped(self, text: str, inches: float) -> str:
        return textwrap.fill(text, int(inches * 72 / (0.6 * self.points)))

    def colourbar(self, left: float, top: float, height: float, colours: ScalarMappable, label: str) -> None:
        """An image and some text. Matplotlib's own would take an axes, which costs ten times as much."""
        (low, high), width = colours.get_clim(), self.points / 82
        ramp = colours.to_rgba(np.linspace(low, high, 128)[:, None], bytes=True)
        self.inches().image(ramp, (left, left + width, top + height, top))
        for share, text in colour_ticks(colours):
            self.text(left + 1.3 * width, top + height * share, text, **self.small)
        self.text(left - 0.9 * width, top + height / 2, label, rotation=90, ha="center", **self.small)

    def legend(self, left: float, top: float, colours: Mapping[str, str], across: bool = False) -> None:
        """One below the other, or ``across`` in as many rows as it takes."""
        canvas, start = self.inches().above_axes(), left
        for label, colour in colours.items():
            width = 0.28 + text_width(label, self.points - 1)
            if across and left > start and left + width > self.width + 0.1:
                left, top = start, top + self.points / 56
            canvas.lines([[(left, top), (left + 0.1, top)]], colors=colour, linewidths=3)
            self.text(left + 0.14, top, label, **self.small)
            left, top = (left + width, top) if across else (left, top + self.points / 56)

    def image(self) -> Image.Image:
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    def picture(self) -> Picture:
        self.figure.set_dpi(min(self.figure.dpi, PRINT_DPI // 2))
        return Picture.of(self.image())

    def _box(self, left: float, top: float, width: float, height: float) -> Bbox:
        bottom = 1 - (top + height) / self.height
        return Bbox.from_bounds(left / self.width, bottom, width / self.width, height / self.height)


@dataclass(frozen=True)
class Canvas:
    """A part of a sheet with coordinates of its own, for what needs no axes. Later things lie on top."""

    sheet: Sheet
    to_shares: Transform  # of the sheet's width and height
    layer: int = 0

    @property
    def transform(self) -> Transform:
        return self.to_shares + self.sheet.figure.transFigure

    def above_axes(self) -> "Canvas":
        return replace(self, layer=1)

    def add(self, artist: Artist) -> None:
        artist.set_zorder(self.layer - (artist.get_zorder() < 0))
        self.sheet.figure.add_artist(artist)

    def image(self, pixels: np.ndarray | Callable[[int], np.ndarray], extent: Box) -> None:
        """Bytes of grey, RGB or RGBA, with the lowest row first. A function gets the width in pixels."""
        corners = self.to_shares.transform(np.reshape(extent, (2, 2)).T)
        box = TransformedBbox(Bbox(corners), self.sheet.figure.transFigure)
        self.add(_Painting(box, pixels if callable(pixels) else lambda _: pixels))

    def lines(self, lines: Iterable[Any], **style: Any) -> None:
        self.add(LineCollection(list(lines), transform=self.transform, **style))

    def dots(self, points: np.ndarray, size: Any, colour: Any, marker: str = "o", **style: Any) -> None:
        """``size`` is an area in square points."""
        shape = MarkerStyle(marker)
        dots = PathCollection(
            [shape.get_path().transformed(shape.get_transform())],
            np.atleast_1d(size),
            offsets=np.reshape(points, (-1, 2)),
            offset_transform=self.transform,
            facecolors=colour,
            **{"linewidths": 0, **style},
        )
        dots.set_transform(IdentityTransform())
        if len(points):
            self.add(dots)

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        style = {"ha": "center", "va": "center", **self.sheet.small, **style}
        self.sheet.figure.text(x, y, text, transform=self.transform, **style)


def text_width(text: str, points: float) -> float:
    """In inches."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=points), False)[0] / 72


def colour_ticks(colours: ScalarMappable) -> list[tuple[float, str]]:
    """A colour bar's labels, each with its share of the way down."""
    low, high = colours.get_clim()
    ticks = MaxNLocator(4, steps=(1, 2, 5, 10)).tick_values(low, high)
    labels = [(float((high - tick) / (high - low)), f"{tick:g}".replace("-", MINUS)) for tick in ticks]
    return [(share, text) for share, text in labels if -1e-6 <= share <= 1 + 1e-6]


def scale(colours: Colormap, low: float, high: float) -> ScalarMappable:
    return ScalarMappable(Normalize(low, high if high > low else low + 1), colours)


def scale_for(values: np.ndarray, signed: bool = False) -> ScalarMappable:
    """Centred on zero for values that are or could be ``signed``, and from zero for the others."""
    finite = values[np.isfinite(values)]
    top = float(np.abs(finite).max(initial=0)) or 1.0
    return scale(DIVERGING, -top, top) if signed or (finite < 0).any() else scale(HEAT, 0, top)


def _power_of_ten(value: float) -> str:
    """In plain characters, so that it stays one text in an SVG."""
    factor, exponent = f"{value:.0e}".split("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if factor == "1" else f"{factor}·{power}"


def logarithmic(axes: Axes) -> None:
    """A logarithmic y axis, with plain labels unless they outgrow the margin. Call it after plotting."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=8))
    label = _power_of_ten if high >= 1e5 or low < 1e-4 else "{:g}".format
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))
    axes.yaxis.set_minor_locator(NullLocator())
