"""The map of a network as SVG.

It stays sharp when a reader zooms in on a large network, and takes a tenth of matplotlib's time.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

# Lengths are in 200ths of an inch, so that whole numbers are fine enough.
WIDTH = 1700
_MAP_WIDTH = 1260
_TALLEST_MAP = 1180
_LEAST_HEIGHT = 560
_MARGIN = 50
_BAR_LEFT = 1530
_BAR_WIDTH = 36
_NAMES_RIGHT = 1480
"""Names end here, before the words beside the scale."""
_POINT = 200 / 72
_NAME_SIZE = 21
_SCALE_SIZE = 25
_LETTER_WIDTH = 0.6
"""Of a typical letter, over the size of the font."""

_SHADES = 48
_MOST_TICKS = 7
_THINNEST = 0.25
"""The width of an edge without a value, over that of one at the top of the scale."""
_GREY = "#c3c9d1"
_RED = "#d1351b"
_DOTTED_NODES = 500
"""The dots of more nodes than this would hide the links."""
_NAMED_NODES = 60
_RINGED_EDGES = 6
_LONGEST_NAME = 24
_KEPT_ENDING = 8
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Shading:
    """What a map shows of each edge."""

    values: np.ndarray
    top: float
    """The end of the scale, which starts at zero."""
    label: str
    colours: tuple[str, str]
    """Of the middle and of the top of the scale."""
    marked: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The edges whose ends are named even in a large network."""
    stress: bool = False
    """Whether those edges are also drawn in red, with a ring that shows where a short one is."""


def network_svg(
    names: np.ndarray,
    points: np.ndarray,
    tail: np.ndarray,
    head: np.ndarray,
    outline: np.ndarray,
    shading: Shading,
) -> str:
    """The whole picture. In `outline`, a row of NaN ends each line."""
    points, outline, height = _on_the_page(points, outline)
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {WIDTH} {height}")
    svg.set("font-family", "system-ui, sans-serif")
    lines = _add(svg, "g", fill="none", stroke_linecap="round", stroke_linejoin="round")
    _add(lines, "path", d=_path_of_outline(outline), stroke="#d9dde2", stroke_width=1.4)

    thickness = _POINT * float(np.clip(14 / len(tail) ** 0.3, 1.2, 3.0))  # Less for more edges.
    earlier_parallel = pd.Series(tail).groupby([tail, head]).cumcount().to_numpy()
    segments = _beside_the_line(points[tail], points[head], thickness * (0.6 + 1.2 * earlier_parallel))
    _add_edges(lines, segments, shading, thickness)
    marked = shading.marked
    if shading.stress:
        _add(lines, "path", d=_path_of(segments[marked]), stroke=_RED, stroke_width=1.2 * thickness)
        marked = marked[:_RINGED_EDGES]
        for x, y in segments[marked].mean(axis=1):
            _add(lines, "circle", cx=x, cy=y, r=18, stroke=_RED, stroke_width=3)

    few = len(names) <= _NAMED_NODES
    if len(names) <= _DOTTED_NODES:
        dots = np.stack([points, points], axis=1)
        _add(lines, "path", d=_path_of(dots), stroke="#333333", stroke_width=11 if few else 4)
    marked_ends = np.column_stack([tail[marked], head[marked]]).ravel().tolist()
    named = list(dict.fromkeys([*marked_ends, *(range(len(names)) if few else ())]))
    _add_names(svg, names[named], points[named])
    _add_scale(svg, shading, height)
    return tostring(svg, encoding="unicode")


def _add(parent: Element, tag: str, text: str | None = None, **attributes: object) -> Element:
    """A new child. An underscore in the name of an attribute stands for a hyphen."""
    child = SubElement(parent, tag)
    child.text = text
    for name, value in attributes.items():
        child.set(name.replace("_", "-"), f"{value:.1f}" if isinstance(value, float) else str(value))
    return child


def _on_the_page(points: np.ndarray, outline: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Both scaled to fit, centred and with north up; and the height of the picture."""
    shown = np.concatenate([points, outline[np.isfinite(outline).all(axis=1)]])
    extent = np.ptp(shown, axis=0)
    shrink = (extent / (_MAP_WIDTH, _TALLEST_MAP)).max() or 1.0
    height = round(max(extent[1] / shrink, _LEAST_HEIGHT)) + 2 * _MARGIN
    centre = shown.min(axis=0) + extent / 2
    middle = (_BAR_LEFT / 2 - _MARGIN / 2, height / 2)
    scale = (1 / shrink, -1 / shrink)
    return (points - centre) * scale + middle, (outline - centre) * scale + middle, height


def _beside_the_line(start: np.ndarray, end: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The two ends of each edge, moved to its right so that opposite and parallel edges all show."""
    along = end - start
    length = np.maximum(np.hypot(*along.T), np.finfo(float).tiny)
    right = along[:, ::-1] * (-1, 1) / length[:, None]  # On the page, y grows downward.
    return np.stack([start, end], axis=1) + (distance[:, None] * right)[:, None]


def _path_of(segments: np.ndarray) -> str:
    return "M%d %d %d %d" * len(segments) % tuple(segments.round().ravel().tolist())


def _path_of_outline(outline: np.ndarray) -> str:
    corners = outline.round()
    known = np.isfinite(corners).all(axis=1)
    starts = np.append(True, ~known)[:-1]
    moves = np.append(True, (corners[1:] != corners[:-1]).any(axis=1))[: len(corners)]
    kept = known & moves
    steps = zip(starts[kept], corners[kept].astype(int).tolist(), strict=True)
    return "".join(f"{'M' if start else ' '}{x} {y}" for start, (x, y) in steps)


def _add_edges(lines: Element, segments: np.ndarray, shading: Shading, thickness: float) -> None:
    """One path for each shade, with the strongest on top."""
    share = np.nan_to_num(shading.values / (shading.top or 1.0)).clip(0, 1)
    shade = np.round(share * _SHADES) / _SHADES
    for level in np.unique(shade):
        width = thickness * (_THINNEST + (1 - _THINNEST) * level)
        colour = _colour(level, shading.colours)
        _add(lines, "path", d=_path_of(segments[shade == level]), stroke=colour, stroke_width=width)


def _colour(level: float, colours: tuple[str, str]) -> str:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in (_GREY, *colours)])
    return "#" + bytes(round(np.interp(level, (0, 0.5, 1), channel)) for channel in stops.T).hex()


def _add_names(svg: Element, names: np.ndarray, points: np.ndarray) -> None:
    """Each name goes to the corner of its node where it covers least. The first ones choose first."""
    labels = _add(svg, "g", font_size=_NAME_SIZE, stroke="white", stroke_width=5, paint_order="stroke")
    labels.set("stroke-linejoin", "round")
    taken = np.hstack([points - 6, points + 6])
    for name, point in zip(names, points, strict=True):
        text = _shortened(str(name))
        boxes = _boxes_around(point, _width_of(text))
        box = min(boxes, key=lambda box: _covered(box, taken))
        taken = np.vstack([taken, box])
        left, _, right, bottom = box
        _add(labels, "text", text, x=(left + right) / 2, y=bottom - _NAME_SIZE / 5, text_anchor="middle")


def _shortened(name: str) -> str:
    """On one line. A long name loses its middle, since its end often tells it from its neighbours."""
    text = _NOT_IN_XML.sub("\ufffd", " ".join(name.split()))
    if len(text) <= _LONGEST_NAME:
        return text
    return f"{text[: _LONGEST_NAME - _KEPT_ENDING - 1]}…{text[-_KEPT_ENDING:]}"


def _width_of(text: str) -> float:
    """An estimate. Chinese, Japanese and Korean letters are square."""
    square = sum(unicodedata.east_asian_width(letter) in ("W", "F") for letter in text)
    return _NAME_SIZE * (square + _LETTER_WIDTH * (len(text) - square))


def _boxes_around(point: np.ndarray, width: float) -> Iterator[np.ndarray]:
    """Left, top, right and bottom of each place for a name, the best first. None leaves the map."""
    x, y = point
    gap = 7
    for rows in (0, 1):
        for top in (y - gap - (rows + 1) * _NAME_SIZE, y + gap + rows * _NAME_SIZE):
            for wanted in (x + gap, x - gap - width):
                left = np.clip(wanted, 0, _NAMES_RIGHT - width)
                yield np.array([left, top, left + width, top + _NAME_SIZE])


def _covered(box: np.ndarray, others: np.ndarray) -> float:
    sides = np.minimum(box[2:], others[:, 2:]) - np.maximum(box[:2], others[:, :2])
    return float(sides.clip(0).prod(axis=1).sum())


def _add_scale(svg: Element, shading: Shading, height: int) -> None:
    length = 0.7 * height
    bottom = (height + length) / 2
    gradient = _add(svg, "linearGradient", id="scale", x1=0, y1=1, x2=0, y2=0)
    for offset, colour in zip((0, 0.5, 1), (_GREY, *shading.colours), strict=True):
        _add(gradient, "stop", offset=offset, stop_color=colour)
    _add(svg, "rect", x=_BAR_LEFT, y=bottom - length, width=_BAR_WIDTH, height=length, fill="url(#scale)")

    words = _add(svg, "g", font_size=_SCALE_SIZE)
    right = _BAR_LEFT + _BAR_WIDTH
    top = shading.top if 0 < shading.top < math.inf else 1.0
    for tick in _round_numbers(top):
        y = bottom - length * tick / top
        _add(words, "line", x1=right, x2=right + 8, y1=y, y2=y, stroke="black", stroke_width=2)
        _add(words, "text", f"{tick:,.6g}", x=right + 14, y=y + _SCALE_SIZE / 3)
    upright = f"translate({_BAR_LEFT - 14} {height / 2}) rotate(-90)"
    _add(words, "text", _NOT_IN_XML.sub("\ufffd", shading.label), transform=upright, text_anchor="middle")


def _round_numbers(top: float) -> np.ndarray:
    """Evenly spaced from zero to at most `top`."""
    decade = 10.0 ** math.floor(math.log10(top / _MOST_TICKS))
    step = next(factor * decade for factor in (1, 2, 5, 10) if top / (factor * decade) <= _MOST_TICKS)
    return np.arange(0, top * (1 + 1e-9), step)
