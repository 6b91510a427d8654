"""Stored runs given in place of files, as `--trips run:ID`."""

from collections.abc import Sequence

from driftline.engine.parameters import Parameters, file_locations, groups_taken, option_name, takes_many
from driftline.errors import InputError
from driftline.storage.store import RUN_PREFIX, Store, StoredRun, is_batch, names_a_run


def find_earlier(store: Store, reference: str, groups: Sequence[str]) -> StoredRun:
    """The run that `reference` names. `latest` is the last run that has one of the `groups`."""
    name = reference.removeprefix(RUN_PREFIX)
    if name == "latest":
        for run in reversed(store.runs(on_damage=lambda error: None)):
            if set(groups) & set(run.attributes.get("groups", ())):
                return run
    return store.find(name)


def with_runs_found(parameters: Parameters, store: Store) -> Parameters:
    """The parameters with each stored run under its full id, and with the options that the run fixes."""
    for name, locations in file_locations(parameters).items():
        if not any(map(names_a_run, locations)):
            continue
        run = _usable_run(parameters, name, locations, store)
        reference = RUN_PREFIX + (run.id if store.holds(run) else run.path)
        field = type(parameters).model_fields[name]
        changes = parameters.settled_by(name, run.id, run.attributes["parameters"])
        changes[name] = [reference] if takes_many(field) else reference
        parameters = parameters.model_copy(update=changes)
    return parameters


def _usable_run(parameters: Parameters, name: str, locations: Sequence[str], store: Store) -> StoredRun:
    option = option_name(name)
    fields = type(parameters).model_fields
    groups = groups_taken(fields[name])
    if not groups:
        takers = ", ".join(option_name(other) for other, field in fields.items() if groups_taken(field))
        remedy = f"a run can be given to {takers}" if takers else "`driftline export` writes a run as tables"
        raise InputError(f"{option} takes files, not a stored run; {remedy}")
    if len(locations) > 1:
        raise InputError(
            f"{option} takes one stored run, with nothing beside it; ingest all the files in one run, "
            "and give that"
        )
    run = find_earlier(store, locations[0], groups)
    if not set(groups) & set(run.attributes["groups"]):
        what = "a batch" if is_batch(run) else f"a run of {run.flow}"
        wanted = " or ".join(map(repr, groups))
        raise InputError(
            f"{option}: {run.id} is {what} and has no group {wanted}; name the run that ingested the files"
        )
    if run.status == "refused":
        raise InputError(f"{option}: run {run.id} failed its checks and cannot be built on; run it again")
    return run
