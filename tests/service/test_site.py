"""The site, in this process and with a stand-in for the Prefect server."""

import dataclasses
import html
import io
import os
import re
import uuid
import zipfile
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from starlette.testclient import TestClient

from driftline import flows
from driftline.engine.catalog import BUILT_IN, load_flow
from driftline.engine.parameters import names_files, validate
from driftline.errors import DriftlineError
from driftline.service.site import results
from driftline.service.site.access import Access
from driftline.service.site.app import create_app
from driftline.service.site.context import Site
from driftline.service.site.flow_runs import FlowRuns
from driftline.service.site.uploads import Uploads
from driftline.service.site.work import Apart
from driftline.storage.store import Store
from tests.engine import toy
from tests.processes import alive

ORIGIN = "http://127.0.0.1:4201"
MARKUP = "<img src=x onerror=alert(1)>"
TRIPS = "pickup_datetime,PULocationID\n2024-03-01 08:00:00,1\n2024-03-01 09:30:00,2\n2024-03-02 07:10:00,1\n"


class Prefect:
    """Answers as the server does, and keeps the flow runs that were asked for."""

    def __init__(self):
        self.flow_runs = []
        self.is_up = True

    def __call__(self, method, path, body):
        if not self.is_up:
            raise httpx.ConnectError("refused")
        if path.startswith("/deployments/name/"):
            return {"id": path.rpartition("/")[2]}
        if path.endswith("/create_flow_run"):
            flow_run = {"id": str(uuid.uuid4()), "flow_id": path.split("/")[2], **body}
            flow_run["state"] = {"type": "RUNNING", "name": "Running", "message": None}
            self.flow_runs.append({**flow_run, "expected_start_time": "2025-01-01T12:00:00Z"})
            return self.flow_runs[-1]
        flows = [{"id": run["flow_id"], "name": run["flow_id"]} for run in self.flow_runs]
        return {"/flow_runs/filter": self.flow_runs, "/flows/filter": flows, "/logs/filter": []}[path]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("DRIFTLINE_FLOWS", "roots=tests.engine.toy")
    store = Store(str(tmp_path / "store"))
    store.prepare()
    uploads = Uploads(tmp_path / "store" / "uploads", limit=100_000)
    return Site(store, uploads, FlowRuns(Prefect()), "http://:4200", lambda work, *given: work(*given))


def client_of(site, access=Access(), url=ORIGIN):  # noqa: B008
    return TestClient(create_app(site, access), url, follow_redirects=False)


@pytest.fixture
def browser(site):
    return client_of(site)


def upload(browser, files):
    bundle = uuid.uuid4().hex
    for name, content in files.items():
        assert browser.put(f"/uploads/{bundle}", params={"name": name}, content=content).status_code == 201
    return bundle


def seal_in(page):
    return re.search(r'name="\.start" value="(\w+)"', page.text)[1]


def alert_in(page):
    return html.unescape(re.search(r'role="alert">(.*?)</p>', page.text, re.DOTALL)[1])


def runs_in(page):
    return re.findall(r'href="/runs/([^"/]+)"', page.text)


def test_files_are_uploaded_shown_as_read_and_run_and_lead_to_the_report(site, browser):
    assert "up to 0.1 MB" in browser.get("/new/ingest-trips").text
    entered = {"trips.files": upload(browser, {"März [1].csv": TRIPS}), "interval": "1h", "window": ""}
    shown = browser.post("/new/ingest-trips", data=entered)
    assert "März [1].csv: 3 rows" in shown.text
    assert re.search(r"<td>pickup_datetime</td><td>pickup time", shown.text)
    assert (site.flow_runs.api.flow_runs, site.store.run_ids()) == ([], [])

    changed = browser.post("/new/ingest-trips", data={**entered, "interval": "2h", ".start": seal_in(shown)})
    assert ("nothing has started" in changed.text, site.flow_runs.api.flow_runs) == (True, [])

    waiting = browser.post("/new/ingest-trips", data={**entered, ".start": seal_in(shown)}).headers[
        "location"
    ]
    (flow_run,) = site.flow_runs.api.flow_runs
    assert f"http://127.0.0.1:4200/v2/runs/flow-run/{flow_run['id']}" in browser.get(waiting).text
    assert waiting in browser.get("/").text

    run = flows.run("ingest-trips", flow_run["parameters"]["parameters"], store=site.store.url, direct=True)
    flow_run["state"] = {"type": "COMPLETED", "name": "Completed", "message": f"{run.id}: complete"}
    assert html.escape(run.page.title) in browser.get(waiting, follow_redirects=True).text
    assert browser.get(f"/runs/{run.id}/report.html").content == Path(run.report).read_bytes()
    assert (run.metrics["rows_kept"], run.attributes["parameters"]["interval"]) == (3, "1h")

    assert f"<option>{run.id}</option>" in browser.get("/new/fleet-caps").text


def test_a_failed_run_shows_its_cause_and_stored_runs_need_no_prefect(site, browser):
    waiting = f"/started/{site.flow_runs.start('roots', {})}"
    cause = f"Flow run encountered an exception: InputError: {MARKUP} has no root"
    site.flow_runs.api.flow_runs[0]["state"] = {"type": "FAILED", "name": "Failed", "message": cause}
    page = browser.get(waiting)
    assert (alert_in(page), MARKUP in page.text, "refresh" in page.text) == (
        f"{MARKUP} has no root",
        False,
        False,
    )

    run = toy.run(site.store.url)
    site.flow_runs.api.is_up = False
    assert runs_in(browser.get("/")) == [run.id]
    assert "try again" in alert_in(browser.get(waiting))


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_flows_example_can_be_given_through_its_form(site, name, tmp_path):
    """What reaches Prefect means the same as the example's own parameters."""
    flow = load_flow(name)
    example = flow.write_example(tmp_path)
    site = dataclasses.replace(site, uploads=Uploads(site.uploads.folder, 10**9), apart=lambda *_: [])
    browser = client_of(site)
    entered = {}
    files = {option for option in example if names_files(flow.parameters.model_fields[option])}
    for option, value in example.items():
        values = value if isinstance(value, list | tuple) else [value]
        if option in files:
            entered[f"{option}.files"] = upload(browser, {Path(path).name: b"x" for path in values})
        else:
            entered[option] = ",".join(map(str, values))
    shown = browser.post(f"/new/{name}", data=entered)
    assert all(f'id="{option}"' in shown.text for option in flow.parameters.model_fields)
    browser.post(f"/new/{name}", data={**entered, ".start": seal_in(shown)})
    asked = site.flow_runs.api.flow_runs[0]["parameters"]["parameters"]
    assert asked.keys() == example.keys()
    given, expected = (
        validate(flow.parameters, values).model_dump(exclude=files) for values in (asked, example)
    )
    assert given == expected


def test_runs_are_listed_by_flow_status_and_date_a_page_at_a_time(site, browser, monkeypatch):
    monkeypatch.setattr(results, "RUNS_A_PAGE", 2)
    first, short, last = (toy.run(site.store.url, fault=fault).id for fault in ("", "short", ""))
    today = pd.Timestamp(first[:8])
    assert runs_in(browser.get("/")) == [last, short]
    assert runs_in(browser.get(re.search(r'href="(/\?skip=\d+)"', browser.get("/").text)[1])) == [first]
    assert runs_in(browser.get("/?flow=roots&status=short")) == [short]
    assert first in runs_in(browser.get(f"/?status=complete&since={today:%F}&until={today:%F}"))
    assert runs_in(browser.get(f"/?until={today - pd.Timedelta(days=1):%F}")) == []
    assert "No run matches" in browser.get("/?flow=steer").text
    assert "is not a day" in alert_in(browser.get("/?since=yesterday"))


def test_tables_come_one_by_one_or_zipped_and_labels_stay_text(site, browser, tmp_path):
    (label := tmp_path / f"{MARKUP}.txt").write_text(f"={MARKUP}")
    run = toy.run(site.store.url, label=label, sweep={"scale": [1, 4]})
    single = toy.run(site.store.url, label=label)
    for address in ("/", f"/runs/{single.id}", f"/runs/{run.id}/items/1"):
        page = browser.get(address)
        assert (page.status_code, MARKUP in page.text, html.escape(MARKUP) in page.text) == (200, False, True)
        assert "script-src 'self';" in page.headers["content-security-policy"]

    csv, xlsx, parquet = re.findall(
        r'href="([^"]+/tables/[^"]+)"', browser.get(f"/runs/{single.id}/tables").text
    )
    table = pd.read_csv(io.StringIO(browser.get(csv).text))
    assert table.to_dict("list") == {"number": [4, 9], "root": [2, 3], "label": [f"'={MARKUP}"] * 2}
    assert pd.read_parquet(io.BytesIO(browser.get(parquet).content))["root"].tolist() == [2, 3]
    assert pd.read_excel(io.BytesIO(browser.get(xlsx).content), engine="calamine")["root"].tolist() == [2, 3]
    with zipfile.ZipFile(io.BytesIO(browser.get(f"/runs/{run.id}/export/csv").content)) as packed:
        assert sorted(packed.namelist()) == ["batch.csv", "item-0/roots.csv", "item-1/roots.csv"]
        np.testing.assert_array_equal(pd.read_csv(packed.open("item-1/roots.csv"))["root"], [4, 6])


def test_what_an_uploaded_file_says_stays_text(browser):
    bundle = upload(browser, {f"{MARKUP}.csv": TRIPS.replace("PULocationID", MARKUP)})
    for typed in ({}, {"pickup_column": f'">{MARKUP}'}):
        page = browser.post("/new/ingest-trips", data={"trips.files": bundle, **typed})
        assert (MARKUP in page.text, html.escape(MARKUP) in page.text) == (False, True)


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", {"Host": "localhost:8080"}, 200),
        ("GET", {"Host": "[::1]:4201"}, 200),
        ("GET", {"Host": "other.example:4201"}, 400),
        ("GET", {"Host": "127.0.0.1.other.example"}, 400),
        ("GET", {"Host": "other.example@127.0.0.1"}, 400),
        ("GET", {"Host": "192.0.2.7"}, 400),
        ("GET", {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"}, 200),
        ("GET", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"}, 403),
        ("GET", {"Origin": "http://other.example"}, 403),
        ("POST", {"Origin": ORIGIN, "Sec-Fetch-Site": "same-origin"}, 200),
        ("POST", {"Origin": "http://127.0.0.1:9999"}, 403),
        ("POST", {"Origin": "null"}, 403),
        ("POST", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
    ],
)
def test_other_host_names_and_origins_are_refused(browser, method, headers, status):
    assert browser.request(method, "/new/roots", headers=headers).status_code == status


def test_beyond_loopback_every_page_needs_the_password(site):
    access = Access("0.0.0.0", "planner:pä:ss", "https://plans.example")
    browser = client_of(site, access, "http://192.0.2.7:4201")
    for method, address in (("GET", "/"), ("GET", "/static/site.css"), ("PUT", f"/uploads/{'0' * 32}")):
        assert browser.request(method, address).status_code == 401
        assert browser.request(method, address, auth=("planner", "pä")).status_code == 401
    assert browser.get("/", headers={"Authorization": "Basic ?"}).status_code == 401
    browser.auth = ("planner", "pä:ss")
    assert 'href="http://192.0.2.7:4200"' in browser.get("/").text
    assert browser.post("/new/roots", headers={"Origin": "https://plans.example"}).status_code == 200
    assert browser.get("/", headers={"Host": "plans.example"}).status_code == 200
    assert browser.get("/", headers={"Host": "other.example"}).status_code == 400


def test_nothing_outside_the_store_is_served(site, browser, tmp_path):
    (secret := tmp_path / "secret.csv").write_text("kept,back\n1,2\n")
    run = toy.run(site.store.url)
    foreign = toy.run(tmp_path / "other")
    Path(site.store.url, "runs", Path(foreign.path).name).symlink_to(foreign.path)
    Path(site.store.url, "reports").mkdir()
    Path(site.store.url, "reports", f"{run.id}.html").symlink_to(secret)
    assert "kept,back" not in browser.get(f"/runs/{run.id}").text
    assert secret.read_text() == "kept,back\n1,2\n"
    for address in (
        f"/runs/{foreign.id}/tables",
        "/runs/..%2F..%2Fsecret.csv",
        f"/runs/{run.id}/tables/..%2F..%2Fsecret.csv",
        f"/runs/{run.id}/tables/secret.csv",
        "/static/..%2Fapp.py",
        "/driftline.json",
    ):
        assert browser.get(address).status_code in (400, 404), address


def test_a_form_reads_only_what_was_uploaded(browser, tmp_path):
    (secret := tmp_path / "secret.csv").write_text("date\n2024-01-01\n")
    foreign = toy.run(tmp_path / "other")
    counts = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=900, freq="h"), "count": 5})
    series = {"series.files": upload(browser, {"counts.csv": counts.to_csv(index=False)})}
    stated = 'sensing = "../../../secret.csv"\nnoise = 0.1\nsignal = {kind = "ball", radius = 1}'
    problem = {"problem.files": upload(browser, {"p.toml": stated, "a.csv": "1"})}
    for flow, entered, cause in (
        ("forecast", {"series": str(secret)}, "takes uploaded files"),
        ("forecast", {**series, "holidays": str(secret)}, "is not an uploaded file"),
        ("forecast", {**series, "continue_from": foreign.path}, "a run of this store"),
        ("recover", problem, "is not an uploaded file"),
    ):
        assert cause in alert_in(browser.post(f"/new/{flow}", data=entered))
    assert browser.post("/new/forecast", data={"series.files": "../.."}).status_code == 400

    holidays = {"holidays.files": upload(browser, {"days.csv": secret.read_text()})}
    assert "days.csv: 1 row" in browser.post("/new/forecast", data={**series, **holidays}).text


def test_an_upload_stays_in_its_folder_within_the_limit_and_is_never_replaced(site, browser):
    bundle = upload(
        browser, {"../../.hidden.csv": b"first", "C:\\data\\" + "é" * 300 + ".csv": b"x" * 100_000}
    )
    address = f"/uploads/{bundle}?name=hidden.csv"
    assert browser.put(address, content=b"second").status_code == 409
    for content in (b"x" * 100_001, iter([b"x" * 60_000] * 2)):
        refused = browser.put(f"/uploads/{bundle}?name=large.csv", content=content)
        assert (refused.status_code, "limit of 0.1 MB" in refused.text) == (413, True)
    kept = {path.name: path.stat().st_size for path in site.uploads.folder.rglob("*") if path.is_file()}
    assert kept == {"hidden.csv": 5, "é" * 98 + ".csv": 100_000}
    assert "takes one file" in alert_in(browser.post("/new/roots", data={"label.files": bundle}))


@pytest.mark.service
def test_heavy_work_that_kills_its_process_fails_alone():
    apart = Apart()
    try:
        with pytest.raises(DriftlineError, match="died"):
            apart(os._exit, 1)
        worker = psutil.Process(apart(os.getpid))
    finally:
        apart.close()
    assert (worker.pid != os.getpid(), alive([worker])) == (True, [])
