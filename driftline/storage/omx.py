"""A run's tables between zones as Open Matrix (OMX) files, which planners' programs read."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from driftline.storage.export import slices_by_label

_ZONES = ("origin", "destination")


def export_matrices(tree: xr.DataTree, group: str, folder: Path) -> list[Path]:
    """Write `GROUP.omx`, if the group has tables from every zone to every zone.

    A table with further dimensions is one matrix for each of their labels, as in `time_AM_truck`.
    """
    import h5py

    dataset = tree[group].to_dataset()
    tables = [table for table in dataset.data_vars.values() if table.dims[-2:] == _ZONES]
    if not (tables and np.array_equal(dataset["origin"].values, dataset["destination"].values)):
        return []
    zones = dataset["origin"].values
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{group}.omx"
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones)] * 2, np.int32)
        file.create_group("lookup").create_dataset("zone", data=_lookup(zones))
        data = file.create_group("data")
        for table in tables:
            for name, matrix in slices_by_label(table, _ZONES).items():
                # Readers built on PyTables see only the matrices that are stored in chunks.
                data.create_dataset(
                    name, data=matrix.values, chunks=True, compression="gzip", compression_opts=1
                )
    return [path]


def _lookup(zones: np.ndarray) -> np.ndarray:
    """The zones as integers if all are numbered, since some programs read no other labels; else as text."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", zone) for zone in zones):
        return zones.astype(np.int32)
    return np.array([zone.encode() for zone in zones])
