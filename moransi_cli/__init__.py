"""Tests for spatial autocorrelation with Stata's syntax and without Stata.

The names in `__all__` are the public interface. Modules below this one are internal and may change.
"""

from typing import TYPE_CHECKING

from moransi_cli.api import correlogram, do, estat, getisord, moransi, spautoc, spgen, spmatrix, spregress, spxtregress
from moransi_cli.errors import MoransiError, UsageError

__version__ = "1.3.0"
__all__ = ["correlogram", "do", "estat", "getisord", "moransi", "spautoc", "spgen", "spmatrix", "spregress"]
__all__ += ["CorrelogramResult", "EstatResult", "GetisOrdResult", "MoranResult", "Results", "SpmatrixResult"]
__all__ += ["MoransiError", "SpgenResult", "SpregressResult", "SpxtregressResult", "UsageError", "spxtregress"]

if TYPE_CHECKING:
    from moransi_cli.result_types import (
        CorrelogramResult,
        EstatResult,
        GetisOrdResult,
        MoranResult,
        Results,
        SpgenResult,
        SpmatrixResult,
        SpregressResult,
        SpxtregressResult,
    )
else:

    def __getattr__(name):
        # Loaded on first use, so that `moransi --help` does not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from moransi_cli import result_types

        return getattr(result_types, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
