"""Importing Codac makes the whole process round upwards, which spoils other arithmetic and the printing of floats.

Take `codac` from here, and use it only within `rounding_for_codac`.
"""

import ctypes
import ctypes.util
import importlib
from contextlib import contextmanager

_libm = ctypes.CDLL(ctypes.util.find_library("m") or "ucrtbase")
_USUAL = _libm.fegetround()
codac = importlib.import_module("codac")
_CODACS = _libm.fegetround()
_libm.fesetround(_USUAL)


@contextmanager
def rounding_for_codac():
    _libm.fesetround(_CODACS)
    try:
        yield
    finally:
        _libm.fesetround(_USUAL)
