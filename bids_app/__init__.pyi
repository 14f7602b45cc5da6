# The public names, for lazy_loader, type checkers and editors.

from .api.command import process
from .api.connectivity import connectome
from .api.matrices import Connectome
from .api.results import Results, load
from .maths.cca.arrays import windowed_cca

__version__: str
__all__ = ["Connectome", "Results", "connectome", "load", "process", "windowed_cca"]
