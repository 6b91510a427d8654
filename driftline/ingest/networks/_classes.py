"""Several columns or matrices of demand: whether they are classes, periods, or the total of the others."""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, some
from driftline.ingest.networks._columns import name_of, vocabulary, words_of
from driftline.ingest.networks._options import DemandOptions
from driftline.ingest.networks._records import Entries, Split, labels

CLASS_WORDS = vocabulary(
    "car cars auto autos sov hov da sr truck trucks hgv lgv ldv hdv van vans bus buses taxi freight light "
    "medium heavy motorcycle commute commuting business leisure work other hbw hbo nhb pkw lkw vl pl voiture "
    "voitures camion camions camiones coche coches ligeros pesados vracht voice video data gold silver bronze"
)
NOT_ON_THE_ROAD = vocabulary("walk bike bicycle cycle transit rail pt")
SKIM_WORDS = vocabulary(
    "time tt dist distance length cost toll fare speed skim skims delay latency km miles minutes share "
    "percent pct ratio factor id index rank lat lon x y priority"
)
"""Words of numbers that describe a pair and are not its demand."""
JOINT = " / "
"""What stands between the parts of a class or window that several columns name."""
_PERIOD = re.compile(
    r"ea|am|md|ip|op|pm|ev|nt|peak|offpeak|midday|morning|evening|night|weekday|weekend|"
    r"mon|tue|wed|thu|fri|sat|sun|(19|20)\d\d"
)
_CLOCK = re.compile(r"\d\d?:\d\d|^(h|hour|t|period)?[ _]?\d\d?$|\d{4}-\d\d", re.IGNORECASE)
_MOST_ROUNDING = 0.01
"""The largest share of a total that the rounding of its parts may explain."""
_TOTAL_WORDS = vocabulary(
    "total totals totale totaal totaux tot sum summe gesamt suma somme all alle 合计 合計"
)
_BESIDE_TOTAL = vocabulary("grand sub row column col of in out trips demand origins destinations general")


def is_total(label: str) -> bool:
    """Whether a label is one such as "Total", "Grand Total" or "Row sum"."""
    words = set(words_of(label))
    return label == "Σ" or (bool(words & _TOTAL_WORDS) and words <= _TOTAL_WORDS | _BESIDE_TOTAL)


def adds_up(total: np.ndarray, parts: np.ndarray, count: int) -> bool:
    """Whether `total` is `parts`, which is a sum of `count` numbers that may each have been rounded."""
    rounding = np.minimum(0.5 * count, _MOST_ROUNDING * np.abs(total))
    slack = rounding + 1e-6 * np.abs(total)
    return bool(total.any() and (np.abs(total - parts) <= slack).all())


def period_of(name: str) -> str:
    """The period that a name such as "SOV_AM" or "08:00" states, if any."""
    return name if _CLOCK.search(name) else " ".join(filter(_PERIOD.fullmatch, words_of(name)))


def is_class(name: str) -> bool:
    return bool(set(words_of(name)) & (CLASS_WORDS | NOT_ON_THE_ROAD))


def is_skim(name: str) -> bool:
    parsed = name_of(name)
    return bool(set(parsed.words) & SKIM_WORDS) or parsed.family in ("length", "time", "speed")


class Layer(NamedTuple):
    """A column or matrix of demand."""

    name: str
    window: str
    user_class: str
    backward: bool = False
    """Whether it runs from each row's destination to its origin."""


def _without_total(values: Mapping[str, np.ndarray], notes: Account) -> list[str]:
    """The names, without the first whose values are the sum of all the others."""
    names = list(values)
    whole = sum(values.values())
    others = len(names) - 1
    for name in names:
        is_part = not is_total(name) and (is_class(name) or period_of(name))
        # Two equal columns show no sum, unless one is named as the total.
        has_enough_parts = others >= (1 if is_total(name) else 2)
        if not is_part and has_enough_parts and adds_up(values[name], whole - values[name], others):
            notes.guess(f"{name!r} is left out", "it is the sum of the others", f"--classes {name}")
            return [other for other in names if other != name]
    return names


def chosen_among(names: Iterable[str], options: DemandOptions) -> list[str]:
    """Those of the names that --classes lists, in any case."""
    wanted = {name.casefold() for name in options.classes}
    return [name for name in names if name.casefold() in wanted]


def layers_of(values: Mapping[str, np.ndarray], options: DemandOptions, notes: Account) -> list[Layer]:
    """Which of several columns or matrices are demand, and the window and class of each."""
    chosen = chosen_among(values, options)
    names = chosen or _without_total(values, notes)
    if len(names) == 1:
        return [Layer(names[0], "", names[0])]
    periods = [period_of(name) for name in names]
    if all(periods) and len(set(periods)) > 1 and not options.add_classes:
        layers = [Layer(name, period, _class_in(name)) for name, period in zip(names, periods, strict=True)]
        if len({(layer.window, layer.user_class) for layer in layers}) == len(layers):
            notes.guess(f"{some(map(repr, names))} are windows", "their names are periods", "--add-classes")
            return layers
    if chosen or options.add_classes or all(map(is_class, names)):
        return [Layer(name, "", name) for name in names]
    raise InputError(
        f"{notes.file}: the demand could be {some(map(repr, names), 12)}; choose with --classes NAME, "
        "or add them all up with --add-classes"
    )


def _class_in(name: str) -> str:
    words = words_of(name)
    return " ".join(word for word in words if not _PERIOD.fullmatch(word)) if is_class(name) else "demand"


def split_by_layer(names: Sequence[str], sizes: Sequence[int]) -> Split | None:
    """The windows or classes of rows that come layer by layer. None if the layers name none."""
    if not any(names):
        return None
    split = Split.of(labels(names))
    return Split(split.names, np.repeat(split.which, sizes))


def without_totals(part: Entries, known: Callable[[str], bool], keep_classes: bool) -> Entries:
    """Leave out the rows whose origin, destination, class or window is a total of others."""
    names, start, end = part.ends
    totals = np.array([not name.isdigit() and not known(name) and is_total(name) for name in names], bool)
    if totals.any():
        part = part.without(totals[start] | totals[end], "row of totals")
    for what in ("windows",) if keep_classes else ("classes", "windows"):
        split: Split | None = getattr(part, what)
        if split is None or len(split.names) < 2 or split.names.dtype.kind == "M":
            continue
        rows = np.array([any(map(is_total, name.split(JOINT))) for name in split.names])[split.which]
        total = part.value[rows].sum(keepdims=True)
        others = part.value[~rows].sum(keepdims=True)
        if adds_up(total, others, len(rows)):
            part = part.without(rows, f"total of the other {what}")
        elif rows.any() and what == "classes":
            raise InputError(
                f"{part.file}: the class {split.names[split.which[rows.argmax()]]!r} is not the sum of the "
                f"others; name those to use with --classes, out of {some(split.names, 12)}"
            )
    return part


def chosen_classes(parts: list[Entries], options: DemandOptions) -> list[Entries]:
    """The rows of the classes that the user named. A file with no classes goes by the words of its name."""
    wanted = {name.casefold() for name in options.classes}
    found: dict[str, None] = {}
    kept = []
    for part in parts:
        if part.classes:
            names = [name.casefold() for name in part.classes.names]
            rows = np.array([bool(wanted & {name, *name.split(JOINT)}) for name in names], bool)
            rows = rows[part.classes.which]
            names += [piece for name in names for piece in name.split(JOINT)]
        else:
            names = [*words_of(class_of_file(part)), class_of_file(part).casefold()]
            rows = np.full(len(part.value), bool(wanted.intersection(names)))
        found |= dict.fromkeys(names)
        kept.append(part.without(~rows, "class that was not chosen"))
    if missing := sorted(wanted - found.keys()):
        raise InputError(f"--classes: the demand has no class {missing[0]!r}; it has {some(found, 12)}")
    return kept


def class_of_file(part: Entries) -> str:
    return part.file.rpartition("/")[2].partition(".")[0]


def refuse_mixed_modes(part: Entries) -> None:
    """Walkers and riders of trains take no room on a road, so they are not added to cars unasked."""
    names = list(part.classes.names) if part.classes else []
    on_road = [name for name in names if not set(words_of(name)) & NOT_ON_THE_ROAD]
    if on_road and len(on_road) < len(names):
        raise InputError(
            f"{part.file} holds the modes {some(names, 12)}, which do not all use roads; choose with "
            f"--classes {shlex.quote(','.join(on_road))}, or add them all up with --add-classes"
        )
