"""One key for all the source that can end up in compiled code."""

import ast
import re
from collections.abc import Iterator, Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(
    rb"^\s*@(kernel|brief|hot|inlined|with_kernel_methods)$|\bloaded_source_key\(", re.MULTILINE
)


def source_key(package: Path = _PACKAGE) -> str:
    """A digest of the files that define kernels or read the key, and of all that they import.

    A kernel takes in the kernels that it calls, the constants that it reads, and the methods of
    its arguments. All of those are in such a file.
    """
    # An editor's lock file, such as .#name.py, may be a link to nowhere.
    paths = [*package.rglob("[!.]*.py"), *package.rglob("__init__.pyi")]
    files = {path: path.read_bytes() for path in paths}
    waiting = [path for path, source in files.items() if _COMPILES.search(source)]
    used = set(waiting)
    while waiting:
        path = waiting.pop()
        for origin, name in _imports(path, files[path]):
            found = set(_defining_files(origin, name, files)) - used
            used |= found
            waiting += found
    listing = sorted((path.relative_to(package).as_posix(), files[path]) for path in used)
    return sha256(repr(listing).encode()).hexdigest()[:16]


@cache
def _imports(path: Path, source: bytes) -> list[tuple[Path, str]]:
    """The relative imports at the top of a module: where each name is taken from, and the name."""
    return [
        (path.parents[node.level - 1].joinpath(*(node.module or "").split(".")), alias.name)
        for node in ast.parse(source, path).body
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    ]


def _defining_files(origin: Path, name: str, files: Mapping[Path, bytes]) -> Iterator[Path]:
    """Where an imported name comes from. A package that passes it on brings in nothing else."""
    yield from files.keys() & {origin.with_suffix(".py"), (origin / name).with_suffix(".py")}
    for entry in files.keys() & {origin / "__init__.py", origin / "__init__.pyi"}:
        for deeper, offered in _imports(entry, files[entry]):
            if offered == name and deeper != origin:
                yield from _defining_files(deeper, name, files)
