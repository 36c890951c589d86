"""Going through a script's lines: macros, prefixes, blocks, and each statement. This is done to check, then to run.

A statement is skipped if it is not supported, or if it reads something that a skipped statement would have made. Where
it is not known whether a block runs, as under a condition that is unavailable, all its statements are skipped.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace

from moransi_cli.errors import MoransiError, NotSupported, UsageError
from moransi_cli.report.log import Echo
from moransi_cli.stata.macros import UNKNOWN, Expansion, stepped_macros
from moransi_cli.stata.parser import Prefixes, UnknownOption, masked, split_prefixes
from moransi_cli.stata.script import Line, all_lines, has_foreign_block, program_name
from moransi_cli.stata.session import Session
from moransi_cli.stata.skipped_outputs import Cause, MissingFile, Unavailable
from moransi_cli.stata.skipping import Obstacle, Skips, changes_of
from moransi_cli.stata.statement import MAX_PASSES, Branch, Flow, Jump, Loop, OtherFile, Statement
from moransi_cli.stata.statement_effects import Changes
from moransi_cli.stata.statement_table import find_statement, typed_name
from moransi_cli.stata.statements.confirm import NotConfirmed
from moransi_cli.stata.statements.control import ELSE, IF
from moransi_cli.stata.statements.display import evaluate_scalar
from moransi_cli.syntax.expression import Node
from moransi_cli.syntax.varlist import UnknownVariable
from moransi_cli.syntax.words import shown

MAX_STATEMENTS = 100_000
MAX_CHARACTERS = 20_000_000
MAX_DEPTH = 40

# Stata's return codes, which `capture` leaves in _rc.
_VARIABLE_NOT_FOUND = 111
_ASSERTION_FALSE = 9
_ANY_OTHER_ERROR = 198
_COMPARES_RETURN_CODE = re.compile(r"\b_rc\s*(?:[=!~<>]=|[<>,])\s*[1-9]")
_MEANT_TO_FAIL = ("assert", "confirm", "error", "exit", "isid")
"""In a block under `capture`, these decide whether the rest of it runs."""

_Outcome = bool | Cause | None
"""That of a condition. It is a cause if it is unavailable, and None if the check cannot know it yet."""


class _Leave(Exception):
    """Carries a `Jump` to the end of what it leaves."""

    def __init__(self, leaves: str) -> None:
        self.leaves = leaves


class Interpreter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.skips = Skips(session)
        self._n_statements = 0
        self._n_characters = 0
        self._n_passes = 1
        """How often the current block runs, by all the loops around it."""
        self._depth = 0
        self._open: list[str] = []
        """What a jump can leave from here: each `file`, `loop`, `pass` and `capture` that has begun."""
        self._located_error: MoransiError | None = None
        """The error that already names its line."""
        self._branches: list[_Outcome] = []
        """If the last statement was `if` or `else if`, the outcome of each condition in its chain."""
        self._block_skipped_by: Cause | None = None
        self._may_have_left: dict[str, Cause] = {}
        """A skipped jump would have left these, so the rest of each is skipped."""
        self._return_code_lost_by: Cause | None = None
        self._inexact_return_code: Cause | None = None
        """_rc is rightly not zero, but Stata's may be another number."""
        self._programs: dict[str, Line] = {}
        self._programs_called: list[str] = []

    def run(self) -> None:
        with self._leavable("file"):
            self._run_block(self._session.script.lines)

    @property
    def _skipped_by(self) -> Cause | None:
        """Why it is not known whether Stata would get to the current line."""
        return self._block_skipped_by or next(iter(self._may_have_left.values()), None)

    # Lines

    def _run_block(self, lines: Sequence[Line]) -> None:
        self._branches = []
        for line in lines:
            with self._locating_errors(line):
                self._run_line(line)
        self._branches = []

    @contextmanager
    def _locating_errors(self, line: Line) -> Iterator[None]:
        session = self._session
        try:
            yield
        except MoransiError as error:
            if error is not self._located_error:
                statement = shown(" ".join(line.text.split()))
                cause = session.diagnostics.reword(str(error)).replace(UNKNOWN, "...")
                ending = " Nothing has run." if session.checking else ""
                error.args = (f"{session.script.place(line)}, {statement}: {cause}{ending}",)
                self._located_error = error
            raise

    def _run_line(self, line: Line) -> None:
        session = self._session
        in_file = f" of {session.script.title}" if len(session.scripts) > 1 else ""
        session.diagnostics.place = f"line {line.number}{in_file}"
        session.diagnostics.syntax = None
        self._run_text(self._expand_and_echo(line), line)
        if not line.is_closed:
            if has_foreign_block(line) or program_name(line):
                raise UsageError("The block is never closed. Put end after it, on a line of its own.")
            raise UsageError("The brace is never closed. End the block with } on a line of its own.")
        if not session.checking:
            session.diagnostics.report_warnings(session.options.strict)
        # Under --strict a later warning must still find nothing written.
        if not session.options.strict:
            session.files.commit()

    def _expand_and_echo(self, line: Line) -> Expansion:
        """The log shows a statement as it is written, but one that runs within a loop with its macros filled in."""
        session = self._session
        may_hold_anything = self._skipped_by is not None or _is_not_shown(line.text)
        echoes_expanded = "pass" in self._open and not may_hold_anything
        if not echoes_expanded:
            self._echo(line.text, line)
        if self._skipped_by:
            session.lose(Changes(local_macros=stepped_macros(line.text)), self._skipped_by)
        expansion = session.macros.expand(line.text, ignore_errors=may_hold_anything)
        self._n_statements += 1
        self._n_characters += len(expansion.text)
        self._check_size(self._n_statements)
        if echoes_expanded:
            self._echo(line.text if expansion.obstacle else expansion.text, line)
        return expansion

    def _check_size(self, n_statements: int) -> None:
        if n_statements > MAX_STATEMENTS or self._n_characters > MAX_CHARACTERS:
            raise UsageError(
                f"With its loops the script has over {MAX_STATEMENTS:,} statements or {MAX_CHARACTERS:,} characters. "
                "Use by, or a list of variables."
            )

    def _echo(self, text: str, line: Line) -> None:
        self._session.show(Echo(" ".join(text.split()) + (" {...}" if line.body is not None else "")))

    def _run_text(self, expansion: Expansion, line: Line) -> None:
        """A whole line, or the statement after its `if` or `else`."""
        try:
            prefixes, text = split_prefixes(expansion.text.strip())
        except UsageError:
            if not self._skipped_by:
                raise
            prefixes, text = Prefixes(), expansion.text.strip()
        with self._nested(), self._applying(prefixes, line):
            if prefixes.table_writer:
                self.skips.count(prefixes.table_writer)
            if text:
                self._run_statement(replace(expansion, text=text), prefixes, line)
            elif line.body is not None:
                self._run_block(line.body)
            if prefixes.storing:
                self._run_statement(replace(expansion, text=prefixes.storing), Prefixes(by=prefixes.by), line)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        if self._depth >= MAX_DEPTH:
            raise UsageError(f"Blocks and do-files nest over {MAX_DEPTH} deep. Check whether a file runs itself.")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    @contextmanager
    def _applying(self, prefixes: Prefixes, line: Line) -> Iterator[None]:
        """`quietly`, `noisily` and `capture`, around a statement or a block."""
        quiet = self._session.diagnostics.quiet if prefixes.quiet is None or self._skipped_by else prefixes.quiet
        with self._quietly(quiet), self._capturing(line) if prefixes.capture else nullcontext():
            yield

    @contextmanager
    def _quietly(self, quiet: bool) -> Iterator[None]:
        diagnostics = self._session.diagnostics
        was_quiet, diagnostics.quiet = diagnostics.quiet, quiet
        try:
            yield
        finally:
            diagnostics.quiet = was_quiet

    @contextmanager
    def _capturing(self, line: Line) -> Iterator[None]:
        session = self._session
        outer = self._return_code_lost_by, session.is_capturing
        self._return_code_lost_by = None
        session.is_capturing = True
        try:
            with self._leavable("capture"):
                yield
            session.set_return_code(0)
            self._inexact_return_code = None
        except MoransiError as error:
            if isinstance(error, UsageError):
                raise
            self._set_return_code(error)
            if not session.checking:
                session.diagnostics.note(f"Line {line.number} failed under capture. {error}")
        finally:
            # A skipped statement might have failed in Stata.
            if cause := self._return_code_lost_by or self._skipped_by:
                session.lose_return_code(cause)
            self._return_code_lost_by, session.is_capturing = outer

    def _set_return_code(self, error: MoransiError) -> None:
        diagnostics = self._session.diagnostics
        self._inexact_return_code = None
        if isinstance(error, UnknownVariable):
            self._session.set_return_code(_VARIABLE_NOT_FOUND)
        elif isinstance(error, NotConfirmed):
            self._session.set_return_code(error.code)
        elif diagnostics.syntax and diagnostics.syntax.full_name == "assert":
            self._session.set_return_code(_ASSERTION_FALSE)
        else:
            self._session.set_return_code(_ANY_OTHER_ERROR)
            reason = "Stata's own code for that error is not known here. Compare _rc with 0."
            self._inexact_return_code = Cause("the code of the error", diagnostics.place, reason)

    # Statements

    def _run_statement(self, expansion: Expansion, prefixes: Prefixes, line: Line) -> None:
        text = expansion.text
        if text == "}":
            raise UsageError("This brace closes no block. Remove it.")
        match = None if typed_name(text) in self._programs else find_statement(text)
        statement, rest = match or (None, "")
        self._session.diagnostics.syntax = statement.syntax if statement else None
        if statement is not ELSE:
            self._branches = []
        if prefixes.sort_by and not self._session.checking:
            self._sort(prefixes.sort_by, expansion.obstacle)
        if statement is None or statement.run is None:
            self._skip_unsupported(statement, rest if statement else text, expansion, line)
            return
        if statement not in (IF, ELSE) and statement.has_block != (line.body is not None) and not self._skipped_by:
            raise UsageError(f"{statement.name} {'needs a' if statement.has_block else 'takes no'} block in braces.")
        try:
            flow = self._run_supported(statement, rest, expansion, prefixes)
        except (Unavailable, MoransiError) as error:
            obstacle = self._obstacle(error, statement, rest, prefixes)
            if obstacle is None:
                # After capture, the results of the test before must not pass for those of this one.
                if statement.sets_r:
                    self._session.blank_r()
                self._lose_failed_model(statement, rest, prefixes.by)
                raise
            self._skip_supported(statement, rest, prefixes, obstacle, line)
        else:
            self._follow(flow, expansion, line)

    def _lose_failed_model(self, statement: Statement, rest: str, by: str) -> None:
        """After `capture`, the model before it must not be stored or tested in its place."""
        changes = changes_of(statement, rest, by, ())
        if changes.e and not changes.unnamed:
            cause = Cause(statement.name, self._session.diagnostics.place, "It has failed under capture.")
            self._session.lose(Changes(e=True), cause)

    def _sort(self, varlist: str, obstacle: Obstacle | None) -> None:
        """That of `bysort` lasts, even if the statement after it is skipped."""
        session = self._session
        cause = self._skipped_by
        if cause is None and obstacle and UNKNOWN in varlist:
            cause = self._cause(obstacle, "bysort")
        if cause is None:
            try:
                with session.sorting():
                    session.data = session.data.sorted(session.variables(varlist))
                return
            except Unavailable as unavailable:
                cause = unavailable.cause
        session.lose(Changes(row_order=True), cause)

    def _run_supported(self, statement: Statement, rest: str, expansion: Expansion, prefixes: Prefixes) -> Flow | None:
        session = self._session
        assert statement.run
        if self._skipped_by and not statement.controls_flow:
            raise Unavailable("whether it runs", self._skipped_by)
        # The statement after a condition may be the only part that has an unavailable macro.
        if expansion.obstacle and UNKNOWN in rest + prefixes.by and statement not in (IF, ELSE):
            raise expansion.obstacle
        if statement.only_looks and expansion.diagnostics.warnings:
            raise NotSupported(expansion.diagnostics.warnings[0])
        if not self._skipped_by and statement not in (IF, ELSE):
            for message in expansion.diagnostics.messages:
                session.diagnostics.add(message)
        if session.checking and (not statement.runs_in_check or (UNKNOWN in rest and not statement.syntax.free_text)):
            statement.check_text(rest, prefixes.by)
            self._leave_unknown_macros(statement, rest, prefixes.by)
            return None
        parsed = statement.syntax.parse(rest, prefixes.by)
        if statement.check:
            statement.check(parsed)
        session.typed_condition = parsed.condition
        if prefixes.capture:
            # Whether it fails may depend on which variables there are.
            self._return_code_lost_by = session.cause_among(re.findall(r"\w+", rest))
            if cause := self._cause_among_outputs(statement, rest, prefixes.by):
                raise Unavailable("whether it fails", cause)
        is_sort = isinstance(statement.changes, Changes) and statement.changes.row_order
        with session.undone_if_skipped(), session.sorting() if is_sort else nullcontext():
            flow = statement.run(session, parsed)
        if statement.clears_r:
            session.set_r({})
        if statement.only_looks and statement.prints_output and not session.diagnostics.quiet:
            self.skips.count(f"the output of {statement.name}")
        return flow

    def _leave_unknown_macros(self, statement: Statement, rest: str, by: str) -> None:
        """In the check, a macro that a statement such as `levelsof` fills depends on the data."""
        if statement.changes is not None:
            for name in changes_of(statement, rest, by, ()).local_macros:
                self._session.macros.set_local(name.replace("*", UNKNOWN), UNKNOWN)

    def _cause_among_outputs(self, statement: Statement, rest: str, by: str) -> Cause | None:
        changes = changes_of(statement, rest, by, self._session.variables_seen)
        return None if changes.unnamed else self._session.cause_among(changes.new_variables, changes.matrices)

    def _obstacle(self, error: Obstacle, statement: Statement, rest: str, prefixes: Prefixes) -> Obstacle | None:
        """The reason to skip a statement that has failed, or None if it is at fault."""
        is_test_or_model = statement.result_class or statement.syntax.command_options
        if isinstance(error, UnknownOption) and is_test_or_model and self._session.script.path is None:
            # Pasted statements are typed for this run, so the option is most likely mistyped.
            return None
        if isinstance(error, Unavailable | NotSupported) or statement.only_looks:
            return error
        if self._skipped_by:
            return Unavailable("whether it runs", self._skipped_by)
        if isinstance(error, UsageError):
            return None
        if isinstance(error, MissingFile) and self._session.is_capturing:
            # In Stata it might not have failed.
            return Unavailable("its file", error.cause)
        # The name that is taken or not found may be one that a skipped statement makes or removes.
        cause = self._cause_among_outputs(statement, rest, prefixes.by)
        if cause is None and isinstance(error, UnknownVariable):
            cause = self._session.cause_among(re.findall(r"\w+", rest), patterns_only=True)
        return Unavailable("a name in it", cause) if cause else None

    # Skipping

    def _cause(self, obstacle: Obstacle, name: str) -> Cause:
        if isinstance(obstacle, Unavailable):
            return obstacle.cause
        return Cause(name, self._session.diagnostics.place, str(obstacle))

    def _skip(self, name: str, statement: Statement | None, text: str, by: str, obstacle: Obstacle | None) -> Cause:
        cause = self.skips.skip(name, statement, text, by, obstacle)
        self._return_code_lost_by = cause
        if name in _MEANT_TO_FAIL and self._session.is_capturing:
            self._may_have_left.setdefault("capture", cause)
        return cause

    def _skip_supported(
        self, statement: Statement, rest: str, prefixes: Prefixes, obstacle: Obstacle, line: Line
    ) -> None:
        # After a condition that cannot be read, it is not known where the statement starts.
        is_unread = statement in (IF, ELSE) and line.body is None
        cause = self._skip(statement.name, None if is_unread else statement, rest, prefixes.by, obstacle)
        if line.body is not None:
            self._skip_block(cause, line.body, is_loop=statement.has_block)
        if statement in (IF, ELSE):
            self._branches = [cause]

    def _skip_unsupported(self, statement: Statement | None, text: str, expansion: Expansion, line: Line) -> None:
        """`text` follows the name of a known statement, and is all of an unknown one."""
        name = statement.name if statement else typed_name(text)
        if UNKNOWN in name and self._session.checking and not expansion.obstacle:
            return
        if statement is None:
            text = text.removeprefix(name)
        if (program := program_name(line)) and line.body is not None:
            self._programs[program] = line
            self.skips.count("program")
        elif name == "mata":
            code = f"{text}\n{_text_of(line.body or ())}"
            cause = self._return_code_lost_by = self.skips.skip_mata(code)
            if re.search(r"stata\s*\(", code):
                self._skip_calls(self._programs_named(code), cause)
        elif name == "while" and line.body is not None:
            self.skips.count(name)
            self._skip_block(Cause(name, self._session.diagnostics.place), line.body, is_loop=True)
        elif has_foreign_block(line):
            self._skip(name, statement, f"{text} {_text_of(line.body or ())}", "", None)
        else:
            obstacle = expansion.obstacle if UNKNOWN in name else None
            cause = self._skip(name.replace(UNKNOWN, "..."), statement, text, "", obstacle)
            prefixed = "" if name in self._programs else _prefixed_statement(statement, text)
            # Of the known statements, only models can be given a program.
            if self._programs and changes_of(statement, text, "", ()).e:
                self._skip_calls(self._programs_named(expansion.text.removesuffix(prefixed)), cause)
            if prefixed:
                self._skip_all(cause, lambda: self._run_text(replace(expansion, text=prefixed), line))
            elif line.body is not None:
                self._skip_block(cause, line.body, is_loop=True)

    def _programs_named(self, text: str) -> list[str]:
        """A command may call any program that it is given, as `simulate`, `permute`, `gmm` and `ml` do."""
        if re.search(rf"(?:^|:)\s*\w*{UNKNOWN}", text):
            return list(self._programs)
        commands = re.findall(r"(?:^|[:\"])\s*(\w+)", text)
        others = [word for word in re.findall(r"\w+", text) if word not in self._session.variables_seen]
        # `nl f` calls the program nlf, and `nlsur f` calls nlsurf.
        names = {*commands, *others, *(commands[0] + word for word in others if commands)}
        return [program for program in self._programs if program in names]

    def _skip_calls(self, programs: Sequence[str], cause: Cause) -> None:
        for program in programs:
            self._skip_call(program, replace(cause, reason="Programs are not run. Move the test out of it."))

    def _skip_call(self, program: str, cause: Cause) -> None:
        """Beyond what an unknown command might change, a program changes what its statements do."""
        session = self._session
        if program in self._programs_called:
            return
        body = self._programs[program].body or ()
        self._programs_called.append(program)
        try:
            with session.macros.own_locals(()), session.own_preserve(), self._leavable("file"):
                session.lose(Changes(local_macros=["*"]), cause)
                self._skip_block(cause, body)
        finally:
            self._programs_called.pop()
        of_caller = re.findall(r"\bc_local\s+(\S+)", _text_of(body))
        session.lose(Changes(local_macros=[name if name.isidentifier() else "*" for name in of_caller]), cause)

    def _skip_block(self, cause: Cause, body: Sequence[Line], is_loop: bool = False) -> None:
        def run_once() -> None:
            with self._leavable("loop", is_loop), self._leavable("pass", is_loop):
                self._run_block(body)

        self._skip_all(cause, run_once)

    def _skip_all(self, cause: Cause, run: Callable[[], None]) -> None:
        """Go through statements that may or may not run, and skip each."""
        outer = self._block_skipped_by
        self._block_skipped_by = outer or cause
        try:
            with self._quietly(True):
                if outer is None:
                    # In a loop, a later line may change a macro that an earlier one holds.
                    with self.skips.unreported():
                        run()
                run()
        finally:
            self._block_skipped_by = outer

    # Blocks

    def _follow(self, flow: Flow | None, expansion: Expansion, line: Line) -> None:
        if isinstance(flow, Loop):
            self._run_loop(flow, line.body or ())
        elif isinstance(flow, Branch):
            self._run_branch(flow, expansion, line)
        elif isinstance(flow, OtherFile):
            self._run_other_file(flow)
        elif isinstance(flow, Jump):
            self._jump(flow.leaves)

    @contextmanager
    def _leavable(self, kind: str, applies: bool = True) -> Iterator[None]:
        """A jump of this kind goes to the end of the block."""
        if not applies:
            yield
            return
        was_left = kind in self._may_have_left
        self._open.append(kind)
        try:
            yield
        except _Leave as jump:
            if jump.leaves != kind:
                raise
        finally:
            self._open.pop()
            if not was_left:
                self._may_have_left.pop(kind, None)

    def _jump(self, leaves: str) -> None:
        if leaves not in self._open:
            if not self._skipped_by:
                raise UsageError("continue belongs in a loop. Remove it.")
        elif self._skipped_by:
            self._may_have_left.setdefault(leaves, self._skipped_by)
        else:
            raise _Leave(leaves)

    def _run_branch(self, branch: Branch, expansion: Expansion, line: Line) -> None:
        session = self._session
        earlier = self._branches
        if not self._skipped_by:
            if branch.is_else and not earlier:
                raise UsageError("else must come right after if. Remove it, or close the block of if before it.")
            if bool(branch.statement) == (line.body is not None):
                raise UsageError("After the condition comes either one statement, or a brace that ends the line.")

        def run() -> None:
            if branch.statement:
                self._run_text(replace(expansion, text=branch.statement), line)
            else:
                self._run_block(line.body or ())

        outcome: _Outcome = False
        if True not in earlier:
            outcome = self._skipped_by or self._outcome(branch, expansion)
        outcomes = [*earlier, outcome]
        if outcome is not False:
            if cause := next((other for other in outcomes if isinstance(other, Cause)), None):
                session.say(f"(The branch is skipped, because {Unavailable('its condition', cause)})")
                self._skip_all(cause, run)
            elif None in outcomes:
                with session.macros.changes_unknown(), suppress(_Leave):
                    run()
            else:
                run()
        self._branches = [] if branch.condition is None else outcomes

    def _outcome(self, branch: Branch, expansion: Expansion) -> _Outcome:
        if branch.condition is None:
            return True
        typed = expansion.text.removesuffix(branch.statement)
        if UNKNOWN in typed:
            return self._cause(expansion.obstacle, "if") if expansion.obstacle else None
        if self._inexact_return_code and _COMPARES_RETURN_CODE.search(typed):
            return self._inexact_return_code
        for message in expansion.diagnostics.messages:
            self._session.diagnostics.add(message)
        return self._truth(branch.condition)

    def _truth(self, condition: Node) -> _Outcome:
        try:
            value = evaluate_scalar(self._session, condition)
        except (Unavailable, NotSupported) as obstacle:
            self.skips.count("if")
            return self._cause(obstacle, "if")
        if value == UNKNOWN:
            return None
        if isinstance(value, str):
            raise MoransiError('The condition is text. Compare it with something, as in if "`name\'" != "".')
        return value != 0

    def _run_other_file(self, other: OtherFile) -> None:
        session = self._session
        for message in other.script.messages:
            session.diagnostics.add(message)
        with ExitStack() as stack:
            if other.arguments is not None:
                stack.enter_context(session.macros.own_locals(other.arguments))
                stack.enter_context(session.own_preserve())
            session.scripts.append(other.script)
            stack.callback(session.scripts.pop)
            with self._quietly(other.quiet or session.diagnostics.quiet), self._leavable("file"):
                self._run_block(other.script.lines)

    def _run_loop(self, loop: Loop, body: Sequence[Line]) -> None:
        macros = self._session.macros
        if self._n_passes * len(loop.values) > MAX_PASSES:
            raise UsageError(f"With any around it, this loop runs over {MAX_PASSES:,} times. Use by, or fewer values.")
        self._check_size(self._n_passes * len(loop.values) * len(body))
        if self._session.checking and (not loop.values or UNKNOWN in loop.values):
            # The body is checked even if it is not known how often it will run, and so what its macros will hold.
            with macros.changes_unknown(), suppress(_Leave):
                self._repeat(loop.macro, loop.values or [UNKNOWN], body)
        else:
            self._repeat(loop.macro, loop.values, body)
        macros.set_local(loop.macro, "")
        if self._skipped_by:
            self._session.lose(Changes(local_macros=[loop.macro]), self._skipped_by)

    def _repeat(self, macro: str, values: Sequence[str], body: Sequence[Line]) -> None:
        outer_passes = self._n_passes
        self._n_passes *= len(values)
        try:
            with self._leavable("loop"):
                for value in values:
                    self._session.macros.set_local(macro, value)
                    with self._leavable("pass"):
                        self._run_block(body)
        finally:
            self._n_passes = outer_passes


def _prefixed_statement(statement: Statement | None, text: str) -> str:
    """What a prefix such as `xi:` would run. After an unknown command's colon, any known statement counts."""
    with suppress(UsageError):
        before_colon = masked(text).mask.partition(":")[0]
        prefixed = text[len(before_colon) + 1 :].strip()
        if statement:
            return prefixed if statement.is_prefix else ""
        match = find_statement(split_prefixes(prefixed)[1])
        if match and (not match[0].controls_flow or match[0].name in ("do", "run", "include")):
            return prefixed
    return ""


def _is_not_shown(text: str) -> bool:
    """Whether the statement is skipped or only looks, as far as that is known before its macros are expanded."""
    before_colon = text.rpartition(":")[0].partition(":")[0]
    if re.match(r"\W*(?:by|qui|cap|n|vers|`|\$)", before_colon) and re.search("[`$]", before_colon):
        # A macro may hold the prefix.
        return False
    try:
        text = split_prefixes(text)[1]
    except UsageError:
        return False
    if match := find_statement(text):
        return match[0].run is None or match[0].only_looks
    return bool(text) and not re.search("[`$]", text.split()[0])


def _text_of(lines: Sequence[Line]) -> str:
    return "\n".join(line.text for line in all_lines(lines))
