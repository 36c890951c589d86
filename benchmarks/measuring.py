"""Wall time, peak memory and busy cores of whole processes."""

import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from datasets import ROOT, WORK, places_file

HERE = Path(__file__).resolve().parent
ENOUGH_SECONDS = 8.0
max_runs = 7
"""`run.py --once` sets it to 1."""

# A child inherits its parent's peak memory until it starts its own program, so a small process does the starting.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(f"\\n{time.perf_counter() - began} {usage.ru_maxrss} {usage.ru_utime + usage.ru_stime}")
sys.exit(status != 0)
"""


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    busy_cores: float
    """Processor time over wall time."""

    def __str__(self) -> str:
        return f"{self.seconds:.{2 if self.seconds < 10 else 1}f} s, {self.megabytes:,.0f} MB"

    def key(self, name: str) -> object:
        return json.loads(self.output)[0][name]


def _run_once(command: Sequence[object]) -> Measured:
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    output, figures = done.stdout.rstrip().rsplit("\n", 1)
    seconds, peak, processor_seconds = map(float, figures.split())
    return Measured(
        seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output, processor_seconds / seconds
    )


def in_turns(*commands: Sequence[object]) -> list[Measured]:
    """For each command the median of up to seven runs, fewer when they are long. Taking turns shares out any noise."""
    rounds, began = [], time.perf_counter()
    while len(rounds) < max_runs and time.perf_counter() - began < ENOUGH_SECONDS * len(commands):
        rounds.append([_run_once(command) for command in commands])
    return [sorted(runs)[(len(runs) - 1) // 2] for runs in zip(*rounds, strict=True)]


@cache
def measure(*command: object) -> Measured:
    return in_turns(command)[0]


def our_command(*arguments: object) -> tuple[object, ...]:
    return _command_in(ROOT, *arguments)


def earlier_command(release: str, *arguments: object) -> tuple[object, ...]:
    """As `our_command`, for an earlier release: a commit, or a folder that holds its `moransi_cli`."""
    return _command_in(_ready_release(release), *arguments)


def _command_in(folder: Path, *arguments: object) -> tuple[object, ...]:
    program = Path(sys.executable).with_name("moransi")
    return "env", f"PYTHONPATH={folder}", program, *arguments, "--format", "json", "--quiet"


@cache
def _ready_release(release: str) -> Path:
    folder = Path(release).resolve()
    if not (folder / "moransi_cli").is_dir():
        folder = WORK / f"release_{release}"
    if not folder.is_dir():
        archive = subprocess.run(
            ["git", "archive", release, "moransi_cli"], cwd=ROOT, stdout=subprocess.PIPE, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    warm_up(folder)
    return folder


def warm_up(folder: Path = ROOT) -> None:
    """Bytecode and compiled loops, as an install has them after its first runs."""
    compileall.compile_dir(folder / "moransi_cli", quiet=1)
    for spec in ("pow 2", "bin dist(300)"):
        options = "--swm", spec, "--detail", "--adjust", "fdr", "--islands", "keep"
        _run_once(_command_in(folder, places_file(10_000), "v", *options))
    _run_once(_command_in(folder, places_file(10_000), "v", "--swm", "pow 2", "--permutations", 99))


def ours(*arguments: object) -> Measured:
    return measure(*our_command(*arguments))


def first_run_command(*arguments: object) -> tuple[object, ...]:
    """With no kernel kept from an earlier run."""
    return "sh", "-c", 'NUMBA_CACHE_DIR=$(mktemp -d "$0/cache.XXXXXX") "$@"', WORK, *our_command(*arguments)


def peer_command(*arguments: object) -> tuple[object, ...]:
    return sys.executable, HERE / "peers.py", *arguments


def peer(*arguments: object) -> Measured:
    return measure(*peer_command(*arguments))


def spdep(*arguments: object) -> Measured | None:
    return measure("Rscript", HERE / "spdep.R", *arguments) if _has_r_package("spdep") else None


def spatialreg(*arguments: object) -> Measured | None:
    return measure("Rscript", HERE / "spatialreg.R", *arguments) if _has_r_package("spatialreg") else None


@cache
def _has_r_package(name: str) -> bool:
    probe = ["Rscript", "-e", f"library({name})"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def hardware() -> str:
    import platform
    from importlib.metadata import version

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numba", "numpy", "esda", "libpysal", "pyproj", "pygeoda", "scanpy", "spreg")
    )
    return (
        f"{model}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}. "
        f"Python {platform.python_version()}, {packages}."
    )
