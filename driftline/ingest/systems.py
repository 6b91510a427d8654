"""Linear systems from files: the matrices of a first-order method, and the coefficients of a plant."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from driftline.errors import InputError
from driftline.ingest.account import Account, record
from driftline.ingest.findings import Findings
from driftline.ingest.options import DETECT, ReadOptions
from driftline.ingest.tables import Table, name_key, read_matrix, read_table, shape_text
from driftline.ingest.text import first_bytes, read_text
from driftline.methods.robust_tracking.model import MAX_LAG, Model

MAX_BYTES = 2**23
_OFFSETS = ("output_offset", "input_offset")
_MODEL_ROLES = {
    "a": "coefficients of the output",
    "b": "coefficients of the input",
    "output_offset": "the output's operating point",
    "input_offset": "the input's operating point",
}


def read_method(path: Path, options: ReadOptions = DETECT) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C from a JSON object, or from a table that holds the block matrix [[A, B], [C, 0]].

    For a method that changes, the table holds one block under another for the steps 0 to N. Of the last,
    only C counts.
    """
    if _is_json(path):
        fields = _json_arrays(path, options, ("A", "B", "C"))
        return fields["A"], fields["B"], fields["C"]
    table = read_matrix(path, options)
    size = table.shape[1]
    if size < 2 or len(table) % size:
        raise InputError(
            f"{path.name} has {len(table)} rows of {size} numbers; give the square matrix [[A, B], [C, 0]], "
            'one such matrix under another for each step, or JSON with "A", "B" and "C"'
        )
    blocks = table.reshape(-1, size, size)
    if (direct := blocks[:, -1, -1]).any():
        row = (np.flatnonzero(direct)[0] + 1) * size
        raise InputError(
            f"{path.name}: row {row} of the numbers is C, so it must end in 0; give [[A, B], [C, 0]]"
        )
    moves = blocks[:-1] if len(blocks) > 1 else blocks
    return moves[:, :-1, :-1], moves[:, :-1, -1], blocks[:, -1, :-1]


def read_model(path: Path, options: ReadOptions = DETECT) -> Model:
    """A plant model from a JSON object, or from a table with the columns a and b and a row for each lag."""
    if _is_json(path):
        fields = _json_arrays(path, options, ("a", "b"), _OFFSETS)
    else:
        fields = _model_columns(read_table(path, options, expect=("a", "b", "lag")))
    if wrong := [name for name in _OFFSETS if name in fields and len(np.unique(fields[name])) != 1]:
        raise InputError(f"{path.name}: {wrong[0]} is not one number; give the operating point once")
    offsets = [float(fields[name].flat[0]) if name in fields else 0.0 for name in _OFFSETS]
    try:
        return Model.of(fields["a"], fields["b"], *offsets)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _model_columns(table: Table) -> dict[str, np.ndarray]:
    lag = table.find("lag", "delay")
    lags = table.numbers(lag) if lag else np.arange(len(table), dtype=float)
    fields = {name: _coefficients(table, table.require(name), lags) for name in "ab"}
    repeated = np.ones(len(lags), bool)
    repeated[np.unique(lags, return_index=True)[1]] = False
    if (bad := repeated | (lags != np.round(lags)) | (lags < 0) | (lags > MAX_LAG)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.where(row)}: the lag is {lags[row]:g}; give each lag once, from 0 to {MAX_LAG}"
        )
    fields = {name: np.bincount(lags.astype(int), values) for name, values in fields.items()}
    for name in _OFFSETS:
        if column := table.find(name):
            values = table.numbers(column, missing="nan")
            fields[name] = values[~np.isnan(values)]
    roles = {table.find(name): _MODEL_ROLES[name] for name in fields}
    account = table.account("the coefficients of one lag", {**roles, lag: "lag"})
    if not lag:
        account.guess("The rows are the lags 0, 1, 2, ...", "no column is named 'lag'", "add that column")
    return fields


def _coefficients(table: Table, column: str, lags: np.ndarray) -> np.ndarray:
    """Cells before the first coefficient and after the last may be empty, since a and b differ in length."""
    values = table.numbers(column, missing="nan")
    missing = np.isnan(values)
    inside = (lags > lags[~missing].min(initial=np.inf)) & (lags < lags[~missing].max(initial=-np.inf))
    if (holes := missing & (inside | (table.text(column) != ""))).any():
        raise InputError(
            f"{table.where(int(holes.argmax()))}: {column!r} has no value; write 0 if that is meant"
        )
    return np.nan_to_num(values)


def _is_json(path: Path) -> bool:
    start = first_bytes(path, 256)
    # Whatever the encoding, only byte-order marks, padding and spaces come before the brace.
    return bool(re.match(rb"[\s\x00\xef\xbb\xbf\xff\xfe]*\{", start)) or ".json" in path.name.lower()


def _json_arrays(
    path: Path, options: ReadOptions, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    known = {name_key(name): name for name in (*required, *optional)}
    wanted = f"give a JSON object with {', '.join(known.values())}"
    findings = Findings({"format": "JSON"})
    text = read_text(path, options, MAX_BYTES, findings)
    try:
        # An object comes as a tuple of pairs, in which a repeated field still shows.
        pairs = json.loads(text, object_pairs_hook=tuple, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON ({error}); {wanted}") from None
    fields = {}
    for key, value in pairs if isinstance(pairs, tuple) else ():
        name = known.get(name_key(key))
        if name is None or name in fields:
            raise InputError(f"{path.name}: the field {key[:40]!r} is unknown or repeated; {wanted}")
        fields[name] = _array(f"{path.name}: {name}", value)
    if missing := [name for name in required if name not in fields]:
        raise InputError(f"{path.name} has no field {missing[0]}; {wanted}")
    account = Account(path.name, "", roles={name: shape_text(array.shape) for name, array in fields.items()})
    findings.follow(account)
    record(account)
    return fields


def _array(what: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths; give a full matrix") from None
    if array.dtype.kind != "f" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} is empty or holds something other than finite numbers; give numbers only")
    return array
