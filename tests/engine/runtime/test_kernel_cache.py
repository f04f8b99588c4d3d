"""A cached kernel is never stale, wherever its code is and however that was imported."""

import os
import subprocess
import sys

import pytest

from tests.support import PATIENCE, python

pytestmark = pytest.mark.slow

JIT = "from gramserve.runtime.jit import inline, kernel\n"
FILES = {
    "parts/__init__.py": "from parts.inner import reexported\n",
    "parts/inner.py": JIT + "@inline\ndef reexported():\n    return 1\n",
    "parts/dotted.py": JIT + "LIMIT = 10\n@inline\ndef helper(default=100):\n    return default\n",
    "tables.py": """
import typing, numba, numpy
from numba.extending import intrinsic, overload

TABLE = numpy.array([1000])

class Pair(typing.NamedTuple):
    low: int; high: int

@intrinsic
def emitted(typing_context):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, 10000)

def overloaded(): ...
overload(overloaded)(lambda: lambda: 5)
""",
    "kernels.py": JIT
    + """
import parts.dotted, tables
from parts import reexported

@kernel
def modules():
    return reexported() + parts.dotted.LIMIT + parts.dotted.helper()

@kernel
def values():
    return tables.TABLE[0] + tables.emitted()

@kernel
def field(pair):
    return pair.low

@kernel
def foreign():
    return tables.overloaded()

def with_closure(amount):
    return kernel(lambda: amount)

def results():
    closures = [with_closure(amount)() for amount in (1, 2)]
    return modules(), values(), field(tables.Pair(1, 2)), foreign(), *closures
""",
}
SHOW = "import kernels; print(*kernels.results())"
BEFORE = "111 11000 1 5 1 2\n"


@pytest.fixture
def project(tmp_path):
    """Run a program beside the files above, with a cache of its own."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    env = os.environ | {"GRAMSERVE_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(program=SHOW):
        return python(program, cwd=tmp_path, env=env)

    run.start = lambda program: subprocess.Popen(
        [sys.executable, "-c", program], cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True
    )
    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_every_kind_of_change_is_seen(tmp_path, project):
    assert project() == BEFORE
    edit(tmp_path / "parts/inner.py", "return 1", "return 2")
    edit(tmp_path / "tables.py", "[1000]", "[2000]")
    edit(tmp_path / "tables.py", "low: int; high: int", "high: int; low: int")
    edit(tmp_path / "tables.py", "lambda: 5", "lambda: 6")
    assert project() == "112 12000 2 6 1 2\n"
    edit(tmp_path / "parts/dotted.py", "LIMIT = 10", "LIMIT = 20")
    edit(tmp_path / "tables.py", "10000", "20000")
    assert project() == "122 22000 2 6 1 2\n"
    edit(tmp_path / "parts/dotted.py", "default=100", "default=200")
    assert project() == "222 22000 2 6 1 2\n"


def test_an_upgrade_under_a_running_process(project):
    upgrade = """
import pathlib, kernels
inner = pathlib.Path("parts/inner.py")
inner.write_text(inner.read_text().replace("return 1", "return 2"))
print(kernels.modules())
"""
    assert project(upgrade) == "111\n"
    assert project().startswith("112 ")


def test_a_global_that_changes_after_a_helper_was_compiled(tmp_path, project):
    edit(tmp_path / "parts/inner.py", "return 1", "return ONE\nONE = 1")
    later = "import kernels, parts; print(kernels.kernel(lambda: parts.reexported())())"
    changed = "import kernels, parts; {}; parts.inner.ONE = 2; " + later
    assert project(changed.format("kernels.modules()")) == "1\n"  # as numba has it
    assert project(changed.format("pass")) == "2\n"


def test_unchanged_kernels_are_loaded_and_damaged_files_are_not(tmp_path, project):
    hits = SHOW + "; print(sum(kernels.modules.stats.cache_hits.values()))"
    assert [project(hits), project(hits)] == [BEFORE + "0\n", BEFORE + "1\n"]
    for path in (tmp_path / "kernels").glob("*-*"):
        path.write_bytes(path.read_bytes()[:-1])
    assert project(hits) == BEFORE + "0\n"


def test_all_of_our_own_kernels_can_be_cached():
    program = """
import importlib, pkgutil, gramserve
from gramserve.runtime import fingerprint
for module in pkgutil.walk_packages(gramserve.__path__, "gramserve."):
    if not module.name.startswith(("gramserve.adapters.", "gramserve.building.cluster.")):
        importlib.import_module(module.name)
print(len({fingerprint.fingerprint([each], []) for each in fingerprint.COMPILED}))
"""
    assert int(python(program)) > 100


@pytest.mark.parametrize(
    "removal",
    [
        "del numba.core.compiler.CompileResult._reduce",
        "del numba.core.compiler.CompileResult._rebuild",
        "del numba.core.compiler_machinery.register_pass",
    ],
)
def test_kernels_work_without_numbas_private_parts(project, removal):
    assert project() == BEFORE
    assert project(f"import numba.core.compiler; {removal}; {SHOW}") == BEFORE


COUNT_COMPILED = (
    "import kernels; kernels.modules(); kernels.values(); "
    "print(sum(len(each.stats.cache_misses) for each in (kernels.modules, kernels.values)))"
)


def test_sixteen_processes_that_start_together_compile_each_kernel_once(project):
    together = "import pathlib, time, kernels; print(flush=True)\n"
    together += "while not pathlib.Path('go').exists(): time.sleep(0.01)\n"
    processes = [project.start(together + COUNT_COMPILED) for _ in range(16)]
    try:
        assert [process.stdout.readline() for process in processes] == ["\n"] * 16
    finally:
        project("open('go', 'w')")
    assert sum(int(process.communicate(timeout=PATIENCE)[0]) for process in processes) == 2


HOLD = """
import time, kernels
def stall(*_):
    print(flush=True)
    time.sleep(200)
kernels.modules._compiler.compile = stall
kernels.modules()
"""


def test_a_compiler_that_stalls_or_is_killed_holds_nobody_up(tmp_path, project):
    with project.start(HOLD) as holder:
        try:
            assert holder.stdout.readline() == "\n"
            impatient = "from gramserve.runtime import cache; cache._LONGEST_WAIT = 0.2; "
            assert project(impatient + COUNT_COMPILED) == "2\n"
            for path in (tmp_path / "kernels").glob("*-*"):
                path.unlink()
        finally:
            holder.kill()
    assert project(COUNT_COMPILED) == "2\n"


def test_a_failure_to_compile_frees_the_lock(project):
    program = """
import filelock, numba, pathlib, kernels
try:
    kernels.field(1)
except numba.TypingError:
    (missed,) = kernels.field._cache._missed.values()
    with filelock.FileLock(pathlib.Path("kernels/locks", missed.name), timeout=0):
        print("free")
"""
    assert project(program) == "free\n"
