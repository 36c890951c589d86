"""A lock that keeps two runs from adding columns to the same file at the same time."""

import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from moransi_cli.data.paths import folded, real_path
from moransi_cli.diagnostics import Diagnostics
from moransi_cli.errors import MoransiError, option

QUIET_SECONDS = 5
"""A run that waits longer than this for the lock says so."""


@contextmanager
def write_lock(path: Path, diagnostics: Diagnostics) -> Iterator[None]:
    """Hold a lock that the system releases even if the process is killed."""
    waiting = threading.Timer(QUIET_SECONDS, diagnostics.note, [f"Waiting for another run to finish writing {path}."])
    with ExitStack() as cleanup:
        try:
            waiting.start()
            _lock(real_path(path), cleanup)
        except (OSError, RuntimeError) as error:
            raise MoransiError(
                f"Cannot lock {path} against other runs: {error}.", f"Use {option('output')}."
            ) from error
        finally:
            waiting.cancel()
        yield


def _lock(path: Path, cleanup: ExitStack) -> None:
    """Lock the folder, which every run finds and which outlasts the rename; where that fails, a file of our own."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            cleanup.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
            return

    from filelock import FileLock

    # A lock file cannot be removed safely, so it is not beside the data; nor under TMPDIR, which differs between runs.
    cache = Path(os.environ.get("LOCALAPPDATA") or Path.home() / ".cache")
    name = hashlib.sha256(os.fsencode(folded(str(path)))).hexdigest()[:16]
    cleanup.enter_context(FileLock(cache / "moransi" / "locks" / name))
