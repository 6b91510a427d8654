"""A flow's options as the fields of a web form, and what was entered there as the flow's parameters."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic.fields import FieldInfo

from driftline.engine import parameters
from driftline.engine.flow import Flow
from driftline.engine.forms import further_options, main_options
from driftline.errors import InputError
from driftline.service.site.uploads import Uploads
from driftline.storage.listing import Selection, newest_first
from driftline.storage.store import RUN_PREFIX, Store, StoredRun, names_a_run

RUNS_SEARCHED = 100
"""How many of the newest runs are searched for those that a file option can take."""


@dataclass(frozen=True)
class Field:
    """One option, with what has been entered for it."""

    name: str
    option: FieldInfo
    text: str
    """What was typed or chosen; for a file option, the id of an earlier run."""
    bundle: str
    """The id of the bundle of its uploaded files; empty for none."""

    @property
    def is_given(self) -> bool:
        return bool(self.text or self.bundle)

    @property
    def takes_upload(self) -> bool:
        return self.names_files or parameters.may_name_a_file(self.option)

    @property
    def names_files(self) -> bool:
        return parameters.names_files(self.option)

    @property
    def default(self) -> str:
        if parameters.is_flag(self.option) and self.option.default is not None:
            return "yes" if self.option.default else "no"
        return "" if self.option.is_required() else parameters.default_text(self.option)

    @property
    def choices(self) -> list[str]:
        if parameters.is_flag(self.option):
            return ["yes", "no"]
        return [] if parameters.takes_many(self.option) else parameters.choices_of(self.option.annotation)


@dataclass(frozen=True)
class Form:
    """The form of one flow. `entered` has each option's text by name, and its bundle as `NAME.files`."""

    flow: Flow
    entered: Mapping[str, str]
    store: Store
    uploads: Uploads

    @property
    def main(self) -> list[Field]:
        return [self._field(name) for name in main_options(self.flow.parameters)]

    @property
    def further(self) -> list[Field]:
        return [self._field(name) for name in further_options(self.flow.parameters)]

    @property
    def given(self) -> list[Field]:
        return [field for field in [*self.main, *self.further] if field.is_given]

    def _field(self, name: str) -> Field:
        option = self.flow.parameters.model_fields[name]
        return Field(name, option, self.entered.get(name, "").strip(), self.entered.get(f"{name}.files", ""))

    @cached_property
    def _recent_runs(self) -> list[StoredRun]:
        return list(itertools.islice(newest_first(self.store, Selection()), RUNS_SEARCHED))

    def runs_for(self, field: Field) -> list[StoredRun]:
        """The recent runs that can stand in for the option's files."""
        if not (groups := set(parameters.groups_taken(field.option))):
            return []
        return [run for run in self._recent_runs if groups & set(run.attributes["groups"])]

    def values(self) -> dict[str, Any]:
        """The options that were given. No text that a user typed becomes a file option's path."""
        return {field.name: self._value(field) for field in self.given}

    def _value(self, field: Field) -> Any:
        flag = parameters.option_name(field.name)
        many = parameters.takes_many(field.option)
        if field.text and field.bundle:
            raise InputError(f"{flag} has both uploaded files and {field.text}; clear one of them")
        if field.bundle and field.takes_upload:
            values = self.uploads.paths(field.bundle, flag, many=many)
        elif field.names_files:
            if field.text not in self.store.run_ids():
                raise InputError(f"{flag} takes uploaded files, or a run of this store; choose one")
            values = [RUN_PREFIX + field.text]
        elif "/" in field.text and names_a_run(field.text):
            raise InputError(f"{flag} takes a run of this store; give its id")
        else:
            values = [part.strip() for part in field.text.split(",")] if many else [field.text]
        return values if many else values[0]
