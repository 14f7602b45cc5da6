"""fooof, imported without the half second that its plots spend on importing scipy.stats."""

import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

__all__ = ["FOOOF", "FitError"]

_PLOTS = "fooof.plts.spectra"


class _Deferred(ModuleType):
    """Stands in for a module of functions. The real one is imported when one of them is called."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *args, **kwargs: getattr(import_module(self.__name__), name)(*args, **kwargs)


_stand_in = sys.modules.setdefault(_PLOTS, _Deferred(_PLOTS))
try:
    # On import it announces its successor, and switches every warning of the process on.
    with warnings.catch_warnings(record=True):
        from fooof import FOOOF
        from fooof.core.errors import FitError
finally:
    if isinstance(_stand_in, _Deferred):
        del sys.modules[_PLOTS]
