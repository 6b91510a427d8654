"""One array from a table, npy, npz or Zarr. Shape and type are checked first; nothing is unpickled."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, record
from driftline.ingest.limits import refuse_above
from driftline.ingest.options import ReadOptions
from driftline.ingest.packing import is_folder_of_parts
from driftline.ingest.tables import read_matrix, shape_text

MAX_CELLS = 25_000_000
# Zarr can name any codec, the pickle codec among them. These only move and compress bytes.
_PLAIN_CODECS = {
    "bytes",
    "transpose",
    "sharding_indexed",
    "crc32c",
    "blosc",
    "zstd",
    "gzip",
    "zlib",
    "lz4",
    "bz2",
    "shuffle",
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    SyntaxError,
    RuntimeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_array(path: Path, member: str | None, options: ReadOptions) -> np.ndarray:
    """A 2-D float array; a vector becomes one row."""
    is_store = path.is_dir() and not is_folder_of_parts(path)
    try:
        array = _from_zarr(path, member) if is_store else _from_numpy(path, member)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path.name} is cut short or damaged ({error}); save it again") from None
    if array is None:
        array = read_matrix(path, options)
        _check(path.name, array.shape, array.dtype)
    else:
        facts = {"format": "Zarr" if path.is_dir() else "NumPy", "holding": shape_text(array.shape)}
        record(Account(f"{path.name}#{member}" if member else path.name, "", facts=facts))
    return np.atleast_2d(np.asarray(array, dtype=float))


def _from_numpy(path: Path, member: str | None) -> np.ndarray | None:
    """None for a file that is not NumPy's."""
    if path.is_dir():
        return None
    with path.open("rb") as file:
        if file.peek(6).startswith(b"\x93NUMPY"):
            return _from_npy(path.name, file)
        if path.suffix.lower() == ".npy":
            raise InputError(f"{path.name} is not a NumPy array file; write it with numpy.save")
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(file) as archive:
                names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
                with archive.open(f"{_choose(path.name, names, member)}.npy") as stream:
                    return _from_npy(path.name, stream)
    return None


def _from_npy(name: str, stream: IO[bytes]) -> np.ndarray:
    version = np.lib.format.read_magic(stream)
    read_header = (
        np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    _check(name, shape, dtype)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _from_zarr(path: Path, member: str | None) -> Any:
    import zarr

    try:
        node: Any = zarr.open(path, mode="r")
        if isinstance(node, zarr.Group):
            arrays = {name: a for name, a in node.members(max_depth=None) if isinstance(a, zarr.Array)}
            node = arrays[_choose(path.name, sorted(arrays), member)]
    except (KeyError, TypeError) as error:
        raise InputError(f"{path.name} has unreadable Zarr metadata ({error}); save it again") from None
    _check(path.name, node.shape, node.dtype)
    _check(path.name, node.shards or node.chunks, node.dtype)  # A chunk may be far larger than its array.
    metadata = node.metadata.to_dict()
    used = set(_codec_names([metadata.get(key) for key in ("codecs", "filters", "compressor")]))
    if unknown := used - _PLAIN_CODECS:
        raise InputError(
            f"{path.name} uses the codec {min(unknown)}, which is not read; save it with the defaults"
        )
    return node[...]


def _codec_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (str(value[key]).removeprefix("numcodecs.") for key in ("id", "name") if key in value)
        value = list(value.values())
    if isinstance(value, list | tuple):
        for inner in value:
            yield from _codec_names(inner)


def _choose(file: str, names: Sequence[str], member: str | None) -> str:
    if member is None and len(names) == 1:
        return names[0]
    if member is None or member not in names:
        raise InputError(f"{file} holds the arrays {list(names[:20])}; name one, as in {file}#NAME")
    return member


def _check(name: str, shape: Sequence[int], dtype: np.dtype) -> None:
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds values of type {dtype}; save an array of real numbers")
    if len(shape) > 2:
        raise InputError(f"{name} has the shape {tuple(shape)}; save a matrix or a vector")
    refuse_above(f"the number of cells of {name}", math.prod(shape), MAX_CELLS, "split the problem")
