"""Imports Numba. Import this before any part of it.

Numba fails to import beside a `coverage` older than 7.6.1, which apt's ROS tools install. It
wants that package only to trace compiled code, so it is hidden meanwhile.
"""

import sys
from typing import Any

_modules: dict[str, Any] = sys.modules
_coverage, _modules["coverage"] = _modules.get("coverage"), None
try:
    import numba as numba
finally:
    del _modules["coverage"]
    if _coverage is not None:
        _modules["coverage"] = _coverage
