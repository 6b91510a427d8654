"""What a report says, apart from how it is drawn. All text is plain and is escaped on output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Metrics = dict[str, float | int | str | bool | None]
"""A run's figures for scripts: the `metrics` of `--json`."""


@dataclass(frozen=True)
class Text:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Table:
    """A table of a report. Its numbers are formatted on output.

    Attributes:
        caption: What the table shows.
        columns: The names of the columns, with their units.
        rows: For each row, one value for each column.

    Example:
        >>> Table("Stock", ["part", "weight (kg)"], [["bolt", 0.02]]).rows
        [['bolt', 0.02]]
    """

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Plot:
    """A picture of a report.

    Attributes:
        caption: What the picture shows.
        draw: Adds axes to an empty matplotlib figure. It is called only when the page is rendered.
        height: In inches. Every plot is 8.5 wide.

    Example:
        >>> Plot("Parts used each day.", lambda figure: figure.subplots().plot([3, 5, 4])).height
        3.2
    """

    caption: str
    draw: "Callable[[Figure], None]"
    height: float = 3.2


@dataclass(frozen=True)
class Svg:
    """A picture that is written as SVG. `source` is called only when the page is rendered."""

    caption: str
    source: Callable[[], str]


Block = Text | Table | Plot | Svg


@dataclass(frozen=True)
class Section:
    """A part of a report.

    Attributes:
        title: Its heading.
        blocks: Its tables and plots, in order.

    Example:
        >>> Section("What to keep", [Table("Stock", ["part"], [["bolt"]])]).title
        'What to keep'
    """

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """The part of a report that a flow writes. Certificates and provenance are added around it.

    Attributes:
        title: The heading.
        answer: The decision, in one to three plain sentences.
        headline: Up to five pairs of a label and a value with its unit.
        sections: The first holds the decision and comes before the certificates. The others follow them.
        warnings: What the reader must know before acting. They are also shown in the terminal.

    Example:
        >>> Page("Spare parts", "Keep 40 bolts in stock.", [("Stock", "40 bolts")]).answer
        'Keep 40 bolts in stock.'
    """

    title: str
    answer: str
    headline: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()
