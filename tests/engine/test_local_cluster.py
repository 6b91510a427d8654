"""The workers that a run starts on its own machine."""

import os
import signal

import distributed
import pytest

from driftline.engine import local_cluster


@pytest.mark.service
def test_a_worker_leaves_ctrl_c_to_the_process_that_started_it(capfd):
    with local_cluster.running(1, 0, []) as cluster, distributed.Client(cluster) as client:
        worker = client.submit(os.getpid, pure=False).result()
        os.kill(worker, signal.SIGINT)
        assert client.submit(os.getpid, pure=False).result() == worker
    assert "Traceback" not in capfd.readouterr().err
