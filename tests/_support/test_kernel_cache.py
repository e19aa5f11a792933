import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayescal
from bayescal._support import kernel_cache
from bayescal._support.kernel_source import digest, kernel_files, read_source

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


def source_key(package=PACKAGE):
    return digest(kernel_files(read_source(package)))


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
    assert matters("bias/pymc/models/marginal_op.py")
    assert matters("likelihoods/new.py", "@kernel\ndef new(): ...")
    for name in ("data/reader.py", "plots/_forest.py", "cli/app.py", "surveillance/step.py"):
        assert (package / name).exists()
        assert not matters(name), name


KERNEL = "@kernel\ndef scaled(x): ..."
WAYS_IN = {
    "passed on": ("from ..other import SCALE", "from .constant import SCALE"),
    "renamed": ("from ..other import FACTOR", "from .constant import SCALE as FACTOR"),
    "passed on twice": ("from ..other import SCALE", "from .deeper import SCALE"),
    "as a module": ("from ..other import constant", "from . import constant"),
    "as a part": ("from .. import other", "from .constant import SCALE"),
    "by a star": ("from ..other import SCALE", "from .constant import *"),
    "derived": ("from ..other import TWICE", "from .constant import SCALE\nTWICE = 2 * SCALE"),
    "in a block": ("if True:\n    from ..other import SCALE", "from .constant import SCALE"),
}


@pytest.mark.parametrize("entry", ["__init__.py", "__init__.pyi"])
@pytest.mark.parametrize("way", WAYS_IN)
def test_the_key_follows_a_name_through_another_parts_init(tmp_path, way, entry):
    taken, offered = WAYS_IN[way]
    files = {
        "part/kernels.py": f"{taken}\n{KERNEL}",
        f"other/{entry}": offered,
        "other/constant.py": "SCALE = 2",
        "other/deeper/__init__.py": "from ..constant import SCALE",
        "other/unused.py": "",
    }
    for name, source in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    for name, matters in (("constant.py", True), (entry, True), ("unused.py", False)):
        before = source_key(tmp_path)
        with (tmp_path / "other" / name).open("a") as file:
            file.write("\n# edited")
        assert (source_key(tmp_path) != before) == matters, name


@pytest.mark.parametrize("ending", [b"\r\n", b"  # A remark\n"])
def test_a_kernel_is_found_however_its_line_ends(tmp_path, ending):
    (tmp_path / "kernels.py").write_bytes(KERNEL.encode().replace(b"\n", ending))
    assert kernel_files(read_source(tmp_path))


def test_the_package_imports_itself_only_in_the_way_that_the_key_follows():
    absolute = re.compile(rb"^\s*(from|import) bayescal\b", re.MULTILINE)
    assert not [
        x for x, file in kernel_files(read_source()).items() if absolute.search(file.content)
    ]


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
        "import os, bayescal.bias.pymc.models.marginal_op, pytensor\n"
        "print(pytensor.config.compiledir.parent, os.environ['XDG_CACHE_HOME'])"
    )
    (folder, cache_home), err = python(script, PACKAGE.parent, TMPDIR=str(tmp_path), **homeless)
    assert Path(folder).parent == tmp_path
    assert not Path(folder).exists()
    assert cache_home == homeless["XDG_CACHE_HOME"]
    assert err.count("PYTENSOR_FLAGS=base_compiledir") == 1


def test_two_processes_that_save_at_once_do_not_swap_their_code(tmp_path, monkeypatch):
    first, second = (kernel_cache._KernelFiles(str(tmp_path), "kernel") for _ in range(2))
    replace = Path.replace

    def overtaken(unfinished, path):
        monkeypatch.undo()
        second.save("binomial", "binomial code")
        replace(unfinished, path)

    monkeypatch.setattr(Path, "replace", overtaken)
    first.save("poisson", "poisson code")
    assert first.load("poisson") == "poisson code"
    assert first.load("binomial") == "binomial code"


def altered(path):
    """Other bytes in the machine code, in a file that still unpickles."""
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"ELF", b"elf") if b"ELF" in whole else whole[::-1])


def unreadable(path):
    """A link to itself, which not even root can read."""
    path.unlink()
    path.symlink_to(path)


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-50]),
    "altered": altered,
    "unreadable": unreadable,
}


@pytest.mark.parametrize("damage", [*list(DAMAGE)[:-1], pytest.param("unreadable", marks=on_posix)])
def test_a_damaged_file_is_a_miss_and_is_replaced(small, damage):
    python(CALL, small.parent)
    files = list(small.rglob("*.nb?"))
    for path in files:
        DAMAGE[damage](path)
    assert python(CALL, small.parent) == (["21", "0"], "")
    assert python(CALL, small.parent) == (["21", "1"], "")
    assert set(small.rglob("*.nb?")) == set(files)


LOST = {
    "class": "import numba.core.ccallback; del caching.FunctionCache",
    "files": "caching.Cache._cache_file = property(lambda self: None, lambda self, files: None)",
    "saving": "caching.CompileResultCacheImpl.reduce = None",
}


@pytest.mark.parametrize("lost", LOST)
def test_without_numbas_private_cache_kernels_run_and_say_so_once(small, lost):
    script = f"from numba.core import caching; {LOST[lost]}; {CALL}; outer(0.5)"
    out, err = python(script, small.parent)
    assert out == ["21", "0"]
    assert err.count("cannot use the cache of Numba") == 1
    assert not list(small.rglob("*.nb?"))


def test_without_numbas_means_of_loading_or_its_lock_kernels_still_run(small):
    python(CALL, small.parent)
    script = (
        "import sys, numba; from numba.core import caching\n"
        "numba.njit(lambda: 0)()\n"  # Numba's own modules take the lock as they load.
        "caching.CompileResultCacheImpl.rebuild = sys.modules['numba.core.compiler_lock'] = None\n"
    )
    assert python(script + CALL, small.parent)[0] == ["21", "0"]


def test_an_edit_that_is_undone_still_stops_a_process_from_saving(small):
    script = (
        "import small._support.compiling, pathlib\n"
        "constant = pathlib.Path('small/constant.py')\n"
        "constant.write_text('SCALE = 3')\n"
        "import small.constant\n"
        "constant.write_text('SCALE = 2')\n"
    )
    assert python(script + CALL, small.parent)[0] == ["31", "0"]
    assert python(CALL, small.parent)[0] == ["21", "0"]


def test_a_kept_file_belongs_to_the_source_that_its_process_loaded(small):
    (small / "part").mkdir()
    (small / "part/prior.py").write_text("DF = 3")
    start = "from small._support import keep_file, kept_file; "
    keep = "keep_file('model', b'code', part='part'); "
    show = "print(kept_file('model', part='part'))"
    pull = "open('small/part/prior.py', 'w').write('DF = 30'); "
    assert python(start + keep + show, small.parent)[0] == ["b'code'"]
    assert python(start + pull + keep + show, small.parent)[0] == ["b'code'"]
    assert python(start + show, small.parent)[0] == ["None"]
