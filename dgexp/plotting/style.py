"""What all figures share: the look, and saving."""

import io
import warnings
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
from matplotlib.figure import Figure
from PIL import Image

from dgexp.errors import printable
from dgexp.files import Writer, replacing
from dgexp.runtime.arrays import Array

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


_FONTS: dict[str, Any] = {
    "sans": {},
    "serif": {"font.family": ["STIXGeneral", "DejaVu Serif"], "mathtext.fontset": "stix"},
}
FONTS = tuple(_FONTS)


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
def look(font: str | None = None) -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says. A letter that the font lacks is no news."""
    with (
        matplotlib.style.context(["default", _LOOK, _FONTS.get(font or "sans", {})]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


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


def save(
    figure: Figure,
    path: Path,
    formats: tuple[str, ...] = ("png", "pdf"),
    dpi: int = 170,
    write: Writer = replacing,
) -> Path:
    """Write `path` with each suffix. Returns the PNG's name."""
    pictures = [image for axes in figure.axes for one in (axes, *axes.child_axes) for image in one.images]
    for kind in formats:
        with write(path.with_name(f"{path.name}.{kind}")) as partial:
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
