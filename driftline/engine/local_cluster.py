"""A Dask cluster on this machine, with a worker for each GPU and CPU workers beside them."""

import asyncio
import contextlib
import importlib.util
import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import distributed
import psutil
from distributed.core import Status

from driftline.errors import DriftlineError

GPU_RESOURCE = {"GPU": 1}
WORKER_DEATHS_ALLOWED = 2
"""A task that kills one more worker than this is given up."""
START_TRIES = 2
"""A worker may be killed while it starts."""
HEAL_SECONDS = 0.2
RETRY_SECONDS = 1
STOP_SECONDS = 10
_OUTLAST_CTRL_C = "import signal; signal.signal(signal.SIGINT, lambda *_: None)"
"""A worker's first preload. Ctrl-C reaches every process of a terminal, and each worker would print a
traceback. They are stopped by the process that started them."""

_CONFIG = {
    # No thread survives a fork.
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.scheduler.allowed-failures": WORKER_DEATHS_ALLOWED,
    # By default, Dask gives up for good a worker that takes over 15 s to restart.
    "distributed.deploy.lost-worker-timeout": "1 day",
    # The sampling profiler wakes every 10 ms, and nobody looks at its samples.
    "distributed.worker.profile.enabled": False,
    # Dask has glibc hand all freed memory back at once, so that every new array waits for fresh pages.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_CLUSTER_OPTIONS: dict[str, Any] = {
    # Tasks hold the GIL for long, so a worker is a process with one thread.
    "threads_per_worker": 1,
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
_WORKER_OPTIONS: dict[str, Any] = {
    "nthreads": 1,
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


@contextlib.contextmanager
def running(cpu_workers: int, gpus: int, preload: Sequence[str], spare: int = 0) -> Iterator[Any]:
    """A cluster that replaces the workers it loses, and is stopped on leaving.

    Of the CPU workers, `spare` start only once there are more tasks than workers.
    """
    preload = [_OUTLAST_CTRL_C, *preload]
    common = {**_WORKER_OPTIONS, "preload": preload}
    workers = {f"cpu-{index}": common for index in range(cpu_workers - spare)}
    spares = {f"spare-{index}": common for index in range(spare)}
    with dask.config.set(_CONFIG):
        if gpus and importlib.util.find_spec("dask_cuda"):
            from dask_cuda import LocalCUDACluster

            # It also binds each worker to the cores nearest to its GPU.
            cluster = LocalCUDACluster(resources=GPU_RESOURCE, preload=preload, **_CLUSTER_OPTIONS)
        else:
            cluster = distributed.LocalCluster(n_workers=0, processes=True, **_CLUSTER_OPTIONS)
            for device in _devices(gpus):
                own = {"resources": GPU_RESOURCE, "env": {"CUDA_VISIBLE_DEVICES": device}}
                workers[f"gpu-{device}"] = {**common, **own}
        healing = None
        try:
            _add(cluster, workers)
            healing = asyncio.run_coroutine_threadsafe(
                _keep_healing(cluster, spares), cluster.loop.asyncio_loop
            )
            yield cluster
        finally:
            if healing:
                healing.cancel()
            _stop(cluster)


def _devices(gpus: int) -> list[str]:
    """What names each GPU that we may use. A batch system hands them out in this variable."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [name.strip() for name in visible.split(",")][:gpus] if visible else list(map(str, range(gpus)))


def _specify(cluster: Any, workers: dict[str, dict[str, Any]]) -> None:
    for name, options in workers.items():
        cluster.worker_spec[name] = {"cls": distributed.Nanny, "options": options}


def _add(cluster: Any, workers: dict[str, dict[str, Any]]) -> None:
    async def start() -> None:
        await cluster  # This starts the workers of its specification that are not running.

    _specify(cluster, workers)
    cause = "they ended at once"
    for _ in range(START_TRIES):
        _forget_closed(cluster)
        try:
            cluster.sync(start)
        except Exception as error:
            cause = str(error.__cause__ or error)
        if any(nanny.status == Status.running for nanny in cluster.workers.values()):
            return
    raise DriftlineError(
        f"the Dask workers did not start ({cause}). In a script, start the run under "
        '`if __name__ == "__main__":`, since workers import it; or run with --direct'
    )


def _forget_closed(cluster: Any) -> None:
    """The cluster starts anew each worker of its specification that it does not list."""
    for name, nanny in list(cluster.workers.items()):
        if nanny.status in (Status.closed, Status.failed):
            del cluster.workers[name]


async def _keep_healing(cluster: Any, spares: dict[str, dict[str, Any]]) -> None:
    """A nanny restarts its worker, but closes if that fails once. It is then replaced."""
    while True:
        await asyncio.sleep(HEAL_SECONDS)
        if spares and len(cluster.scheduler.tasks) > len(cluster.worker_spec):
            _specify(cluster, spares)
            spares = {}
        _forget_closed(cluster)
        if cluster.worker_spec.keys() - cluster.workers.keys():
            # A start that was broken off would leave its errors for asyncio to print.
            await asyncio.shield(_try_to_start(cluster))
            await asyncio.sleep(RETRY_SECONDS)


async def _try_to_start(cluster: Any) -> None:
    with contextlib.suppress(Exception):  # A start that fails is tried again in the next round.
        await cluster


def _stop(cluster: Any) -> None:
    """Workers are killed: they hold nothing that is not in the store, and a busy one would not close."""

    async def kill(nanny: Any) -> None:
        nanny.close_gracefully()  # The nanny is not to start another.
        if nanny.pid:
            with contextlib.suppress(psutil.Error):
                psutil.Process(nanny.pid).kill()
        await nanny.close()

    async def kill_all() -> None:
        # One that is still starting is not yet among the cluster's workers.
        open_nannies = [nanny for nanny in cluster._created if nanny.status != Status.closed]
        await asyncio.gather(*map(kill, open_nannies), return_exceptions=True)

    with contextlib.suppress(TimeoutError, RuntimeError):
        cluster.sync(kill_all, callback_timeout=STOP_SECONDS)
    with contextlib.suppress(TimeoutError, RuntimeError):
        cluster.close(timeout=STOP_SECONDS)
