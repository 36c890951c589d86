import ctypes
import errno
import logging
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numba
import pytest

from moransi_cli.runtime import memory, numba_cache
from moransi_cli.weights.compiled_sums import fill_weights

SOURCE = """
from moransi_cli.runtime.numba_decorators import compiled

@compiled
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and tells whether it had to be compiled."""
    (tmp_path / "trial.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "trial", ModuleType("trial"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("HOME", str(tmp_path / "user"))
    numba_cache._say_once.cache_clear()

    def compiles():
        kernel = runpy.run_path(str(tmp_path / "trial.py"), run_name="trial")["doubled"]
        assert kernel(21) == 42
        return not kernel._entry.dispatcher.stats.cache_hits

    return compiles


@pytest.fixture
def internals():
    try:
        return numba_cache._internals()
    except ImportError:
        pytest.skip("numba's private parts are not in use")


def flipped(content):
    middle = content.index(b"doubled", len(content) // 4) + 20
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], flipped], ids=["empty", "cut", "bit"])
def test_a_damaged_cache_heals_itself(internals, new_run, tmp_path, damage):
    assert [new_run(), new_run()] == [True, False]
    (kept,) = (tmp_path / "__pycache__").iterdir()
    assert len(kept.name) <= len("x.cpython-311.pyc")
    kept.write_bytes(damage(kept.read_bytes()))
    assert [new_run(), new_run()] == [True, False]


def test_a_full_disk_costs_only_a_note(internals, new_run, tmp_path, monkeypatch, caplog):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:99])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with caplog.at_level(logging.INFO, numba_cache.__name__):
        assert [new_run(), new_run()] == [True, True]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
    assert not list((tmp_path / "__pycache__").iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="The user's folder is not named by the environment.")
@pytest.mark.parametrize(("blocked", "compiles_again"), [(["__pycache__"], False), (["__pycache__", "user"], True)])
def test_where_the_install_cannot_be_written(new_run, tmp_path, blocked, compiles_again):
    for name in blocked:
        (tmp_path / name).touch()  # A file in the folder's place stops even the superuser.
    assert [new_run(), new_run()] == [True, compiles_again]


def test_a_change_to_any_layer_with_kernels_outdates_the_cache(internals, new_run, tmp_path, monkeypatch):
    layers = {path.parts[-2] for path in internals._PACKAGE.rglob("*.py") if "\n@compiled" in path.read_text("utf-8")}
    assert {"weights"} <= layers <= set(internals._LAYERS_WITH_COMPILED_CODE)
    monkeypatch.setattr(internals, "_PACKAGE", tmp_path)
    monkeypatch.setattr(internals, "_source_stamp", internals._source_stamp.__wrapped__)
    assert [new_run(), new_run()] == [True, False]
    (tmp_path / "stats").mkdir()
    (tmp_path / "stats/new.py").write_text("x = 1")
    assert [new_run(), new_run()] == [True, False]
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1


def uses_numbas_own_cache(new_run, folder):
    return [new_run(), new_run()] == [True, False] and len(list(folder.glob("__pycache__/*.nbi"))) == 1


def test_an_unknown_numba_gets_its_own_cache(new_run, tmp_path, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "1.0.0")
    assert uses_numbas_own_cache(new_run, tmp_path)


@pytest.mark.parametrize("part", ["rtsys", "dumps", "_ChecksummedFiles"])
def test_a_failure_in_the_private_parts_leaves_numbas_own_cache(internals, new_run, tmp_path, monkeypatch, part):
    monkeypatch.setattr(internals, part, None)
    assert uses_numbas_own_cache(new_run, tmp_path)


def test_damage_to_numbas_own_cache_costs_only_a_note(new_run, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(numba, "__version__", "1.0.0")
    new_run()
    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(b"")
    with caplog.at_level(logging.INFO, numba_cache.__name__):
        assert new_run()
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_kernels_call_each_other_without_the_private_parts(tmp_path):
    script = """if True:
        import sys, numba.core.caching, numpy as np
        numba.njit(lambda: 0)()  # numba itself imports the class, up to its first compilation.
        del numba.core.caching.FunctionCache
        from moransi_cli.weights.compiled_sums import fill_weights
        from moransi_cli.weights.decay import Decay
        weights = np.empty(2)
        fill_weights(np.array([1.0, 4.0]), 2, Decay(rate=0.5), weights)
        np.testing.assert_allclose(weights, np.exp([-0.5, -1.0]))
        assert sys.modules.get("moransi_cli.runtime.numba_internals") is None
    """
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", script], **settings)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(list(tmp_path.rglob("*.nbi"))) == 1


def test_a_kernel_travels_to_a_worker_by_name():
    assert pickle.loads(pickle.dumps(fill_weights)) is fill_weights


def test_no_command_imports_numba_for_a_few_thousand_places(samples, tmp_path):
    script = f"""
import sys
from moransi_cli.cli.main import run

def succeeds(*arguments):
    assert run(list(arguments)) == 0, arguments

world, counties = {str(samples / "world.csv")!r}, {str(samples / "elect80.dta")!r}
succeeds(world, "lifeExp", "--swm", "knn 160", "--local", "--permutations", "99", "--detail")
succeeds(world, "lifeExp", "--swm", "exp 0.5", "--local", "--permutations", "99")
succeeds(world, "lifeExp", "--swm", "bin", "--dist", "9000", "--adjust", "fdr")
assert "scipy.spatial" not in sys.modules
succeeds("getisord", world, "lifeExp", "--swm", "pow 1.5", "--constant", "1")
succeeds("correlogram", world, "lifeExp", "--detail")
succeeds("estat", world, "lifeExp", "gdpPercap", "--errorlag", "idistance", "--errorlag", "exp 0.001")
succeeds("spmatrix", world, "--swm", "pow 1", "--save-w", "w.csv", "--save-d", "d.csv")
succeeds(counties, "pc_turnout", "--swm", "pow 2", "--detail")
assert "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == ctypes.c_uint32.from_buffer(status).value == 64
        ctypes.c_uint64.from_buffer(status, 8).value = 5 * 2**30
        return 1

    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill)), False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.usable_memory() == 5 * 2**30
