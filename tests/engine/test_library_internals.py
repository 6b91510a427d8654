"""What we rely on in Prefect and Dask that would fail silently if a new version changed it.

docs/architecture.md lists the other such places, with the tests that cover them.
"""

import asyncio
import sqlite3

import dask
import pytest
from prefect.logging.configuration import DEFAULT_LOGGING_SETTINGS_PATH, load_logging_config
from prefect.server.api.server import custom_internal_exception_handler
from prefect.settings import Settings
from sqlalchemy.exc import OperationalError

from driftline.engine import local_cluster, server
from driftline.service.schedules import Schedule


@pytest.fixture
def start_with(monkeypatch, tmp_path):
    """Gives the settings that Prefect finds in the environment of our server."""

    def start_with(**environment):
        for name in (*server.NO_TELEMETRY, server.DATABASE_VARIABLE):
            monkeypatch.delenv(name, raising=False)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        for name, value in server._environment(1234, tmp_path).items():
            monkeypatch.setenv(name, value)
        return Settings()

    return start_with


def test_prefect_reads_each_setting_that_its_server_is_given(start_with, tmp_path):
    found = start_with(PREFECT_SERVER_API_AUTH_STRING="planner:secret")
    assert found.server.api.cors_allowed_origins == "http://127.0.0.1:1234"
    assert found.server.api.auth_string.get_secret_value() == "planner:secret"
    assert found.server.analytics_enabled is False
    assert found.cloud.enable_orchestration_telemetry is False
    assert found.server.register_blocks_on_start is False
    assert found.server.ui.show_promotional_content is False
    assert found.server.ui.api_url == "/api"
    assert found.server.ui.static_directory == str(tmp_path / "ui")
    assert found.server.services.task_run_recorder.flush_interval == 1
    assert found.internal.logging_level == "CRITICAL"
    assert load_logging_config(DEFAULT_LOGGING_SETTINGS_PATH)["handlers"]["console"]["level"] == "WARNING"


def test_the_database_is_the_file_that_a_killed_first_start_discards(start_with, tmp_path):
    address = start_with().server.database.connection_url.get_secret_value()
    assert address.endswith(f"///{tmp_path / server.DATABASE_FILE}")

    server._discard_half_made_database(tmp_path)
    (tmp_path / server.DATABASE_FILE).touch()
    (tmp_path / f"{server.DATABASE_FILE}-wal").touch()
    server._discard_half_made_database(tmp_path)
    assert list(tmp_path.glob(f"{server.DATABASE_FILE}*")) == []


def test_prefect_answers_503_when_its_database_is_locked():
    locked = OperationalError("INSERT", {}, sqlite3.OperationalError("database is locked"))
    assert asyncio.run(custom_internal_exception_handler(None, locked)).status_code == 503


@pytest.mark.parametrize(
    ("cron", "seconds"), [("*/5 * * * *", 300), ("0 6,8 * * *", 7200), ("0 0 * * 1", 7 * 24 * 3600)]
)
def test_a_cron_run_is_overdue_after_the_shortest_pause_of_its_schedule(cron, seconds):
    assert Schedule(name="a", flow="inbox", cron=cron).allowed_seconds == seconds


@pytest.mark.parametrize("name", local_cluster._CONFIG)
def test_dask_knows_each_setting_that_its_cluster_is_given(name):
    unknown = object()
    assert dask.config.get(name, unknown) is not unknown
