"""Every example in the manual and in --help runs, and prints what the manual shows.

An `sh` block is run, and a `text` block directly after it is its standard output. A `console` block is not run.
With the environment variable UPDATE_DOCS=1, these tests rewrite the shown outputs and the pictures in docs/images.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from moransi_cli.api import COMMANDS
from moransi_cli.cli.main import run

ROOT = Path(__file__).resolve().parent.parent
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
UPDATE = os.environ.get("UPDATE_DOCS") == "1"
SCREENSHOTS = {"crime_page.png"}
"""Pictures that are taken in a browser, so that no example writes them."""

SHELL_EXAMPLE = re.compile(
    r"^```sh\n(?P<script>.*?)^```\n(?:\n*```text\n(?P<shown>.*?)^```\n)?", re.DOTALL | re.MULTILINE
)


def read(page):
    return page.read_text(encoding="utf-8")


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def without_blocks(page):
    return re.sub(r"^ *```.*?^ *```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """Each link within the repository, as the path and the anchor that it names."""
    prose = re.sub(r"`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$", "", without_blocks(page), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose)
    return [((page.parent / (path or page.name)).resolve(), anchor) for path, anchor in targets]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", without_blocks(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.fixture
def workspace(samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command_lines(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.strip() and not line.startswith("#")]


def needs_shell(line):
    """Whether the line is more than one call of moransi, with its output perhaps sent to a file."""
    unquoted = re.sub(r""""[^"$`]*"|'[^']*'""", "", line)
    return " #" in unquoted or not re.fullmatch(r"moransi [^|&;<>$`*]*( > \S+)?", unquoted)


def run_in_process(line, capsys):
    arguments = shlex.split(line)[1:]
    target = None
    if arguments[-2:-1] == [">"]:
        *arguments, _, target = arguments
    status = run(arguments)
    output, messages = capsys.readouterr()
    assert status == 0, f"{line}\n{messages}"
    if target is None:
        return output, messages
    Path(target).write_bytes(output.encode())
    return "", messages


def run_in_bash(script):
    prelude = f'set -eo pipefail\nmoransi() {{ {shlex.quote(sys.executable)} -m moransi_cli "$@"; }}\n'
    done = subprocess.run(["bash", "-c", prelude + script], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout, done.stderr


def output_of(script, capsys):
    """The standard output of an `sh` block, or None if it needs a shell that this system lacks."""
    lines = command_lines(script)
    if not any(map(needs_shell, lines)):
        runs = [run_in_process(line, capsys) for line in lines]
    elif sys.platform == "win32":
        return None
    else:
        runs = [run_in_bash(script)]
    for _, messages in runs:
        assert re.findall("^Warning.*", messages, re.MULTILINE) == [], script
    return "".join(output for output, _ in runs)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=page_name)
def test_shell_examples(page, workspace, capsys):
    def with_real_output(example):
        output = output_of(example["script"], capsys)
        if output is None or example["shown"] is None:
            return example[0]
        return f"```sh\n{example['script']}```\n\n```text\n{output}```\n"

    true_text = SHELL_EXAMPLE.sub(with_real_output, read(page))
    pictures = [path for path, _ in links(page) if path.parent == ROOT / "docs/images" and path.name not in SCREENSHOTS]
    if UPDATE:
        page.write_bytes(true_text.encode())
        for picture in pictures:
            shutil.copy(workspace / picture.name, picture)
    assert read(page) == true_text, "The output has changed. If that is right, run this test with UPDATE_DOCS=1."
    # A picture's bytes depend on the version of matplotlib, so only its origin is checked.
    assert [picture.name for picture in pictures if not (workspace / picture.name).exists()] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_name)
def test_python_examples(page, workspace, capsys, caplog):
    """A comment after a `print` is what it prints."""
    code = "".join(blocks(page, "python"))
    exec(code, {})
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("example", [example for command in COMMANDS.values() for example in command.examples])
def test_help_examples(example, workspace, monkeypatch):
    monkeypatch.chdir(workspace / "sample_data")
    assert run([*shlex.split(example)[1:], "--strict"]) == 0


def test_the_readme_shows_the_command_of_the_demo():
    demo = re.search(r"\$\(BIN\)/(moransi .*)", read(ROOT / "Makefile"))[1]
    assert blocks(ROOT / "README.md", "sh")[0] == demo + "\n"


def test_the_recipe_for_a_new_statistic(workspace):
    shutil.copytree(ROOT / "moransi_cli", package := workspace / "moransi_cli")
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for name, code in re.findall(r"^\d\. [^`]*`([\w/]+\.py)`.*?```py\n(.*?) *```", page, re.DOTALL | re.MULTILINE):
        with (package / name).open("a", encoding="utf-8") as file:
            file.write(textwrap.dedent(code))
    line = ["likeness", "sample_data/columbus.shp", "CRIME, swm(queen; knn 4) by(CP)", "--detail"]
    # An isolated Python, such as the embedded one of Windows, would not look for the copy in the current folder.
    start_copy = "import sys; sys.path.insert(0, ''); import moransi_cli.__main__"
    done = subprocess.run([sys.executable, "-c", start_copy, *line], capture_output=True, encoding="utf-8")
    assert len(re.findall(r"CRIME \| +2\d +0\.\d{5}$", done.stdout, re.MULTILINE)) == 4, done.stderr


def test_every_command_and_option_is_documented():
    text = read(ROOT / "docs/reference/commands.md")
    flags = {o.flag for command in COMMANDS.values() for o in command.options.declared().values() if o.section}
    assert {name for name in [*flags, *COMMANDS] if not re.search(rf"{name}(?![\w-])", text)} == set()


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [(path.name, anchor) for path, anchor in links(page) if anchor and anchor not in anchors(path)] == []


@pytest.mark.parametrize("contents", [ROOT / "README.md", ROOT / "docs/index.md"], ids=page_name)
def test_every_page_is_in_the_table_of_contents(contents):
    assert set(MANUAL) - {path for path, _ in links(contents)} - {ROOT / "docs/index.md"} == set()
