"""What a long run shows on a terminal."""

import os
import pty
import subprocess
import sys

SLOW_RUN = """
import logging, time
from driftline.cli import live
from driftline.engine import progress

log = logging.getLogger("driftline")
log.setLevel(logging.INFO)
log.addHandler(live.LINES)
with live.bar_on_a_terminal():
    log.info("solve windows: 4 to compute", extra={"counted": True})
    progress.expect("solve windows", 4)
    progress.advance("solve windows")
    log.info("iteration 7, gap [bold]2e-3")
    log.warning("item 3 failed")
"""


def on_a_terminal(program):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "NO_COLOR": "1"}
    subprocess.run([sys.executable, "-c", program], stderr=terminal, env=environment, check=True)
    os.close(terminal)
    shown = os.read(screen, 2**16)
    os.close(screen)
    return shown.decode(errors="replace")


def test_a_terminal_gets_a_bar_with_the_gap_and_a_pipe_gets_plain_lines():
    shown = on_a_terminal(SLOW_RUN)
    assert all(part in shown for part in ("solve windows", "1/4", "gap [bold]2e-3", "item 3 failed"))
    assert "to compute" not in shown
    piped = subprocess.run([sys.executable, "-c", SLOW_RUN], capture_output=True, text=True, check=True)
    assert piped.stderr == "solve windows: 4 to compute\niteration 7, gap [bold]2e-3\nitem 3 failed\n"


def test_a_run_goes_on_when_nobody_reads_its_progress():
    reader, writer = os.pipe()
    os.close(reader)
    program = SLOW_RUN + "print('finished')"
    done = subprocess.run([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=writer, check=False)
    os.close(writer)
    assert (done.returncode, done.stdout) == (0, b"finished\n")
