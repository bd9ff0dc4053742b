"""What all figures share: the look, the colours of the methods, and saving."""

import colorsys
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from dgexp.analysis.wording import method_labels
from dgexp.errors import printable
from dgexp.files import replacing
from dgexp.runtime.arrays import Array

# Colours from Okabe and Ito's palette for colour-blind readers, as far as it goes, and markers.
_METHODS = {
    "euler": ("#D55E00", "v"),
    "gonzalez": ("#0072B2", "o"),
    "mean_value": ("#56B4E9", "s"),
    "itoh_abe": ("#009E73", "D"),
    "lagged_diffusivity": ("#CC79A7", "^"),
    "momentum_sor": ("#000000", "*"),
    "itoh_abe_search": ("#666666", "P"),
    "quasi_newton": ("#882255", "p"),
    "lbfgsb": ("#E69F00", "X"),
    "nesterov": ("#5D3A9B", "<"),
    "primal_dual": ("#999933", ">"),
    "chambolle_pock": ("#8C510A", ">"),
    "fista": ("#AA4499", "<"),
    "adaptive_itoh_abe": ("#005A32", "d"),
    "multilevel": ("#44AA99", "h"),
    "automatic": ("#555555", "p"),
}

_LOOK: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True)
class Plate:
    """A figure on disk, with what the report says about it."""

    path: Path  # of the PNG
    title: str
    caption: str
    commands: list[str]


@dataclass(frozen=True)
class Drawn:
    """A figure that is yet to be saved."""

    figure: Figure
    caption: str = ""
    commands: list[str] = field(default_factory=list)


@contextmanager
def look() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says. A letter that the font lacks is no news."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def method_look(method: str) -> dict[str, Any]:
    """The colour and marker of a method. Those of a user's own follow from its name, so they never change."""
    number = zlib.crc32(method.encode())
    colour = to_hex(colorsys.hsv_to_rgb(number % 997 / 997, 0.85, 0.55 + 0.1 * (number // 997 % 4)))
    return dict(zip(("color", "marker"), _METHODS.get(method, (colour, "hd8+x"[number % 5])), strict=True))


def step_label(method: str, tau: float, step_rule: str = "fixed", name: str | None = None) -> str:
    name = literal(name or method_labels([method])[method])
    if step_rule == "double_or_halve":
        return f"{name}, adaptive τ" + ("" if np.isnan(tau) else f" from {tau:g}")
    return name if np.isnan(tau) else f"{name}, τ = {'∞' if np.isinf(tau) else format(tau, 'g')}"


def thinned(count: int, most: int = 400) -> Array:
    """Indices that draw a long curve on a log axis: every early step, and later ones in pairs.

    The pairs keep an oscillation of period 2 in sight.
    """
    sparse = np.geomspace(1, max(count - 1, 1), most).astype(int)
    return np.unique(np.concatenate(([0], sparse - 1, sparse)))[:count]


def show(axes: Axes, picture: Array, title: str, smooth: bool = True) -> None:
    """An 8-bit picture under a title."""
    axes.imshow(picture, cmap="gray", vmin=0, vmax=255, interpolation="antialiased" if smooth else "nearest")
    axes.set_title(title)
    axes.set_axis_off()


def save(figure: Figure, path: Path, formats: tuple[str, ...] = ("png", "pdf"), dpi: int = 170) -> Path:
    """Write `path` with each suffix. Returns the PNG's name."""
    pictures = [picture for axes in figure.axes for picture in axes.images]
    for kind in formats:
        with replacing(path.with_name(f"{path.name}.{kind}")) as partial:
            if kind == "png":
                _save_png(figure, partial, dpi)
            else:
                for picture in pictures:  # A PDF holds each picture's own pixels.
                    picture.set_interpolation("none")
                content = io.BytesIO()  # Matplotlib cannot close a PDF on a full disk without a traceback.
                figure.savefig(content, format=kind, metadata={"CreationDate": None})
                partial.write_bytes(content.getvalue())
        figure.set_layout_engine("none")  # The layout is found once.
    return path.with_name(f"{path.name}.png")


def _save_png(figure: Figure, path: Path, dpi: int) -> None:
    """As grey if it is, and a plot without pictures in 256 colours: a third of the size."""
    figure.set_dpi(dpi)
    data, size = FigureCanvasAgg(figure).print_to_buffer()
    image = Image.frombytes("RGBA", size, data).convert("RGB")
    if len({band.tobytes() for band in image.split()}) == 1:
        image = image.convert("L")
    elif not any(axes.images for axes in figure.axes):
        image = image.quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(path, "png", dpi=(dpi, dpi))
