"""How a statement is declared: its syntax, the function that runs it, and what the interpreter must know of it.

A statement never checks whether its inputs are available. It reads them through the session and the data in memory,
which stop it if they are not. The interpreter then undoes what it has done so far, and skips it. For that:

- `changes` says what it would make or change: a `Changes`, or a function that gives one from the parsed text alone.
  The text may lack an option that is not supported. A statement that declares nothing, or whose function raises a
  `UsageError`, is taken to change all that an unknown command might. That is safe, but it stops the tests that follow.
- `result_class` marks a test or model. When it is skipped, it gives one such result with null keys.
- `errors.NotSupported`, raised in `check` or in `run`, says that Stata would run this form and moransi cannot. It
  leads to a skip, and so does an option that `Syntax` does not list. Any other `UsageError` stops the script, even
  under `capture`. A plain `MoransiError` is for what would fail in Stata too.

`DataInMemory.take`, `assign`, `keep_variables` and `renamed` carry unavailable variables along, so a statement should
read only the columns that it needs. It finds variables by `session.variable(s)`, and files by `session.files`.

    Statement(Syntax("recode", ...), recode, changes=lambda parsed: Changes(variables=parsed.arguments))
    Statement(Syntax("spreg", ...), fit, changes=Changes(e=True), result_class=ModelResult)
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, TypeAlias

from moransi_cli.results import GroupResult
from moransi_cli.stata.macros import UNKNOWN
from moransi_cli.stata.parser import ParsedStatement, Syntax, masked
from moransi_cli.stata.script import Script
from moransi_cli.stata.session import Session
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.syntax.expression import Node

MAX_PASSES = 10_000
"""Of a loop, times those of the loops around it."""


class Loop(NamedTuple):
    """Tells the interpreter to run a statement's block once for each value of a local macro."""

    macro: str
    values: Sequence[str]


class Branch(NamedTuple):
    """Tells the interpreter to run a statement's block, or else `statement`, under a condition."""

    condition: Node | None
    statement: str
    is_else: bool = False


class OtherFile(NamedTuple):
    """Tells the interpreter to run another do-file."""

    script: Script
    arguments: Sequence[str] | None
    """None if it shares the local macros of this one."""
    quiet: bool = False


class Jump(NamedTuple):
    """Tells the interpreter to leave the current `pass` of a loop, the `loop`, or the `file`."""

    leaves: str


Flow: TypeAlias = Loop | Branch | OtherFile | Jump
Run: TypeAlias = Callable[[Session, ParsedStatement], Flow | None]


@dataclass(frozen=True, eq=False)
class Statement:
    syntax: Syntax
    run: Run | None
    """None if the statement is skipped."""
    _: KW_ONLY
    check: Callable[[ParsedStatement], object] | None = None
    """Raises the errors that can be found without data, before the script runs."""
    changes: Changes | Callable[[ParsedStatement], Changes] | None = None
    result_class: type[GroupResult] | None = None
    sets_r: bool = False
    """In Stata it leaves results in r()."""
    clears_r: bool = False
    """In Stata it overwrites r() with results that moransi does not keep."""
    runs_in_check: bool = False
    """It also runs while the script is checked, since the text of later statements may depend on it."""
    has_block: bool = False
    """Braces follow it."""
    controls_flow: bool = False
    """It also runs in a block that is skipped, to find what the statements there would be."""
    only_looks: bool = False
    """It only looks at the data or sets Stata up. Its table is not shown, and if it fails, it is skipped."""
    prints_output: bool = True
    """In Stata. If it `only_looks`, the closing note says that this output is left out."""
    is_prefix: bool = False
    """It would run the statement after its colon, so that is skipped with it."""
    saves_data: bool = False
    """If it is skipped, a warning names its file."""

    @property
    def name(self) -> str:
        return self.syntax.full_name

    def check_text(self, text: str, by: str) -> None:
        """Find the errors in what follows the name, without running the statement."""
        if UNKNOWN not in text:
            parsed = self.syntax.parse(text, by)
            if self.check:
                self.check(parsed)
        elif not self.syntax.free_text:
            self._check_options_alone(text, by)

    def _check_options_alone(self, text: str, by: str) -> None:
        """The arguments depend on the data, as in a loop over variables."""
        options = masked(text).split_at_comma()[1]
        if options.text and UNKNOWN not in options.text:
            parsed = ParsedStatement("", self.syntax.parse_options(options), by)
            if self.check and self.syntax.command_options:
                self.check(parsed)
