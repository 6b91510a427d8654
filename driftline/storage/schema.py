"""Declarations of stored variables. They feed validation, Zarr attributes, export and the docs."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Variable:
    """The declaration of one stored variable.

    Attributes:
        name: Its name in the dataset.
        dims: Its dimensions in stored order, separated by spaces. Empty for a single value.
        meaning: What it holds, in a few words.
        unit: Its unit, if it has one.
        optional: Whether a run may lack it.
        label: On export, join it to every table that has its dimensions, as an edge's `tail` is.
        sparse: On export, give it a table of its own without the zeros.
        exported: False for what only a later run can use, such as a checksum.

    Example:
        >>> Variable("used", "time part", "parts used", unit="parts").dims.split()
        ['time', 'part']
    """

    name: str
    dims: str
    meaning: str
    unit: str = ""
    optional: bool = False
    label: bool = False
    sparse: bool = False
    exported: bool = True


@dataclass(frozen=True)
class Group:
    """The declaration of one dataset of a run.

    Attributes:
        name: The key under which the recipe returns the dataset.
        meaning: What it holds, in a sentence.
        variables: All its variables, coordinates included.

    Example:
        >>> plan = Group("plan", "What to keep.", (Variable("stock", "", "parts to keep", "parts"),))
        >>> plan.describe(xr.Dataset({"stock": 40}))["stock"].attrs
        {'long_name': 'parts to keep', 'unit': 'parts'}
    """

    name: str
    meaning: str
    variables: tuple[Variable, ...]

    def describe(self, dataset: xr.Dataset) -> xr.Dataset:
        """Check `dataset` against the declaration and return it with meanings and units attached."""
        declared = {variable.name: variable for variable in self.variables}
        present = {str(name) for name in dataset.variables}
        if extra := present - declared.keys():
            raise ValueError(f"group {self.name!r} holds undeclared variables {sorted(extra)}")
        if missing := {name for name, v in declared.items() if not v.optional} - present:
            raise ValueError(f"group {self.name!r} lacks the variables {sorted(missing)}")
        dataset = dataset.copy()
        for name in present:
            variable = declared[name]
            array = dataset.variables[name]
            if array.dims != tuple(variable.dims.split()):
                raise ValueError(f"{self.name}/{name} has dimensions {array.dims}, not ({variable.dims})")
            # The attribute is "unit": xarray would decode "units" such as "seconds" into times.
            unit = {"unit": variable.unit} if variable.unit else {}
            array.attrs = {"long_name": variable.meaning, **unit, **array.attrs}
        return dataset
