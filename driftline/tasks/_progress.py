"""Log lines from a solver that takes long."""

import time

from driftline.engine.task import log

LOG_SECONDS = 2.0


class GapLogger:
    """A solver's `progress` callback. It logs the gap at most once in `LOG_SECONDS`."""

    def __init__(self) -> None:
        self._logged = time.monotonic()

    def __call__(self, iteration: int, gap: float) -> None:
        if time.monotonic() - self._logged >= LOG_SECONDS:
            self._logged = time.monotonic()
            log.info("iteration %d, gap %.2e", iteration, max(gap, 0.0))  # Rounding can take it below zero.
