"""Link-level simulation and optimization of HARQ. docs/python.md is the guide to its names.

`__init__.pyi` lists them. Each is imported on first use, so that help and the optimizer never wait for numba.
"""

import lazy_loader

from harqsim.base import plotting as _plotting

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if not name.startswith("_")]

_plotting.plot_table = lambda *args, **options: __getattr__("plot_table")(*args, **options)
