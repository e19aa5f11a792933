import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import bayescal

PACKAGE = Path(bayescal.__file__).parent
ORDER = """_version _support likelihoods data programme bias maxsprt calibration surveillance
    planning studies storage plots reports cli"""


def imports(top_only=False):
    """Each relative import: the module that makes it, where from, and the names."""
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in tree.body if top_only else ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                origin = (*parts[: -node.level], *filter(None, (node.module or "").split(".")))
                yield parts, origin, [alias.name for alias in node.names]


def test_a_part_imports_only_from_those_before_it():
    rank = {part: i for i, part in enumerate(ORDER.split())}
    wrong = [
        (module, origin)
        for module, origin, names in imports()
        if rank[(origin or names)[0]] > rank[module[0]]
    ]
    assert not wrong


def test_a_part_is_entered_through_its_init():
    wrong = [(m, origin) for m, origin, _ in imports() if len(origin) > 1 and origin[0] != m[0]]
    assert not wrong


def test_no_modules_import_each_other():
    graph = {}
    for module, origin, names in imports(top_only=True):
        graph.setdefault(module, set()).update([origin, *((*origin, name) for name in names)])
    assert ("surveillance", "state") in list(TopologicalSorter(graph).static_order())


def test_the_help_of_the_command_line_loads_no_statistics():
    script = (
        "import sys, contextlib, bayescal.cli\n"
        "with contextlib.suppress(SystemExit): bayescal.cli.main(['run', '--help'])\n"
        "print(sorted({'numpy', 'numba', 'pandas'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--sequential-interval" in out
    assert out.splitlines()[-1] == "[]"
