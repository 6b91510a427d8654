"""Demand in the Open Matrix format (OMX): square matrices and their lookups in an HDF5 file."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from driftline.errors import InputError
from driftline.ingest import limits
from driftline.ingest.account import Account, record, some
from driftline.ingest.networks import _classes
from driftline.ingest.networks._columns import text_of
from driftline.ingest.networks._ends import what_ends_are
from driftline.ingest.networks._matrices import MATRIX_ROW, Known, Matrix, numbered_zones
from driftline.ingest.networks._options import DemandOptions
from driftline.ingest.networks._records import Ends, Entries, labels
from driftline.ingest.text import read_content


def _datasets(file: Any, group: str, dimensions: int) -> dict[str, Any]:
    """The arrays of an HDF5 group. Links, and arrays that are kept in other files, are passed over."""
    import h5py

    def own(parent: Any, name: str) -> Any:
        return parent[name] if isinstance(parent.get(name, getlink=True), h5py.HardLink) else None

    folder = own(file, group)
    found = {name: own(folder, name) for name in folder} if isinstance(folder, h5py.Group) else {}
    arrays = {name: array for name, array in found.items() if isinstance(array, h5py.Dataset)}
    return {n: a for n, a in arrays.items() if a.ndim == dimensions and not (a.external or a.is_virtual)}


def _may_be_demand(file: str, matrices: list[str], options: DemandOptions) -> list[str]:
    """The matrices that the user chose, or else all that are not named as skims."""
    wanted = _classes.chosen_among(matrices, options)
    wanted = wanted or [name for name in matrices if not _classes.is_skim(name)]
    if not wanted:
        raise InputError(
            f"{file} seems to hold skims and no demand ({some(matrices)}); choose with --classes NAME"
        )
    return wanted


def _omx_content(
    path: Path, options: DemandOptions
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[str]]:
    """The matrices that may be demand, the lookups that fit them, and the names of all matrices."""
    import h5py

    name = path.name
    try:
        source = path if h5py.is_hdf5(path) else io.BytesIO(read_content(path, limits.TEXT_BYTES))
        with h5py.File(source, "r") as file:
            stored = _datasets(file, "data", 2)
            shapes = {array.shape for array in stored.values()}
            if len(shapes) != 1 or any(rows != columns for rows, columns in shapes):
                raise InputError(f"{name} holds no square matrices of one size under /data; save it as OMX")
            size = shapes.pop()[0]
            wanted = _may_be_demand(name, list(stored), options)
            cells = len(wanted) * size**2
            limits.refuse_above(
                f"{name}: the number of cells", cells, limits.TABLE_CELLS, "choose with --classes"
            )
            matrices = {key: _omx_matrix(stored[key]) for key in wanted}
            lookups = {key: a[()] for key, a in _datasets(file, "lookup", 1).items() if len(a) == size}
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{name} is cut short or damaged ({str(error)[:100]}); save it again") from None
    named = {key: labels(map(_omx_label, values.tolist())) for key, values in lookups.items()}
    return matrices, named, list(stored)


def _omx_matrix(array: Any) -> np.ndarray:
    cells = np.array(array, float)
    absent = array.attrs.get("NA")
    cells[np.isnan(cells) | (cells == absent)] = 0.0
    return cells


def _omx_label(value: object) -> str:
    return text_of(value.decode(errors="replace") if isinstance(value, bytes) else value)


def _omx_lookup(
    file: str, lookups: dict[str, np.ndarray], known: Known, options: DemandOptions
) -> str | None:
    """The lookup that labels the zones: the user's, or the one whose labels the network has."""
    if options.columns:
        role, _, name = options.columns[0].partition("=")
        if role != "origin" or name not in lookups:
            raise InputError(f"{file}: --demand-columns takes origin=LOOKUP, with one of {some(lookups)}")
        return name
    distinct = [name for name, names in lookups.items() if len(set(names)) == len(names)]
    fitting = [name for name in distinct if all(map(known, lookups[name]))] or distinct
    fitting = [name for name in fitting if what_ends_are(name) == "zones"] or fitting
    if len({tuple(lookups[name]) for name in fitting}) > 1:
        raise InputError(
            f"{file}: the zones could be those of the lookup {some(map(repr, fitting))}; choose with "
            f"--demand-columns origin={fitting[0]}"
        )
    return fitting[0] if fitting else None


def read_omx(path: Path, known: Known, places: np.ndarray, options: DemandOptions) -> Entries:
    """The demand in an Open Matrix file, whose matrices may be classes or periods."""
    matrices, lookups, stored = _omx_content(path, options)
    size = len(next(iter(matrices.values())))
    account = Account(path.name, MATRIX_ROW, size, facts={"format": "OMX"})
    record(account)
    lookup = _omx_lookup(path.name, lookups, known, options)
    names = lookups[lookup] if lookup else numbered_zones(path.name, size, places, account)
    layers = _classes.layers_of(matrices, options, account)
    account.roles = {layer.name: "demand" for layer in layers} | ({lookup: "zones"} if lookup else {})
    account.unused = [name for name in (*stored, *lookups) if name not in account.roles]

    parts = [
        Matrix(path.name, names, names, matrices[layer.name], account).entries(known) for layer in layers
    ]
    return _joined(parts, layers, between=what_ends_are(lookup or "") or "zones")


def _joined(parts: list[Entries], layers: list[_classes.Layer], between: str) -> Entries:
    """The entries of all matrices, each with the window and class of its layer."""
    sizes = [len(part.value) for part in parts]
    start = np.concatenate([part.ends.start for part in parts])
    end = np.concatenate([part.ends.end for part in parts])
    ends = Ends(parts[0].ends.names, start, end)
    layer_of = np.repeat(np.arange(len(layers)), sizes)
    return Entries(
        parts[0].file,
        ends,
        np.concatenate([part.value for part in parts]),
        lambda entry: f"matrix {layers[layer_of[entry]].name!r}",
        parts[0].account,
        _classes.split_by_layer([layer.window for layer in layers], sizes),
        _classes.split_by_layer([layer.user_class for layer in layers], sizes),
        between=between,
    )
