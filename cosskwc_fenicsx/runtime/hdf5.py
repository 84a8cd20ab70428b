"""Import h5py so that it works, whatever a script has imported before."""

import os
import sys
from importlib import import_module
from types import ModuleType


def h5py_module() -> ModuleType:
    """DOLFINx's wheel makes its own HDF5 global, and h5py would then bind to that one."""
    flags = sys.getdlopenflags()
    if "dolfinx" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
