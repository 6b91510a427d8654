"""Building blocks of parameter models. One model gives both the options and the Prefect UI form."""

import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic.fields import FieldInfo

from driftline.errors import InputError
from driftline.ingest.options import ReadOptions
from driftline.ingest.sources import is_url, public_url

LEAST_SIZE = 1e-100
GREATEST_SIZE = 1e100
"""A number between these sizes can be squared without overflow or underflow."""


class FileMarker:
    """Marks a parameter as naming files, so that a sweep over it expands folders and globs."""


class WordOrFile:
    """Marks a text parameter that may also name a file, so that the site offers an upload for it."""


@dataclass(frozen=True)
class FromRun:
    """Marks a file parameter that also takes a stored run, if that has one of these groups."""

    groups: tuple[str, ...]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _split(value: Any) -> Any:
    """The value as a list, with any text cut at its commas."""
    parts = []
    for item in _listed(value):
        parts += [part.strip() for part in item.split(",")] if isinstance(item, str) else [item]
    return parts


File = Annotated[str, BeforeValidator(str), FileMarker()]
"""A path, glob or URL that names one file."""
Files = Annotated[list[File], BeforeValidator(_listed), FileMarker()]
"""Paths, folders, globs or URLs."""
Numbers = Annotated[list[float], BeforeValidator(_split)]
"""A list, or comma-separated text."""
Integers = Annotated[list[int], BeforeValidator(_split)]
Names = Annotated[list[str], BeforeValidator(_split)]


class Parameters(BaseModel):
    """Base of every flow's parameters: a pydantic model that is frozen, finite and free of unknown names.

    Each field becomes an option of `driftline run`, and a field of the form in the Prefect UI.
    Its `description` is the help text of both.

    Example:
        >>> class Options(Parameters):
        ...     share: float = Field(0.9, gt=0, le=1, description="Share of the days to cover.")
        >>> Options(share="0.8").share
        0.8
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    main_options: ClassVar[tuple[str, ...]] = ()
    """The few options that the forms show first. It is not inherited; see `forms.main_options`."""
    any_size: ClassVar[tuple[str, ...]] = ()
    """Options whose method scales them itself, so that no size overflows."""

    @field_validator("*")
    @classmethod
    def _safe_to_square(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name in cls.any_size:
            return value
        sizes = [abs(number) for number in _listed(value) if isinstance(number, int | float) and number]
        if any(not LEAST_SIZE <= size <= GREATEST_SIZE for size in sizes):
            raise ValueError("its size is outside 1e-100 to 1e100; use another unit")
        return value

    def settled_by(self, option: str, run_id: str, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """The options that are fixed because `option` names a stored run, whose parameters are `earlier`.

        A subclass raises `InputError` here if the user asked for something that the run cannot give.
        """
        return {}


class TableParameters(Parameters):
    """Base for flows that read tables."""

    encoding: str | None = Field(None, description="Text encoding of the files, such as cp1252.")
    separator: str | None = Field(None, description="Column separator: one character, 'tab' or 'space'.")
    decimal: Literal["point", "comma"] | None = Field(None, description="Decimal mark of the numbers.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date such as 01/02/2024."
    )
    sheet: str | None = Field(None, description="Sheet of a workbook.")

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(self.encoding, self.separator, self.decimal, self.date_order, self.sheet)


def option_name(field: str) -> str:
    """The field as it is typed on the command line."""
    return "--" + field.replace("_", "-")


def holds(annotation: Any, test: Callable[[Any], bool]) -> bool:
    """Whether `test` is true of the annotation or of anything nested in it."""
    return test(annotation) or any(holds(inner, test) for inner in get_args(annotation))


def takes_many(field: FieldInfo) -> bool:
    """Whether the option takes a list."""
    return holds(field.annotation, lambda part: get_origin(part) is list)


def names_files(field: FieldInfo) -> bool:
    """Whether the option is a `File` or `Files`."""
    return any(isinstance(marker, FileMarker) for marker in _markers(field))


def choices_of(annotation: Any) -> list[str]:
    """The values of an option that takes one of a few; else none."""
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for inner in get_args(annotation) for choice in choices_of(inner)]


def is_flag(field: FieldInfo) -> bool:
    """Whether the option is on or off."""
    return field.annotation in (bool, bool | None)


def default_text(field: FieldInfo) -> str:
    """The default as a user would type it; empty where there is none."""
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if is_flag(field):
        return "on" if default else ""
    if isinstance(default, list | tuple):
        return ",".join(map(str, default))
    return "" if default is None else str(default)


def may_name_a_file(field: FieldInfo) -> bool:
    """Whether the option takes a word or a file."""
    return any(isinstance(marker, WordOrFile) for marker in _markers(field))


def groups_taken(field: FieldInfo) -> tuple[str, ...]:
    """The groups of a stored run that the option can take in place of files."""
    return next((marker.groups for marker in _markers(field) if isinstance(marker, FromRun)), ())


def _markers(field: FieldInfo) -> Iterator[Any]:
    """The field's metadata, and all that is nested in its annotation."""
    waiting = [field.annotation, *field.metadata]
    while waiting:
        part = waiting.pop()
        yield part
        waiting += get_args(part)


def file_locations(parameters: Parameters) -> dict[str, list[str]]:
    """What each file option names. Options that were not given are left out."""
    fields = type(parameters).model_fields
    return {name: list(_listed(value)) for name, value in parameters if value and names_files(fields[name])}


def validate(model: type[Parameters], values: Mapping[str, Any]) -> Parameters:
    """The parameters, or one error that names each bad option."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problems = dict.fromkeys(_describe(model, problem) for problem in error.errors())
        raise InputError("; ".join(problems)) from None


def _describe(model: type[Parameters], problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors, worded with the option as it is typed."""
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if not problem["loc"]:
        return str(message)  # It concerns several options, and names them itself.
    name = str(problem["loc"][0])
    option = option_name(name)
    if problem["type"] == "missing" and len(problem["loc"]) == 1:
        meaning = (model.model_fields[name].description or "").removesuffix(".")
        return f"{option} is required ({_mid_sentence(meaning)})" if meaning else f"{option} is required"
    if problem["type"] == "extra_forbidden":
        return f"{option} is not an option of this flow"
    return f"{option} {reprlib.repr(problem['input'])}: {_mid_sentence(message)}"


def _mid_sentence(text: str) -> str:
    """The text with a small first letter, unless it starts with an abbreviation such as CSV."""
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


def recorded(parameters: Parameters) -> dict[str, Any]:
    """The parameters as a run stores them: JSON values, and no secrets in addresses."""
    return {name: without_secrets(value) for name, value in parameters.model_dump(mode="json").items()}


def without_secrets(value: Any) -> Any:
    """`value`, with the password and the query taken out of any address."""
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return public_url(value) if isinstance(value, str) and is_url(value) else value


def ordered_fields(model: type[Parameters]) -> dict[str, FieldInfo]:
    """The model's fields with the input files first and the rarely needed reading options last."""
    fields = model.model_fields

    def rank(name: str) -> int:
        if names_files(fields[name]):
            return 0
        return 2 if name in TableParameters.model_fields else 1

    return {name: fields[name] for name in sorted(fields, key=rank)}
