"""One key for all the source that can end up in compiled code."""

import ast
import re
from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(rb"^\s*(from|import) .*\b(compiling|kernel_cache)\b", re.MULTILINE)


def source_key(package: Path = _PACKAGE) -> str:
    """A digest of the files that import `compiling` or `kernel_cache`, and all that they import.

    A kernel takes in the kernels that it calls, the constants that it reads, and the methods of
    its arguments. All of those are in such a file.
    """
    # An editor's lock file, such as .#name.py, may be a link to nowhere.
    files = {path: path.read_bytes() for path in package.rglob("[!.]*.py")}
    waiting = [path for path, source in files.items() if _COMPILES.search(source)]
    used = set(waiting)
    while waiting:
        path = waiting.pop()
        found = (_imported(path, files[path]) & files.keys()) - used
        used |= found
        waiting += found
    listing = sorted((path.relative_to(package).as_posix(), files[path]) for path in used)
    return sha256(repr(listing).encode()).hexdigest()[:16]


@cache
def _imported(path: Path, source: bytes) -> set[Path]:
    """The files that a module's relative imports could mean."""
    found = set()
    for node in ast.parse(source, path).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            origin = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for module in (origin, *(origin / alias.name for alias in node.names)):
                found |= {module.with_suffix(".py"), module / "__init__.py"}
    return found
