"""A page's plots as pictures."""

import base64
import contextlib
import io
import multiprocessing
import os
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler

from driftline.report.page import Page, Plot, Svg

PNG = "image/png"
SVG = "image/svg+xml"
WIDTH_INCHES = 8.5
PNG_LEVEL = 2
"""The default of 6 takes three times as long, for a file that is a little smaller."""
STYLE: Any = {
    # Okabe and Ito's colours, which colour-blind readers can tell apart.
    "axes.prop_cycle": cycler(
        color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A600"]
    ),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e8eaed",
    "font.size": 9,
    "legend.frameon": False,
    "date.converter": "concise",
}

Drawn = dict[int, str]
"""The data address of each picture, by the `id` of its block."""

_inherited: list[Plot] = []
"""A plot cannot be pickled, so forked processes find theirs here."""


def draw_all(page: Page, may_fork: bool = False) -> Drawn:
    """Every picture of the page. Forking is safe only in a process that has no other thread."""
    blocks = [block for section in page.sections for block in section.blocks]
    plots = [block for block in blocks if isinstance(block, Plot)]
    with _drawing(plots, may_fork) as pictures:
        drawn = {
            id(block): _address(SVG, block.source().encode()) for block in blocks if isinstance(block, Svg)
        }
        return drawn | dict(zip(map(id, plots), pictures, strict=True))


@contextlib.contextmanager
def _drawing(plots: Sequence[Plot], may_fork: bool) -> Iterator[Iterator[str]]:
    """The plots' pictures, in order. Other processes draw them meanwhile, where that is quicker."""
    processes = min(len(plots), len(os.sched_getaffinity(0))) if may_fork else 1
    if processes < 2:
        yield map(_picture, plots)
        return
    _inherited[:] = plots
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
        yield pool.map(_inherited_picture, range(len(plots)))


def load_fonts() -> None:
    """Do now what makes a process's first picture slow."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot([0, 1], ".-", label="line")
        axes.legend()

    _picture(Plot("", draw, height=1))


def load_formulas() -> None:
    """Do now what makes the first labels of a log axis slow."""
    with matplotlib.rc_context(STYLE):
        MathTextParser("path").parse(r"$\mathdefault{10^{-2}}$")


def _inherited_picture(number: int) -> str:
    return _picture(_inherited[number])


def _picture(plot: Plot) -> str:
    """The plot as a PNG data address. A picture can carry no markup from a label."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure = Figure(figsize=(WIDTH_INCHES, plot.height), dpi=150, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        plot.draw(figure)
        _labels_stay_text(figure)
        buffer = io.BytesIO()
        # `savefig` would draw the figure twice, once only to lay it out.
        canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": PNG_LEVEL})
    return _address(PNG, buffer.getvalue())


def _address(kind: str, content: bytes) -> str:
    """A browser runs no script and loads nothing for an image that is given in this way."""
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _labels_stay_text(figure: Figure) -> None:
    """Keep a user's label with dollar signs from being read as a formula; only log axes need formulas."""
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        texts += [*axes.texts, axes.title, axes.xaxis.label, axes.yaxis.label]
        if legend := axes.get_legend():
            texts += legend.get_texts()
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "linear":
                texts += axis.get_ticklabels()
    for text in texts:
        text.set_parse_math(False)
