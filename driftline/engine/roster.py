"""The workers that a Dask scheduler has at the moment. They may come and go."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import distributed

from driftline.engine import keys
from driftline.engine.api import cause_of
from driftline.engine.on_worker import other_version
from driftline.errors import InputError

ANSWER_SECONDS = 2
"""A worker that takes longer to answer is in compiled code that holds the GIL."""
RESTART_SECONDS = 15
"""How long a nanny gets to restart its worker."""


class Roster:
    """The scheduler's workers as of the last `refresh`. Await its coroutines on the client's event loop."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._workers: dict[str, dict[str, Any]] = {}
        self._had_gpu = False

    async def refresh(self) -> None:
        """Ask the scheduler for its workers. If it is gone, `OSError` is raised."""
        if self._client.scheduler is None:
            raise OSError("the connection is closed")
        # On the event loop, `Client.scheduler_info` gives a cached answer without the workers.
        identity = await self._client.scheduler.identity(n_workers=-1)
        self._workers = identity["workers"]
        self._had_gpu = self._had_gpu or self.can_take(gpu=True)

    @property
    def had_gpu(self) -> bool:
        """Whether a worker with a GPU has been seen. One that is away is expected back."""
        return self._had_gpu

    @property
    def threads(self) -> int:
        """The threads of all workers together."""
        return self._threads_by_host().total()

    @property
    def threads_a_host(self) -> int:
        """The most threads that the workers of one machine have together."""
        return max(self._threads_by_host().values(), default=1)

    def _threads_by_host(self) -> Counter[str]:
        threads: Counter[str] = Counter()
        for worker in self._workers.values():
            threads[worker["host"]] += worker["nthreads"]
        return threads

    def can_take(self, gpu: bool) -> bool:
        """Whether there is a worker for a task that needs a GPU, or for one that does not."""
        return any(not gpu or worker["resources"].get("GPU", 0) >= 1 for worker in self._workers.values())

    async def check_versions(self) -> None:
        """Raise `InputError` if a worker has another version of Driftline or of its libraries.

        A worker that is busy or joins later is not missed, since each also checks itself before a task.
        """
        await asyncio.gather(*map(self._check_version, self._workers))

    async def _check_version(self, worker: str) -> None:
        try:
            answers = await asyncio.wait_for(
                self._client.run(keys.installation, workers=[worker], on_error="return"), ANSWER_SECONDS
            )
        except (TimeoutError, OSError):
            return
        theirs = answers.get(worker)
        if isinstance(theirs, ImportError | AttributeError):
            raise InputError(
                f"the worker {worker} has no Driftline, or another version ({cause_of(theirs)}). "
                "Install the same on every machine, and start the workers again"
            )
        if isinstance(theirs, dict) and theirs != keys.installation():
            raise other_version(worker, theirs, keys.installation())


async def restart_if_stuck(client: distributed.Client, workers: Iterable[str]) -> None:
    """Have their nannies restart those of the workers that do not answer."""

    async def restart(worker: str) -> None:
        try:  # `int` is merely a call that returns at once on any worker.
            await asyncio.wait_for(client.run(int, workers=[worker], on_error="ignore"), ANSWER_SECONDS)
        except TimeoutError:
            # A worker without a nanny is refused, and one that has gone meanwhile is unknown.
            with contextlib.suppress(ValueError, KeyError):
                await client.restart_workers([worker], timeout=RESTART_SECONDS, raise_for_error=False)

    if client.status == "running":
        await asyncio.gather(*map(restart, workers), return_exceptions=True)
