"""With this folder on PYTHONPATH, every Python process does without numba's private parts. See CONTRIBUTING.md."""

import sys

sys.modules["moransi_cli.runtime.numba_internals"] = None  # Its import then fails.
