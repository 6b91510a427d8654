"""Digests of source code, which keep cached results and compiled kernels from outliving their code.

A digest follows what the code says and not where it lies: paths play no part, and neither does the
module from which a package imports one of its own names.
"""

import ast
import contextlib
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

SOURCE_SUFFIXES = (".py", ".cu")
_IMPORT = re.compile(r"(?:^|[:;])[ \t]*((?:from +[\w.]+ +)?import\b *(?:\([^)]*\)|(?:\\\n|.)*))", re.M)


def digest_of(files: Iterable[Path]) -> str:
    """One digest of the files' content, whatever their names and order."""
    each = {_file_digest(file, _stamp(file)) for file in files if file.stat().st_size}
    return hashlib.sha256("".join(sorted(each)).encode()).hexdigest()[:16]


def source_files(folder: Path) -> Iterator[Path]:
    """Every source file in `folder` and below it."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name.isidentifier() and name != "__pycache__"]
        yield from (Path(parent, name) for name in names if name.endswith(SOURCE_SUFFIXES))


def top_package(file: Path) -> Path | None:
    """The folder of the outermost package that holds `file`; None for a script or a lone module."""
    return _top_package_at(file.parent)


@cache
def _top_package_at(folder: Path) -> Path | None:
    if folder == folder.parent or not (folder / "__init__.py").is_file():
        return None
    return _top_package_at(folder.parent) or folder


def with_imports(file: Path) -> set[Path]:
    """`file` and all that it imports, at any depth, from its own package or from beside it."""
    found = {file}
    waiting = [file]
    while waiting:
        current = waiting.pop()
        new = set(_imported_files(current, _stamp(current))) - found
        found |= new
        waiting += new
    return found


def _stamp(file: Path) -> tuple[int, int]:
    """What tells that a file was edited while this process ran."""
    status = file.stat()
    return status.st_mtime_ns, status.st_size


@cache
def _file_digest(file: Path, stamp: tuple[int, int]) -> str:
    content = b"\n" + file.read_bytes().replace(b"\r\n", b"\n")
    if package := top_package(file):
        own_import = rb"\n *from (?:%b\b|\.)[\w.]* import (\([^)]*\)|.*)(?=\n)" % package.name.encode()
        parts = re.split(own_import, content)
        names = {name.strip() for name in re.split(b"[(),]", b",".join(parts[1::2]))}
        content = b"".join(parts[::2]) + b" ".join(sorted(names - {b""}))
    return hashlib.sha256(content).hexdigest()


@cache
def _imported_files(file: Path, stamp: tuple[int, int]) -> list[Path]:
    root = (top_package(file) or file).parent
    modules: list[Path] = []
    for node in _import_statements(file.read_text(encoding="utf-8", errors="replace")):
        if isinstance(node, ast.Import):
            modules += [root.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.parents[node.level - 1] if node.level else root
            source = start.joinpath(*(node.module or "").split("."))
            for alias in node.names:
                # The name is a module of that package, or else something that `source` defines.
                modules.append(source / alias.name if _file_of(source / alias.name) else source)
    return [found for module in modules if (found := _file_of(module))]


def _import_statements(source: str) -> Iterator[ast.stmt]:
    """Only the statements are parsed: the syntax trees of whole files took a twentieth of a small run."""
    for statement in _IMPORT.findall(source):
        with contextlib.suppress(SyntaxError):  # A line of prose may begin as an import does.
            yield from ast.parse(statement).body


def _file_of(module: Path) -> Path | None:
    candidates = (module.with_name(f"{module.name}.py"), module / "__init__.py")
    return next((file for file in candidates if file.is_file()), None)
