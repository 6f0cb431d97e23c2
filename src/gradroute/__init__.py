"""A packet-level testbed for minimum-delay routing.

The public names stand in `__init__.pyi`. Each is imported on first use, so that the command starts
quickly.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import must not load matplotlib.
__all__ = [name for name in _names if name not in ("plots", "theory")]
