"""Functions on arrays and on tensors under the same names.

One formula then serves the likelihood (on tensors) and the simulator (on arrays).
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


_FAR_TAIL = -30.0  # further out, the normal distribution function soon underflows


def _log_ndtr(z: Any) -> Any:
    """The log of the normal distribution function. In the far tail, its leading term takes over."""
    near = pt.maximum(z, _FAR_TAIL)
    return pt.log(pt.erfc(-near / np.sqrt(2.0)) / 2) + (near**2 - z**2) / 2


_SHARED = ("exp", "expm1", "log", "log1p", "maximum", "minimum", "sqrt", "stack")
ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    erfc=special.erfc,
    gammaln=special.gammaln,
    gamma_tail=special.gammaincc,
    log_ndtr=special.log_ndtr,
    softplus=lambda x: np.logaddexp(0.0, x),
)
TENSORS = SimpleNamespace(
    **{name: getattr(pt, name) for name in (*_SHARED, "erfc", "gammaln", "softplus")},
    gamma_tail=pt.gammaincc,
    log_ndtr=_log_ndtr,
)
