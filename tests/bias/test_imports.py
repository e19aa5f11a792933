"""The order of the modules in `bayescal.bias`, and the libraries that each may load."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import bayescal

ROOT = Path(bayescal.__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "bayescal/bias").rglob("*.py")
}


def imported(module, node=None):
    """All that a module imports when it runs, inside functions too."""
    node = node or ast.parse(FILES[module].read_text(encoding="utf-8"))
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
        yield from (origin, *(f"{origin}.{each.name}" for each in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(module, child)


def test_there_is_no_cycle():
    TopologicalSorter({name: set(imported(name)) & FILES.keys() for name in FILES}).prepare()


def test_only_the_back_end_imports_its_libraries():
    for module in FILES:
        libraries = {name.split(".")[0] for name in imported(module)}
        if libraries & {"pymc", "pytensor"}:
            assert module.startswith("bayescal.bias.pymc.models.")
        if libraries & {"nutpie", "arviz", "arviz_stats"}:
            assert module.startswith("bayescal.bias.pymc.")


def test_importing_the_part_loads_none_of_them():
    script = "import sys, bayescal.bias; assert not {'pymc', 'nutpie', 'arviz'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
