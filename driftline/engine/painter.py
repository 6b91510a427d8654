"""A second process that makes the report of a command.

Importing matplotlib and drawing the plots are a third of a small run. The painter imports while the command
solves, and draws while the command verifies. Where it cannot, the command makes the report itself.
"""

import contextlib
import multiprocessing
import os
import signal
from dataclasses import replace
from multiprocessing.connection import Connection

from driftline.engine.flow import Flow
from driftline.engine.result import RunResult
from driftline.ingest.sources import is_url
from driftline.report.page import Page
from driftline.storage import datasets

_waiting: list[Connection] = []


def start(flow: Flow) -> None:
    """Fork the painter of this flow's next run. Call it while the process has only one thread."""
    ours, theirs = multiprocessing.Pipe()
    if os.fork():
        theirs.close()
        _waiting.append(ours)
        return
    # The painter ends when the command closes its end, however that happens.
    try:
        ours.close()
        _detach()
        _paint_on_request(flow, theirs)
    finally:
        os._exit(0)


def begin(url: str) -> None:
    """Let the painter draw from a run whose groups are stored, but which is not yet published."""
    if _waiting and not is_url(url):
        with contextlib.suppress(OSError):
            _waiting[-1].send(url)


def painted(result: RunResult) -> tuple[str, Page] | None:
    """The run's HTML, and the top of its page. None if no painter waits, or if it failed."""
    if not _waiting:
        return None
    with _waiting.pop() as connection, contextlib.suppress(EOFError, OSError):
        connection.send((result.id, result.path, result.attributes))
        answer: tuple[str, Page] = connection.recv()
        return answer
    return None


def _detach() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Whoever reads the command's output must not wait for this process too.
    silence = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(silence, stream)


def _paint_on_request(flow: Flow, connection: Connection) -> None:
    from threadpoolctl import threadpool_limits

    from driftline.report import html, pictures

    threadpool_limits(1)  # Threads that share their cores with the command mostly wait for each other.
    for prepare in (html.template, pictures.load_fonts, pictures.load_formulas):
        if not connection.poll():
            prepare()

    page = None
    drawn = None
    message = connection.recv()
    if isinstance(message, str):
        if _entered(message):
            page = flow.page(datasets.open_tree(os.curdir))
            drawn = pictures.draw_all(page, may_fork=True)
        message = connection.recv()

    run_id, path, attributes = message
    result = RunResult(run_id, path, attributes, flow)
    if page is None:
        page = result.page
        drawn = pictures.draw_all(page, may_fork=not is_url(path))
    connection.send((html.render(page, result.certificates, attributes, drawn), replace(page, sections=())))


def _entered(folder: str) -> bool:
    """Publishing renames the run's folder, and only a process that is inside it can go on reading."""
    try:
        os.chdir(folder)
    except FileNotFoundError:
        return False
    return True
