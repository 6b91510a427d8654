"""How much of a run's work is done, for whoever shows it. The log does not get these counts."""

import contextlib
from collections.abc import Callable, Iterator

Listener = Callable[[str, int, int], None]
"""Takes the name of some work, how many parts were added to it, and how many have just ended."""

_listeners: list[Listener] = []


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell `listener` of the work of every thread, while the block lasts."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def expect(work: str, parts: int) -> None:
    """Announce that `parts` more parts of this work are to be done."""
    for listener in _listeners:
        listener(work, parts, 0)


def advance(work: str) -> None:
    """Announce that one part of this work has ended."""
    for listener in _listeners:
        listener(work, 0, 1)
