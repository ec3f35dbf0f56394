"""The kernel cache, on a tiny package in fresh processes. It fails if numba's internals change."""

import json
import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "pieces.py": """
from typing import NamedTuple
from mowd_models._jit import inlined
from .constants import STEP
class Pair(NamedTuple):
    a: int
    b: int
@inlined
def total(pair): return pair.a + pair.b + STEP
""",
    "user.py": """
from mowd_models._jit import kernel
from tiny.pieces import Pair, total
ARGUMENT = Pair(2, 3)
@kernel
def run(pair): return total(pair)
""",
    "other.py": """
from mowd_models._jit import lean_kernel
ARGUMENT = 4
@lean_kernel
def run(x): return 2 * x
""",
}
START = """
import importlib, json, sys
from mowd_models._jit import on_first_compile
results, compiled = [], []
for name in sys.argv[1:]:
    module = importlib.import_module(f"tiny.{name}")
    with on_first_compile(lambda: compiled.append(name)):
        results.append(module.run(module.ARGUMENT))
print(json.dumps([results, compiled]))
"""


class TinyPackage:
    def __init__(self, root):
        self.root, self.folder = root, root / "tiny"
        self.cache = root / "cache"
        self.folder.mkdir()
        for name, text in SOURCES.items():
            (self.folder / name).write_text(text)

    def start(self, *modules):
        """The kernels' results, the modules that had to be compiled, and the lines logged."""
        done = subprocess.run(
            [sys.executable, "-B", "-c", START, *(modules or ("user", "other"))],
            cwd=self.root,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.cache or "")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return *json.loads(done.stdout), done.stderr.splitlines()

    def edit(self, old, new):
        for file in self.folder.glob("*.py"):
            file.write_text(file.read_text().replace(old, new))

    def cached(self, pattern="*.nb?"):
        return sorted((self.cache or self.folder).rglob(pattern))


@pytest.fixture
def tiny(tmp_path):
    return TinyPackage(tmp_path)


def test_an_edit_recompiles_its_users_only_and_replaces_their_files(tiny):
    assert tiny.start() == ([6, 8], ["user", "other"], [])
    tiny.edit("STEP = 1", "STEP = 2")  # Two imports away from the kernel.
    assert tiny.start() == ([7, 8], ["user"], [])
    assert tiny.start() == ([7, 8], [], [])
    assert len(tiny.cached()) == 4  # An index and a data file for each kernel.


def test_a_cache_of_a_renamed_class_or_a_removed_module_is_deleted_unread(tiny):
    tiny.cache = None  # Beside the package.
    tiny.edit("@kernel", "import numba\n@numba.njit(cache=True)")  # As earlier releases did.
    tiny.start()
    tiny.edit("import numba\n@numba.njit(cache=True)", "@kernel")
    (tiny.folder / "other.py").unlink()
    for old, new in (("Pair", "Couple"), ("Couple", "Duo")):
        before = tiny.cached()
        tiny.edit(old, new)
        assert tiny.start("user") == ([6], ["user"], [])
        assert len(tiny.cached()) == 2 and not set(before) & set(tiny.cached())


@pytest.mark.parametrize(("index_share", "data_share"), [(0, 0.5), (0.5, 0)])
def test_a_file_that_is_empty_or_cut_short_is_replaced(tiny, index_share, data_share):
    tiny.start()
    files = tiny.cached("user.*.nbi") + tiny.cached("other.*.nbc")
    for file, share in zip(files, (index_share, data_share), strict=True):
        os.truncate(file, int(share * file.stat().st_size))
    results, compiled, log = tiny.start()
    assert (results, compiled) == ([6, 8], ["user", "other"])
    assert ["is damaged" in line for line in log] == [True, True]
    assert tiny.start() == ([6, 8], [], [])


def test_a_kernel_runs_when_its_file_can_be_neither_read_nor_replaced(tiny):
    tiny.start("other")
    (index,) = tiny.cached("*.nbi")
    index.unlink()
    index.mkdir()
    results, _, log = tiny.start("other")
    assert results == [8] and "set NUMBA_CACHE_DIR" in log[-1]
