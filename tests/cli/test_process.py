"""What a shell sees: streams, exit status, signals, progress."""

import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import dense
import pandas as pd
import pytest
from running import COMMAND, run, run_json

import moransi_cli
from moransi_cli.cli import console
from moransi_cli.cli.main import run as run_here
from moransi_cli.runtime import task_runner

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, terminals or make")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "large.dta"
    dense.places("region", 400_000).to_stata(path, write_index=False)
    return path


def test_statas_table_and_column(shared, tmp_path):
    path = shutil.copyfile(shared / "data/kondo/japan_unemployment.dta", tmp_path / "japan.dta")
    options = ["--lat", "lat", "--lon", "lon", "--swm", "pow 2", "--dist", ".", "--dunit", "km", "--det", "--gen"]
    table = " ".join(run(path, "ur2005", *options).stdout.split())
    assert "Distance by Vincenty formula (unit: km)" in table
    assert "ur2005 | 0.49629 -0.00057 0.01019 48.73934 0.00000" in table
    assert pd.read_stata(path).splag_ur2005_p[0] == pytest.approx(5.523807131577345, rel=1e-9)
    written, again = path.read_bytes(), run(path, "ur2005", *options)
    assert (again.returncode, again.stdout, path.read_bytes()) == (1, "", written)
    assert "--replace" in again.stderr
    assert run(path, "ur2005", *options, "--rep").returncode == 0
    assert path.read_bytes() == written


def test_a_pipeline_through_standard_input_and_output(samples):
    text = (samples / "world.csv").read_text(encoding="utf-8")
    done = run("-", "lifeExp", "--swm", "knn 4", "--generate", "--output", "-", "--format", "json", "-q", input=text)
    assert [line.rsplit(",", 1)[0] for line in done.stdout.splitlines()] == text.splitlines()
    assert pd.read_csv(io.StringIO(done.stdout)).splag_lifeExp_k.count() == json.loads(done.stderr)[0]["N"] == 167


def test_pipes_get_utf_8_whatever_the_code_page():
    data = "lat,lon,寿命é\r\n" + "".join(f"{row},{row % 3},{row**2}\r\n" for row in range(9))
    arguments = ["-", "寿命*", "--swm", "knn 2", "--generate", "--output", "-", "--format", "json", "-q"]
    done = run(*arguments, input=data.encode(), encoding=None, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.stdout.decode().startswith("lat,lon,寿命é,splag_寿命é_k\r\n")
    assert json.loads(done.stderr)[0]["varname"] == "寿命é"
    assert b"\r" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["world.csv", "lifeExpp", "--swm", "knn 4"], 1, "lifeExp"),
        (["absent.csv", "v", "--swm", "knn 4"], 1, "absent.csv"),
        (["world.csv", "name", "--swm", "knn 4"], 1, "name"),
        (["world.csv", "lifeExp", "--swm", "pow", "2"], 2, "Quote"),
        (["world.csv", "lifeExp", "--swm", "knn 4", "--dist", "-1"], 2, "above zero"),
        (["world.csv", "lifeExp", "--swm", "knn 4", "--gear"], 2, "--geary"),
        (["world.csv", "lifeExp", "--swm", "knn 4", "--graph", "plot.doc"], 2, ".png"),
        (["world.csv", "lifeExp", "--swm", "knn 4", "--save-w", "world.csv"], 2, "overwrite"),
        (["getisord", "world.csv", "lifeExp", "--swm", "pow 1"], 2, "--constant"),
        (["estat"], 2, "FILE"),
    ],
)
def test_an_error_is_one_message(samples, monkeypatch, capsys, arguments, status, words):
    monkeypatch.chdir(samples)
    assert run_here([*arguments, "--quiet"]) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("Error: ") and words in err


def test_debug_shows_the_traceback():
    assert "Traceback" in run("absent.csv", "v", "--swm", "bin", "--debug").stderr


def test_help_and_version_load_no_numerical_library():
    done = run("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Examples" in done.stdout and "click" in done.stderr and "numpy" not in done.stderr
    assert run("--version").stdout == f"moransi {moransi_cli.__version__}\n"


def test_the_main_job_loads_only_what_it_needs(samples):
    done = run(
        samples / "elect80.dta", "pc_turnout", "--swm", "pow 2", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"numba", "pandas", "matplotlib", "shapely", "pyproj", "scipy.spatial", "scipy.sparse"}


@pytest.mark.parametrize("extra", [[], ["--generate", "--output", "-"]])
def test_a_closed_pipe_ends_quietly(samples, extra):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [samples / "elect80.csv", "pc_turnout", "--swm", "knn 4", "-q", *extra]
    done = run(*arguments, capture_output=False, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


@posix
def test_a_long_run_says_so_and_stops_at_ctrl_c(large):
    before = large.read_bytes()
    arguments = [large, "v", "--swm", "pow 1.5", "--method", "direct", "--generate", "--threads", "1"]
    # A test run in the background inherits a Ctrl-C that is ignored.
    settings = {"text": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings
    ) as process:
        forecast = next(line for line in process.stderr if "minutes" in line)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == ("", "\nInterrupted.\n")
    assert "--method tree" in forecast
    assert (process.returncode, large.read_bytes(), list(large.parent.iterdir())) == (130, before, [large])


@posix
def test_ctrl_c_inside_a_kernel_is_no_crash():
    script = """if True:
        import signal, numpy as np
        from moransi_cli.geometry.box_tree import build_tree
        from moransi_cli.geometry.places import plane_places
        places = plane_places(*np.random.default_rng(0).random((2, 200_000)))
        build_tree(places, 8)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for milliseconds in range(1, 60, 3):
            try:
                signal.setitimer(signal.ITIMER_REAL, milliseconds / 1000)
                while True:
                    build_tree(places, 8)
            except KeyboardInterrupt:
                print("stopped")
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.count("stopped")) == (0, 20)


def test_ctrl_c_in_a_callback_from_c_is_not_lost():
    script = """if True:
        import ctypes, signal
        from moransi_cli.cli import main
        main.run = lambda _: ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))() or 0
        signal.signal(signal.SIGINT, signal.default_int_handler)
        main.main()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")


def test_progress_comes_as_lines_without_a_terminal(samples, monkeypatch, capsys):
    monkeypatch.setattr(console, "_LINES_AFTER_SECONDS", -1)
    assert run_here([str(samples / "elect80.dta"), "pc_turnout", "--swm", "pow 2", "--permutations", "999"]) == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Completed")]
    every_tenth = [f"Completed: {percent}%" for percent in range(10, 101, 10)]
    assert lines == [line for line in every_tenth if line in lines]
    assert len(lines) > 1 and lines[-1] == "Completed: 100%"


def test_progress_is_a_bar_on_a_terminal(samples, monkeypatch, capsys):
    monkeypatch.setattr(console, "_BAR_AFTER_SECONDS", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run_here([str(samples / "elect80.dta"), "pc_turnout", "--swm", "pow 2", "--permutations", "999"]) == 0
    assert "%|" in capsys.readouterr().err


def test_results_come_in_task_order_whoever_finishes_first():
    with task_runner.open_runner(4, None, None, "") as pool:
        assert list(pool.map(lambda _, k: time.sleep(0.002 * (k % 3)) or k, None, range(30))) == list(range(30))


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("moransi es", "estat"),
        ("moransi world.csv life", "lifeExp"),
        ("moransi world.csv lifeExp --lat la", "lat"),
        ("moransi estat world.csv lifeExp --err", "--errorlag"),
        ("moransi world.csv lifeExp --format la", "latex"),
    ],
)
def test_shell_completion(samples, monkeypatch, capsys, line, offered):
    monkeypatch.chdir(samples)
    for name, value in {
        "_MORANSI_COMPLETE": "bash_complete",
        "COMP_WORDS": line,
        "COMP_CWORD": line.count(" "),
    }.items():
        monkeypatch.setenv(name, str(value))
    assert run_here([]) == 0
    assert capsys.readouterr().out == f"plain,{offered}\n"


@posix
def test_the_example_pipeline_keeps_all_four_columns(samples, tmp_path):
    make = ["make", "-j4", "-f", samples.parent / "examples/Makefile", f"DATA={samples / 'elect80.dta'}"]
    subprocess.run([*make, f"MORANSI={' '.join(COMMAND)}"], cwd=tmp_path, check=True, capture_output=True)
    old, new = pd.read_stata(samples / "elect80.dta"), pd.read_stata(tmp_path / "build/counties.dta")
    lags = moransi_cli.moransi(old, "pc_*", swm="knn 8", generate=True).generated()
    pd.testing.assert_frame_equal(new, old.join(lags), check_like=True)
    assert "pc\\_turnout" in (tmp_path / "build/table.tex").read_text()
    assert subprocess.run([*make, "-q"], cwd=tmp_path).returncode == 0


def test_the_command_and_the_function_give_the_same_objects(samples):
    found = moransi_cli.moransi(samples / "world.csv", "lifeExp", swm="knn 3", by="continent", local=True, geary=True)
    printed = run_json(samples / "world.csv", "lifeExp", "--swm", "knn 3", "--by", "continent", "--local", "--geary")
    assert "Check --if, --in" in printed[1]["note"] and "Check if_=, in_=" in found[1].note
    assert [row | {"note": None} for row in printed] == [result.to_dict() | {"note": None} for result in found]


@posix
@pytest.mark.parametrize(
    ("options", "words"),
    [(["--swm", "knn 100000"], "memory"), (["--swm", "pow 2", "--save-w", "w.dta"], "at most 32,766")],
    ids=["links", "export"],
)
def test_what_cannot_fit_is_refused_under_a_cap(large, tmp_path, options, words):
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    done = run(large, "v", *options, "-q", cwd=tmp_path, preexec_fn=cap)
    assert done.returncode == 1 and re.search(words, done.stderr) and "ran out" not in done.stderr
    assert not list(tmp_path.iterdir())
