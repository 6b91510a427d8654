"""Datasets to and from Zarr, with encodings that keep every value exact."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from driftline.errors import DriftlineError
from driftline.storage._arrays import StoredArray, write_array
from driftline.storage.files import METADATA, Files, files_at, joined

COPY_OF = "copy_of"
"""In a variable's `encoding`, the stored arrays that hold its values already."""
_CONSOLIDATED = "consolidated_metadata"
_INLINE = {"kind": "inline", "must_understand": False}

Nodes = dict[str, dict[str, Any]]
"""The metadata of arrays and groups, by their names below some group. Its own name is empty."""

# Consolidated metadata, which makes a run open in one request, is an extension of Zarr 3.
warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.datetime64 | Path):
        return str(value)
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return value


def write(dataset: xr.Dataset, url: str, group: str | None = None) -> None:
    """Write a new group. Nothing is ever appended: appending through xarray corrupts text and times."""
    files = files_at(url)
    if files.read(joined(group, METADATA)) is not None:
        raise FileExistsError(f"{joined(url, group)} has been written already")
    for name in dataset.variables:
        if not isinstance(name, str) or "/" in name or name in ("", ".", "..", METADATA):
            raise DriftlineError(f"a variable cannot be stored under the name {name!r}; rename it")
    labels = {name: set(array.dims) for name, array in dataset.coords.items() if name not in dataset.dims}
    unused = dict(labels)
    variables = {}
    for name, variable in dataset.variables.items():
        variables[name] = variable = variable.to_base_variable().copy(deep=False)
        variable.attrs = plain(variable.attrs)
        # Each variable names the coordinates that apply to it, and the group names the others.
        applying = [label for label, dims in labels.items() if dims <= set(variable.dims)]
        if applying and name not in dataset.coords:
            variable.attrs["coordinates"] = _listed(applying)
            unused = {label: dims for label, dims in unused.items() if label not in applying}
    set_attributes(url, {**dataset.attrs, **({"coordinates": _listed(unused)} if unused else {})}, group)

    def write_one(name: Any) -> None:
        write_array(files, joined(group, name), variables[name], variables[name].encoding.get(COPY_OF, ()))

    files.each(write_one, list(variables))


def _listed(names: Any) -> str:
    return " ".join(sorted(names))


def consolidate(url: str, group: str | None = None) -> None:
    """Copy the metadata of everything below the group into its own."""
    files = files_at(url)
    nodes = _each_node(files, group or "")
    own = nodes.pop("")
    for node in nodes.values():
        if node["node_type"] == "group":
            node[_CONSOLIDATED] = {**_INLINE, "metadata": {}}
    _put(files, group, {**own, _CONSOLIDATED: {**_INLINE, "metadata": nodes}})


def set_attributes(url: str, attributes: Mapping[Any, Any], group: str | None = None) -> None:
    """Add attributes to a group. It is made if need be, and so are the groups above it."""
    files = files_at(url)
    metadata = _get(files, group)
    if metadata is None:
        metadata = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
        parent = group.rpartition("/")[0] if group else None
        if group and _get(files, parent) is None:
            set_attributes(url, {}, parent)
    _put(files, group, {**metadata, "attributes": {**metadata["attributes"], **plain(attributes)}})


def attributes_of(url: str, group: str | None = None) -> dict[str, Any]:
    """A group's attributes, without opening its arrays."""
    return dict(_existing(files_at(url), group)["attributes"])


def remove_group(url: str, group: str) -> None:
    """Remove a group from a hierarchy that is not yet published, if it is there."""
    files_at(url).remove_all(group)


def _get(files: Files, node: str | None) -> dict[str, Any] | None:
    content = files.read(joined(node, METADATA))
    try:
        return None if content is None else {"attributes": {}, **json.loads(content)}
    except (ValueError, TypeError):
        raise DriftlineError(f"{joined(files.url, node)} is damaged: its metadata cannot be read") from None


def _existing(files: Files, node: str | None) -> dict[str, Any]:
    metadata = _get(files, node)
    if metadata is None:
        raise FileNotFoundError(f"{joined(files.url, node)} holds no Zarr group")
    return metadata


def _put(files: Files, group: str | None, metadata: Mapping[str, Any]) -> None:
    files.write(joined(group, METADATA), json.dumps(metadata).encode())


def _each_node(files: Files, group: str) -> Nodes:
    """Read each node's own file. The order is that of the zarr package: by depth, then by name."""
    own = _existing(files, group)
    names = sorted(files.nodes(group), key=lambda name: (name.count("/"), name.casefold()))
    found = files.each(lambda name: _existing(files, joined(group, name)), names)
    return {"": own, **dict(zip(names, found, strict=True))}


def _nodes(files: Files, group: str) -> Nodes:
    """The group and all below it: from one file if they were consolidated."""
    own = _existing(files, group)
    if own.get(_CONSOLIDATED):
        return {"": own, **own[_CONSOLIDATED]["metadata"]}
    return _each_node(files, group)


def _arrays_by_group(files: Files, top: str, nodes: Nodes) -> dict[str, dict[str, StoredArray]]:
    groups: dict[str, dict[str, StoredArray]] = {
        name: {} for name, node in nodes.items() if node["node_type"] == "group"
    }
    for name, node in nodes.items():
        if node["node_type"] == "array":
            group, _, own_name = name.rpartition("/")
            groups[group][own_name] = StoredArray(files, joined(top, name), {"attributes": {}, **node})
    return groups


def _dataset(url: str, group: str, node: Mapping[str, Any], arrays: Mapping[str, StoredArray]) -> xr.Dataset:
    if not all(array.has_our_layout for array in arrays.values()):
        return _opened_by_xarray(url, group)
    attributes = dict(node.get("attributes", {}))
    labels = str(attributes.pop("coordinates", "")).split()
    for array in arrays.values():
        labels += array.metadata["attributes"].get("coordinates", "").split()
    variables = {name: array.variable() for name, array in arrays.items()}
    coordinates = {name: each for name, each in variables.items() if name in labels or each.dims == (name,)}
    data = {name: each for name, each in variables.items() if name not in coordinates}
    return xr.Dataset(data, coordinates, attributes)


def _opened_by_xarray(url: str, group: str) -> xr.Dataset:
    dataset = xr.open_dataset(url, engine="zarr", group=group or None, chunks=None)
    text = {name: each.astype(object) for name, each in dataset.variables.items() if each.dtype.kind == "T"}
    coordinates = {name: text.pop(name) for name in list(text) if name in dataset.coords}
    return dataset.assign_coords(coordinates).assign(text).drop_encoding()


def open_group(url: str, group: str | None = None) -> xr.Dataset:
    """Read lazily: each variable when it is used."""
    files = files_at(url)
    group = group or ""
    nodes = _nodes(files, group)
    return _dataset(url, group, nodes[""], _arrays_by_group(files, group, nodes)[""])


def open_tree(url: str) -> xr.DataTree:
    """Read a hierarchy lazily."""
    files = files_at(url)
    nodes = _nodes(files, "")
    groups = _arrays_by_group(files, "", nodes)
    return xr.DataTree.from_dict(
        {f"/{name}": _dataset(url, name, nodes[name], arrays) for name, arrays in groups.items()}
    )
