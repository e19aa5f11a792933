import ast
from pathlib import Path

import bayescal

PACKAGE = Path(bayescal.__file__).parent
ORDER = """_version _support likelihoods data programme bias maxsprt planning calibration
    surveillance studies storage plots reports cli"""


def test_a_part_imports_only_from_those_before_it():
    rank = {part: i for i, part in enumerate(ORDER.split())}
    wrong = []
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                used = (node.module or node.names[0].name).split(".")[0]
                if rank[used] > rank[parts[0]]:
                    wrong.append(f"{path.name} imports {used}")
    assert not wrong
