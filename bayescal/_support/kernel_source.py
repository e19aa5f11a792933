"""Finding the source files that can end up in compiled code, and making a cache key of them.

A kernel takes in the kernels that it calls, the constants that it reads, and the methods of its
arguments. All of those are in a file that defines a kernel, or in one that such a file imports.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path, PurePath
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(
    rb"^\s*@(kernel|brief|hot|inlined|with_kernel_methods)\b|\bloaded_source_key\(", re.MULTILINE
)


class File(NamedTuple):
    content: bytes
    modified: int


Source = dict[PurePath, File]
"""Files by their paths within the package."""


def read_source(package: Path = _PACKAGE) -> Source:
    # An editor's lock file, such as .#name.py, may be a link to nowhere.
    paths = [*package.rglob("[!.]*.py"), *package.rglob("__init__.pyi")]
    return {x.relative_to(package): File(x.read_bytes(), x.stat().st_mtime_ns) for x in paths}


def digest(source: Source) -> str:
    """A key that changes with the files' names and contents, but not with their times."""
    listing = sorted((path.as_posix(), file.content) for path, file in source.items())
    return sha256(repr(listing).encode()).hexdigest()[:16]


def kernel_files(source: Source) -> Source:
    """The files that define kernels or read their key, and all that those import.

    An ``__init__`` that passes a name on is among them, since it says where the name comes from.
    The other names that it offers are not followed.
    """
    waiting = [path for path, file in source.items() if _COMPILES.search(file.content)]
    followed, passed_through = set(waiting), set()
    while waiting:
        path = waiting.pop()
        for each in _imports(path, source[path].content):
            for found, is_followed in _origins(each.module, each.name, source):
                if not is_followed:
                    passed_through.add(found)
                elif found not in followed:
                    followed.add(found)
                    waiting.append(found)
    return {path: source[path] for path in followed | passed_through}


class _Import(NamedTuple):
    """``from module import name as alias``."""

    module: PurePath
    name: str
    alias: str


@cache
def _imports(path: PurePath, content: bytes) -> list[_Import]:
    """A file's relative imports, wherever in it they are. The package has no other kind."""
    return [
        _Import(
            path.parents[node.level - 1].joinpath(*(node.module or "").split(".")),
            each.name,
            each.asname or each.name,
        )
        for node in _statements(ast.parse(content, str(path)))
        if isinstance(node, ast.ImportFrom) and node.level
        for each in node.names
    ]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like ``ast.walk``, but quicker, as it does not enter expressions."""
    for block in ("body", "orelse", "handlers", "finalbody", "cases"):
        for child in getattr(node, block, ()):
            yield child
            yield from _statements(child)


def _origins(module: PurePath, name: str, source: Source) -> Iterator[tuple[PurePath, bool]]:
    """The files that an imported name comes from, and whether their own imports matter too."""
    plain = [PurePath(f"{module}.py"), module / f"{name}.py", *_init_files(module / name)]
    found = [path for path in plain if path in source]
    yield from ((path, True) for path in found)
    entries = [path for path in _init_files(module) if path in source]
    offers = [
        x for path in entries for x in _imports(path, source[path].content) if x.alias == name
    ]
    # Any other name is defined in the __init__ itself, and may rest on all that it imports.
    yield from ((path, not (found or offers)) for path in entries)
    for offer in offers:
        if (offer.module, offer.name) != (module, name):
            yield from _origins(offer.module, offer.name, source)


def _init_files(folder: PurePath) -> list[PurePath]:
    return [folder / "__init__.py", folder / "__init__.pyi"]
