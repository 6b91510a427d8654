"""The named groups of a pattern over a whole column of text."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftline.ingest.tables._cells import flags

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")


class Shapes:
    """A column's cells with every digit made 0. A million dates have only a few shapes."""

    def __init__(self, cells: pa.Array) -> None:
        validity, offsets, data = cells.buffers()
        content = data.to_pybytes() if data else b""
        buffers = [validity, offsets, pa.py_buffer(content.translate(_DIGITS_TO_ZERO))]
        zeroed = pa.Array.from_buffers(pa.string(), len(cells), buffers, offset=cells.offset)
        encoded = pc.dictionary_encode(zeroed, null_encoding="encode")
        self.cells = cells
        self.distinct = encoded.dictionary
        self.codes = encoded.indices.to_numpy().astype(np.intp)
        self.bytes = np.frombuffer(content, np.uint8)
        self.starts = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells)].astype(np.intp)

    def match(self, pattern: str) -> np.ndarray:
        return flags(pc.match_substring_regex(self.distinct, pattern))[self.codes]


class Parts:
    """The groups of a pattern in each cell. It is matched once a shape, so it must treat all digits alike."""

    def __init__(self, shapes: Shapes, pattern: str) -> None:
        self._shapes = shapes
        self._pattern = pattern
        self._groups = pc.extract_regex(shapes.distinct, pattern)
        self._spans = pc.extract_regex_span(shapes.distinct, pattern)
        self.matched = flags(self._groups.is_valid())[shapes.codes]

    def _text(self, group: str) -> pa.Array:
        return pc.struct_field(self._groups, group).fill_null("")

    def words(self, group: str) -> set[str]:
        return set(self._text(group).to_pylist()) - {""}

    def equals(self, group: str, word: str) -> np.ndarray:
        return flags(pc.equal(self._text(group), word))[self._shapes.codes]

    def length(self, group: str) -> np.ndarray:
        return pc.binary_length(self._text(group)).to_numpy()[self._shapes.codes]

    def looked_up(self, group: str, values: Mapping[str, float]) -> np.ndarray:
        """The value of the group's word, or NaN."""
        by_shape = np.array([values.get(word, np.nan) for word in self._text(group).to_pylist()])
        return by_shape[self._shapes.codes]

    def number(self, group: str, default: float = np.nan) -> np.ndarray:
        """The group as a number; `default` where it is absent or a word."""
        shapes = self._shapes
        words = self._text(group).to_pylist()
        widths = np.array([len(word) if word.startswith(("0", ".")) else 0 for word in words], np.intp)
        if not widths.any():
            return np.full(len(shapes.codes), default, float)
        width = widths[shapes.codes]
        if any(size > 4 or (size and word.strip("0")) for word, size in zip(words, widths, strict=True)):
            text = pc.struct_field(pc.extract_regex(shapes.cells, self._pattern), group)
            text = pc.if_else(width > 0, pc.replace_substring(text, ",", "."), None)
            return pc.cast(text, pa.float64()).fill_null(default).to_numpy()
        # Whole numbers of up to four digits are read straight from the bytes, where their shape has them.
        spans = pc.struct_field(self._spans, group).to_pylist()
        at = shapes.starts + np.array([span[0] if span else 0 for span in spans])[shapes.codes]
        value = np.zeros(len(at), np.int16)
        for place in range(widths.max()):
            digit = shapes.bytes.take(at + place, mode="clip") - ord("0")
            value = np.where(place < width, 10 * value + digit, value)
        return np.where(width > 0, value, float(default))
