"""Log lines from a solver that takes long."""

import time

from driftline.engine.task import log

LOG_SECONDS = 2.0


class GapLogger:
    """A solver's `progress` callback. It logs the gap at most once in `LOG_SECONDS`."""

    def __init__(self) -> None:
        self.due = time.monotonic() + LOG_SECONDS
        """When the next line may be logged."""

    def __call__(self, iteration: int, gap: float, prefix: str = "") -> None:
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + LOG_SECONDS
            # Rounding can take a gap below zero.
            log.info("%siteration %d, gap %.2e", prefix, iteration, max(gap, 0.0))
