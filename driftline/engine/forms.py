"""Which options a form shows first, and the models from which Prefect's UI makes its form."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, WithJsonSchema

from driftline.engine.parameters import Parameters, TableParameters, default_text, names_files, ordered_fields
from driftline.errors import InputError

MAIN_SETTINGS = 4
"""How many options a flow without `main_options` shows first, beside its files and its required ones."""
_RARELY_SET = re.compile(r"seed|continue_from|device|max_iterations|.*_(columns?|values|unit)")

JsonObject = Annotated[
    dict[str, Any] | None, WithJsonSchema({"if": {"type": "null"}, "else": {"type": "object"}})
]
"""A dict or None. Prefect's form has a field for JSON only where the schema has no plain `type`."""


def main_options(model: type[Parameters]) -> list[str]:
    """The options that most runs need: the required ones, and those in the class's own `main_options`.

    Without that attribute they are the files, and the first few others that the class itself declares.
    """
    fields = ordered_fields(model)
    chosen = list(vars(model).get("main_options", ()))
    if unknown := [name for name in chosen if name not in fields]:
        raise InputError(f"{model.__name__}.main_options has {unknown[0]!r}, which is not one of its options")
    if not chosen:
        chosen = [name for name, field in fields.items() if names_files(field)]
        settings = [name for name in _own_first(model) if name not in chosen and not _is_rarely_set(name)]
        chosen += settings[:MAIN_SETTINGS]
    required = [name for name, field in fields.items() if field.is_required()]
    return list(dict.fromkeys([*required, *chosen]))


def _own_first(model: type[Parameters]) -> list[str]:
    """The options by the class that declares them, from the model itself to its furthest base."""
    declared = [name for base in model.__mro__ for name in inspect.get_annotations(base)]
    return [name for name in dict.fromkeys(declared) if name in model.model_fields]


def _is_rarely_set(name: str) -> bool:
    return name in TableParameters.model_fields or _RARELY_SET.fullmatch(name) is not None


def further_options(model: type[Parameters]) -> list[str]:
    """All the options that are not main ones."""
    main = main_options(model)
    return [name for name in ordered_fields(model) if name not in main]


def main_form(model: type[Parameters]) -> type[Parameters]:
    """A model whose form shows the main options. The others stay valid in it, for stored deployments."""

    def lay_out(schema: dict[str, Any]) -> None:
        options = schema["properties"]
        schema["properties"] = _as_fields(options, main_options(model))
        schema["patternProperties"] = {f"^{name}$": options[name] for name in further_options(model)}

    return _with_schema(model, model.__name__, lay_out)


class _NoChanges(BaseModel):  # The empty tab. A docstring would be shown in the form.
    model_config = ConfigDict(extra="forbid", title="Defaults")


def further_form(model: type[Parameters]) -> Any:
    """A type that Prefect's form shows as two tabs: an empty one, and one with the further options."""

    def lay_out(schema: dict[str, Any]) -> None:
        fields = _as_fields(schema["properties"], further_options(model))
        for name, field in fields.items():
            # The form would send a default as if it had been chosen, and it would override `parameters`.
            field.pop("default", None)
            if default := default_text(model.model_fields[name]):
                field["description"] = f"{field.get('description', '')} Default: {default}.".lstrip()
        schema.update(properties=fields, title="Show all")
        schema.pop("required", None)
        schema.pop("description", None)

    return _NoChanges | _with_schema(model, "FurtherOptions", lay_out)


def merged(parameters: Any, further: Mapping[str, Any] | None) -> Any:
    """A flow's parameters with what was entered among the further options."""
    if not further:
        return parameters
    if isinstance(parameters, Parameters):
        parameters = parameters.model_dump(exclude_unset=True)
    return {**parameters, **{name: value for name, value in further.items() if value is not None}}


def _with_schema(model: type[Parameters], name: str, lay_out: Callable[[dict[str, Any]], None]) -> Any:
    """A subclass of the model whose JSON schema is edited by `lay_out`."""
    config = ConfigDict(json_schema_extra=lay_out, defer_build=True)
    return type(name, (model,), {"model_config": config, "__module__": model.__module__})


def _as_fields(options: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """These options in this order, which the UI takes from `position`."""
    return {name: {**_without_none(options[name]), "position": place} for place, name in enumerate(names)}


def _without_none(option: Mapping[str, Any]) -> dict[str, Any]:
    """The schema of an option whose default is None, changed so that the form shows an empty field."""
    if option.get("default", "") is not None:
        return dict(option)
    field = {key: value for key, value in option.items() if key != "default"}
    kinds = [kind for kind in field.get("anyOf", ()) if kind != {"type": "null"}]
    is_one_plain_type = len(kinds) == 1 and "type" in kinds[0] and not kinds[0].keys() & {"enum", "const"}
    if is_one_plain_type:
        del field["anyOf"]
        field |= kinds[0]
    return field
