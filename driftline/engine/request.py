"""A request: the flow to run and its checked parameters, before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from driftline.engine.batch import Item, Sweep
from driftline.engine.earlier import with_runs_found
from driftline.engine.flow import Flow
from driftline.engine.parameters import Parameters, file_locations, recorded, validate, without_secrets
from driftline.engine.values import plain_value
from driftline.ingest.objects import HeldFiles
from driftline.ingest.sources import is_url, local_files
from driftline.storage import datasets
from driftline.storage.store import Store, names_a_run


@dataclass(frozen=True)
class Request:
    """What to run: a flow with one set of parameters, or with the items of a sweep."""

    flow: Flow
    parameters: Parameters | None
    """None for a sweep, whose items have their own."""
    fixed: Mapping[str, Any]
    """The values that were given, apart from the swept ones."""
    held: HeldFiles
    """The tables and graphs that were given in place of files."""
    sweep: Sweep | None = None
    items: Sequence[Item] = ()
    report: bool = True
    marks: Mapping[str, Any] = field(default_factory=dict)
    """Further attributes of the run, such as the schedule that asked for it."""

    @classmethod
    def of(
        cls,
        flow: Flow,
        values: Mapping[str, Any] | Parameters,
        sweep: Mapping[str, Any] | None = None,
        paired: bool = False,
        report: bool = True,
    ) -> "Request":
        """Check what a user gave. An option that cannot be used raises `InputError`."""
        if isinstance(values, Parameters):
            values = values.model_dump(exclude_unset=True)
        held = HeldFiles()
        fields = flow.parameters.model_fields
        fixed = {name: plain_value(name, fields.get(name), value, held) for name, value in values.items()}
        if not sweep:
            return cls(flow, validate(flow.parameters, fixed), fixed, held, report=report)
        grid = Sweep.of(flow, sweep, paired, held)
        return cls(flow, None, fixed, held, grid, grid.items(flow, fixed), report)

    def marked(self, **marks: Any) -> "Request":
        """The same request, whose run gets these attributes too."""
        return replace(self, marks={**self.marks, **marks})

    def with_inputs_found(self, store: Store) -> "Request":
        """The request with its stored runs looked up. A missing file or run raises `InputError`.

        Call it before a server or a worker is started. The items of a sweep are checked when they run, so
        that a missing input fails that item alone.
        """
        if self.parameters is None:
            return self
        for locations in file_locations(self.parameters).values():
            for location in locations:
                if not (is_url(location) or names_a_run(location) or location in self.held):
                    local_files(location)  # It raises if there is none.
        return replace(self, parameters=with_runs_found(self.parameters, store))

    def shown_parameters(self) -> dict[str, Any]:
        """The parameters as the run and the Prefect UI record them."""
        if self.parameters is not None:
            return recorded(self.parameters)
        return {name: without_secrets(value) for name, value in datasets.plain(self.fixed).items()}
