import textwrap

import pytest


@pytest.fixture
def write(tmp_path):
    """Write dedented text, or bytes, to a file of the test's own folder."""

    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode(encoding)
        path.write_bytes(content)
        return path

    return write
