"""The schedules file of `driftline serve`."""

import asyncio
import itertools
from pathlib import Path
from typing import Any, Self

import yaml
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from driftline.engine.catalog import RECURRING, load_flow
from driftline.engine.parameters import validate
from driftline.errors import InputError

LONGEST_PAUSE_SECONDS = 366 * 24 * 3600
LEAST_OVERDUE_SECONDS = 10
"""The shortest time that an automation of Prefect can wait for an event."""
_CRON_TIMES = 100
"""How many of a cron line's coming times are searched for its shortest pause."""


class Schedule(BaseModel):
    """One entry of the file: a flow, its parameters, and when it runs."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(pattern=r"^[\w-]+$")
    flow: str
    cron: str | None = None
    every_seconds: float | None = Field(None, ge=1, le=LONGEST_PAUSE_SECONDS)
    timezone: str = "UTC"
    parameters: dict[str, Any] = {}
    overdue_seconds: float | None = Field(None, ge=LEAST_OVERDUE_SECONDS, le=LONGEST_PAUSE_SECONDS)

    @property
    def allowed_seconds(self) -> float:
        """How long a run may take before it is overdue: by default, until the next one is due."""
        if self.overdue_seconds:
            return self.overdue_seconds
        pause = self.every_seconds or _shortest_pause(str(self.cron))
        return max(pause, LEAST_OVERDUE_SECONDS)

    @model_validator(mode="after")
    def _is_runnable(self) -> Self:
        if (self.cron is None) == (self.every_seconds is None):
            raise ValueError("give either cron or every_seconds")
        if self.name == self.flow:
            raise ValueError("a schedule cannot have the name of its flow, which is taken; choose another")
        if self.flow not in RECURRING:
            validate(load_flow(self.flow).parameters, self.parameters)
        return self


def _shortest_pause(cron: str) -> float:
    """The least number of seconds between two of the coming times of a cron line."""
    from prefect.server.schemas.schedules import CronSchedule

    coming = asyncio.run(CronSchedule(cron=cron).get_dates(_CRON_TIMES))
    pauses = [(later - earlier).total_seconds() for earlier, later in itertools.pairwise(coming)]
    return min(pauses, default=LONGEST_PAUSE_SECONDS)


def read_schedules(path: Path) -> list[Schedule]:
    """The schedules of a YAML file. A fault raises `InputError` and names the entry."""
    try:
        schedules = TypeAdapter(list[Schedule]).validate_python(yaml.safe_load(path.read_bytes()) or [])
    except OSError as error:
        raise InputError(f"--schedules {path}: {error.strerror}; give a YAML file of schedules") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not a readable YAML file ({' '.join(str(error).split())})") from None
    except ValidationError as error:
        problem = error.errors()[0]
        place = [f"schedule {part + 1}" if isinstance(part, int) else part for part in problem["loc"]]
        message = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{', '.join([str(path), *place])}: {message}") from None
    names = [(schedule.flow, schedule.name) for schedule in schedules]
    if repeated := [name for flow, name in names if names.count((flow, name)) > 1]:
        raise InputError(f"{path}: two schedules are named {repeated[0]!r}; rename one")
    return schedules
