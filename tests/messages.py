"""Listening to the notes and warnings of a function under test."""

from contextlib import contextmanager

import pytest

from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, in_shell, spelling_errors


class Recorder(Diagnostics):
    """Also appends the text of each note and warning to the list that it is given."""

    def __init__(self, texts=None):
        super().__init__()
        self._texts = [] if texts is None else texts

    def add(self, message):
        super().add(message)
        self._texts.append(self.spell(message.text))


@contextmanager
def refused(pattern=None, kind=MoransiError):
    """As `pytest.raises`, for a function inside the package. Its message is read as the shell shows it."""
    with pytest.raises(kind, match=pattern) as caught, spelling_errors(in_shell):
        yield caught
