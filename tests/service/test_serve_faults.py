"""Faults under a real `driftline serve` with one worker, in runs that are started as from the UI."""

import contextlib
from types import SimpleNamespace

import psutil
import pytest

from driftline.engine.api import of_own_server
from driftline.engine.server import Service
from driftline.service.serve import FLOW_RUN_MODULE
from driftline.service.site.flow_runs import FlowRuns
from tests.engine import service
from tests.engine.service import state_of, task_states
from tests.processes import alive, background, until

pytestmark = [pytest.mark.service, pytest.mark.slow, pytest.mark.xdist_group("serve faults")]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    log = folder / "serve.log"
    words = ("driftline", "serve", "--port", 0, "--store", folder / "store", "--cluster", "local:1")
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setenv("DRIFTLINE_HOME", str(folder / "home"))
        patch.setenv("DRIFTLINE_HEARTBEAT_SECONDS", "1")
        environment = {**service.TOY, **service.with_hindered_workers(folder)}
        process = stack.enter_context(background(log, *words, **environment))
        until(lambda: "Serving" in log.read_text() or process.poll() is not None, seconds=400)
        assert process.poll() is None, log.read_text()
        api = stack.enter_context(of_own_server(Service.find().api_url))
        yield SimpleNamespace(api=api, process=process, hindrance=folder / "hindrance")


def start_stuck_run(served, folder):
    """The flow run's id, and the worker that is stuck in its first task."""
    deployment = served.api("GET", "/deployments/name/roots/roots")["id"]
    parameters = {"parameters": {"fault": "wait", "diary": str(folder / "diary")}}
    flow_run = served.api("POST", f"/deployments/{deployment}/create_flow_run", {"parameters": parameters})
    return flow_run["id"], until(lambda: service.busy_worker(folder), seconds=400)


def test_cancel_stops_the_worker_of_a_deployments_run(served, tmp_path):
    flow_run, worker = start_stuck_run(served, tmp_path)
    service.cancel(served.api, flow_run)
    until(lambda: not alive([worker]), seconds=90)
    until(lambda: state_of(served.api, flow_run)["name"] == "Cancelled")
    until(lambda: task_states(served.api, flow_run) == ["Cancelled", "Cancelled"])


def test_the_site_shows_the_cause_of_a_failure_without_prefects_words_around_it(served):
    flow_runs = FlowRuns(served.api)
    started = flow_runs.start("roots", {"label": "missing.txt"})
    until(lambda: flow_runs.find(started).has_ended, seconds=400)
    (listed,) = flow_runs.without_result()
    assert (listed.id, listed.flow, listed.state) == (started, "roots", "Failed")
    assert listed.message.startswith("missing.txt: no such file")


def test_the_only_worker_comes_back_after_a_slow_restart(served, tmp_path):
    flow_run, worker = start_stuck_run(served, tmp_path)
    served.hindrance.write_text(service.SLOW_START)
    worker.kill()
    service.release(tmp_path)
    until(lambda: state_of(served.api, flow_run)["type"] != "RUNNING", seconds=400)
    served.hindrance.unlink()
    assert state_of(served.api, flow_run)["name"] == "Completed"


def test_the_service_outlives_its_server_and_a_killed_run(served, tmp_path):
    (server,) = service.servers_of(served.process)
    server.kill()
    until(lambda: not alive([server]))
    until(Service.find)

    flow_run, worker = start_stuck_run(served, tmp_path)
    until(lambda: "Running" in task_states(served.api, flow_run))
    for process in service.descendants(served.process, FLOW_RUN_MODULE):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    until(lambda: not alive([worker]), seconds=90)
    until(lambda: task_states(served.api, flow_run) == ["Crashed", "Crashed"])
    assert state_of(served.api, flow_run)["name"] == "Crashed"
