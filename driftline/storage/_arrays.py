"""Zarr 3 arrays in the one layout that Driftline writes: a regular grid of chunks, compressed by zstd.

A run has a hundred small arrays, and the zarr package spends milliseconds on each, beside a second of
imports. So this module reads and writes their files itself. Tests hold it to what xarray and zarr do.
"""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd

from driftline._lazy import Region, lazy_variable
from driftline.errors import DriftlineError
from driftline.storage import _values
from driftline.storage.files import METADATA, Files, joined

CHUNK_VALUES = 2**19
"""That is 4 MiB of double-precision numbers."""
ZSTD_LEVEL = 1
_KEY_ENCODING = {"name": "default", "configuration": {"separator": "/"}}
_NUMBERS = frozenset(np.dtype(code).name for code in "?bBhHiIqQefdFD")

Index = tuple[int, ...]
"""A chunk's place in its array's grid."""


@dataclass(frozen=True, eq=False)
class StoredArray:
    """One array of a hierarchy, of which only the metadata has been read."""

    files: Files
    name: str
    metadata: Mapping[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the values as they are stored, so that of a time is an integer."""
        kind = self.metadata["data_type"]
        return np.dtype(object if kind == "string" else kind)

    @property
    def has_our_layout(self) -> bool:
        """False for an array that another tool has stored again, for instance with other compression."""
        metadata = self.metadata
        if not isinstance(metadata["data_type"], str) or metadata["data_type"] not in {*_NUMBERS, "string"}:
            return False
        codecs = metadata["codecs"]
        return (
            metadata["chunk_grid"]["name"] == "regular"
            and metadata["chunk_key_encoding"] == _KEY_ENCODING
            and [codec["name"] for codec in codecs[1:]] == ["zstd"]
            and codecs[0] == _serializer(self.dtype)
            and metadata["fill_value"] == _fill_value(self.dtype)
            and len(metadata.get("dimension_names", ())) == len(self.shape)
            and _values.is_ours(metadata["attributes"], self.dtype)
        )

    def variable(self) -> xr.Variable:
        """Text is read now, and anything else when it is used."""
        attributes, dtype = _values.shown(self.metadata["attributes"], self.dtype)
        dims = self.metadata.get("dimension_names", ())
        variable = lazy_variable(dims, self.shape, dtype, self._read_decoded, attributes)
        variable.encoding["source"] = self
        return variable.load() if dtype.kind == "O" else variable

    def chunk_name(self, index: Index) -> str:
        return joined(self.name, "c", *map(str, index))

    def _read_decoded(self, region: Region) -> np.ndarray:
        return _values.decoded(self._read(region), self.metadata["attributes"])

    def _read(self, region: Region) -> np.ndarray:
        values = np.empty([part.stop - part.start for part in region], self.dtype)
        spans = zip(region, self.chunks, strict=True)
        touched = [range(part.start // size, math.ceil(part.stop / size)) for part, size in spans]

        def copy(index: Index) -> None:
            whole = _region_of(index, self.chunks, self.shape)
            common = [
                slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(whole, region, strict=True)
            ]
            values[_within(region, common)] = self._chunk(index)[_within(whole, common)]

        if values.size:
            self.files.each(copy, list(itertools.product(*touched)), heavy=True)
        return values

    def _chunk(self, index: Index) -> np.ndarray:
        content = self.files.read(self.chunk_name(index))
        if content is None:  # Zarr leaves out a chunk that holds nothing but the fill value.
            return np.broadcast_to(_filler(self.dtype), self.chunks)
        try:
            plain = Zstd().decode(content)
            if self.dtype.kind == "O":
                return np.asarray(VLenUTF8().decode(plain)).reshape(self.chunks)
            return np.frombuffer(plain, self.dtype.newbyteorder("<")).reshape(self.chunks)
        except (RuntimeError, ValueError) as error:
            raise DriftlineError(f"{self.files.url}/{self.chunk_name(index)} is damaged: {error}") from None


def write_array(files: Files, name: str, variable: xr.Variable, copy_of: Sequence[StoredArray] = ()) -> None:
    """Store a variable one chunk at a time, so that a lazy one is never in memory whole.

    `copy_of` are stored arrays whose values, joined along the first dimension, are those of the variable.
    Their chunks are shared where they fit, instead of being compressed and written again.
    """
    variable = _values.encoded(variable)
    dtype = variable.dtype
    copy_of = [part for part in copy_of if part.dtype == dtype and "units" not in variable.attrs]
    chunks = copy_of[0].chunks if _worth_sharing(copy_of) else chunks_for(variable.shape)
    metadata = {
        "shape": variable.shape,
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": _KEY_ENCODING,
        "fill_value": _fill_value(dtype),
        "codecs": [
            _serializer(dtype),
            {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}},
        ],
        "attributes": variable.attrs,
        **({"dimension_names": variable.dims} if variable.dims else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    files.write(joined(name, METADATA), json.dumps(metadata).encode())
    target = StoredArray(files, name, metadata)
    stored_already = _same_chunks(target, copy_of)

    def write_chunk(index: Index) -> None:
        if index in stored_already and files.share(target.chunk_name(index), *stored_already[index]):
            return
        values = variable[_region_of(index, chunks, variable.shape)].values
        files.write(target.chunk_name(index), _compressed(values, chunks))

    files.each(write_chunk, _grid(target), heavy=True)


def chunks_for(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Cut the leading dimensions first, so that one window is read without the others."""
    room = CHUNK_VALUES
    chunks = []
    for length in reversed(shape):
        chunks.append(_even_part(length, room))
        room = max(1, room // max(1, length))
    return tuple(reversed(chunks))


def _even_part(length: int, room: int) -> int:
    """A part that fits the room. One that divides the length lets arrays be joined chunk by chunk."""
    fewest = math.ceil(length / room)
    for parts in range(max(fewest, 1), 4 * fewest + 1):
        if length % parts == 0:
            return length // parts
    return max(1, math.ceil(length / max(fewest, 1)))


def _worth_sharing(parts: Sequence[StoredArray]) -> bool:
    """Many small parts are better joined into few chunks, which are quicker to read."""
    return len(parts) == 1 or (bool(parts) and math.prod(parts[0].chunks) >= CHUNK_VALUES // 64)


def _same_chunks(target: StoredArray, parts: Sequence[StoredArray]) -> dict[Index, tuple[Files, str]]:
    """Where one of the parts has each chunk of the target that it has just so."""
    if not target.shape:
        return {(): (parts[0].files, parts[0].chunk_name(()))} if parts else {}
    found = {}
    rows = target.chunks[0]
    first = 0
    for part in parts:
        stop = first + part.shape[0]
        if part.chunks == target.chunks and first % rows == 0:
            for index in _grid(part):
                row = first // rows + index[0]
                if min((row + 1) * rows, target.shape[0]) <= stop:
                    found[row, *index[1:]] = (part.files, part.chunk_name(index))
        first = stop
    return found


def _grid(array: StoredArray) -> list[Index]:
    counts = (math.ceil(length / size) for length, size in zip(array.shape, array.chunks, strict=True))
    return list(itertools.product(*map(range, counts)))


def _region_of(index: Index, chunks: tuple[int, ...], shape: tuple[int, ...]) -> Region:
    places = zip(index, chunks, shape, strict=True)
    return tuple(slice(number * size, min((number + 1) * size, length)) for number, size, length in places)


def _within(outer: Region, inner: Sequence[slice]) -> Region:
    return tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(outer, inner, strict=True))


def _compressed(values: np.ndarray, chunks: tuple[int, ...]) -> bytes:
    if values.shape != chunks:  # Zarr stores a chunk at the array's edge in full.
        padded = np.full(chunks, _filler(values.dtype))
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    if values.dtype.kind == "O":
        plain = VLenUTF8().encode(values.ravel().copy())
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    return bytes(Zstd(ZSTD_LEVEL).encode(plain))


def _serializer(dtype: np.dtype[Any]) -> dict[str, Any]:
    if dtype.kind == "O":
        return {"name": "vlen-utf8", "configuration": {}}
    return (
        {"name": "bytes", "configuration": {"endian": "little"}} if dtype.itemsize > 1 else {"name": "bytes"}
    )


def _fill_value(dtype: np.dtype[Any]) -> Any:
    """What a missing chunk holds, as the metadata write it."""
    return {"O": "", "f": "NaN", "c": [0.0, 0.0], "b": False}.get(dtype.kind, 0)


def _filler(dtype: np.dtype[Any]) -> np.ndarray:
    return np.array({"O": "", "f": np.nan}.get(dtype.kind, 0), dtype)
