import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayescal
from bayescal._support import kernel_cache
from bayescal._support.kernel_source import source_key

PACKAGE = Path(bayescal.__file__).parent
KERNELS = {
    "__init__.py": "",
    "constant.py": "SCALE = 2",
    "inner.py": """
from ._support.compiling import kernel
from .constant import SCALE

@kernel
def inner(x):
    return SCALE * x
""",
    "outer.py": """
from ._support.compiling import kernel
from .inner import inner

@kernel
def outer(x):
    return inner(x) + 1
""",
}
CALL = "from small.outer import outer; print(outer(10), sum(outer.stats.cache_hits.values()))"


def copied(source, target):
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))


def python(script, folder, **variables):
    ignored = ("NUMBA_CACHE_DIR", "PYTENSOR_FLAGS")
    env = {k: v for k, v in os.environ.items() if k not in ignored} | variables
    # -B: Python's own cache goes by size and whole seconds, and could miss an edit.
    command = [sys.executable, "-B", "-W", "always::UserWarning", "-c", script]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.fixture
def small(tmp_path):
    """A package of two quick kernels, compiled by our own means."""
    copied(PACKAGE / "_support", tmp_path / "small/_support")
    for name, source in KERNELS.items():
        (tmp_path / "small" / name).write_text(source)
    return tmp_path / "small"


@pytest.fixture
def homeless(tmp_path):
    """Home and cache folders that not even root can make: they would be inside a file."""
    (tmp_path / "file").touch()
    return dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file/home"))


def test_a_change_that_a_kernel_takes_in_compiles_it_again(small):
    assert python(CALL, small.parent)[0] == ["21", "0"]
    first = set(small.rglob("*.nb?"))
    (small / "reader.py").write_text("from .outer import outer")
    assert python(CALL, small.parent)[0] == ["21", "1"]
    (small / "constant.py").write_text("SCALE = 3")
    assert python(CALL, small.parent)[0] == ["31", "0"]
    second = set(small.rglob("*.nb?"))
    assert len(second) == len(first) == len(second - first)


def test_a_process_whose_source_changed_under_it_keeps_nothing(small):
    pull = "import small._support.compiling; open('small/constant.py', 'w').write('SCALE = 3'); "
    assert python(pull + CALL, small.parent)[0] == ["31", "0"]
    assert not list(small.rglob("*.nb?"))


def test_the_key_follows_what_is_compiled_and_nothing_else(tmp_path):
    package = copied(PACKAGE, tmp_path / "bayescal")

    def matters(name, line="# edited"):
        before = source_key(package)
        with (package / name).open("a") as file:
            file.write(line + "\n")
        return source_key(package) != before

    assert source_key(package) == source_key()
    assert matters("likelihoods/count_llr.py")  # Called from other files.
    assert matters("likelihoods/family.py")  # Constants, and loops that are pasted in.
    assert matters("maxsprt/designs/poisson.py")  # Methods of arguments.
    assert matters("likelihoods/collection.py")  # Compiles nothing, but the PyMC graph reads it.
    assert matters("bias/models/marginal_op.py")
    assert matters("likelihoods/new.py", "@kernel\ndef new(): ...")
    for name in ("data/reader.py", "plots/_llr.py", "cli/app.py", "surveillance/loop.py"):
        assert not matters(name), name


on_posix = pytest.mark.skipif(os.name != "posix", reason="Windows' cache folder ignores HOME")


@on_posix
def test_without_a_cache_folder_kernels_run_and_say_so_once(small, homeless):
    (small / "__pycache__").touch()
    out, err = python(CALL + "; outer(0.5)", small.parent, **homeless)
    assert out == ["21", "0"]
    assert err.count("NUMBA_CACHE_DIR") == 1
    assert err.startswith("<string>:1: BayescalWarning")


@on_posix
def test_without_a_home_folder_pytensor_and_arviz_still_load(tmp_path, homeless):
    script = (
        "import os, bayescal.bias.models.marginal_op, pytensor\n"
        "print(pytensor.config.compiledir.parent, os.environ['XDG_CACHE_HOME'])"
    )
    (folder, cache_home), err = python(script, PACKAGE.parent, TMPDIR=str(tmp_path), **homeless)
    assert Path(folder).parent == tmp_path
    assert not Path(folder).exists()
    assert cache_home == homeless["XDG_CACHE_HOME"]
    assert err.count("PYTENSOR_FLAGS=base_compiledir") == 1


def test_two_processes_that_save_at_once_do_not_swap_their_code(tmp_path, monkeypatch):
    first, second = (kernel_cache._SharedFiles(str(tmp_path), "kernel", "key") for _ in range(2))
    save_data = first._save_data

    def overtaken(name, data):
        save_data(name, data)
        monkeypatch.setattr(second, "_load_index", dict)  # It read the index before either saved.
        monkeypatch.setattr(second, "_save_index", lambda _: None)  # And its own is overwritten.
        second.save("binomial", "binomial code")

    monkeypatch.setattr(first, "_save_data", overtaken)
    first.save("poisson", "poisson code")
    assert first.load("poisson") == "poisson code"
