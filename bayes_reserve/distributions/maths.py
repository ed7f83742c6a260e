"""Functions on arrays and on tensors under the same names.

One formula then serves the likelihood (on tensors) and the simulator (on arrays).
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def _with_slope_in_shape(function: Any) -> Any:
    # PyTensor 2's gradient in `shape` is wrong for large shapes, so take a central difference.
    def incomplete_gamma(shape: Any, x: Any) -> Any:
        at = disconnected_grad(shape)
        slope = (function(at * (1 + 1e-5), x) - function(at * (1 - 1e-5), x)) / (2e-5 * at)
        return function(at, x) + (shape - at) * disconnected_grad(slope)

    return incomplete_gamma


def _log_ndtr(z: Any) -> Any:
    # Where the mass would underflow, the leading term of its expansion takes over.
    near = pt.maximum(z, -30.0)
    return pt.log(pt.erfc(-near / np.sqrt(2.0)) / 2) + (near**2 - z**2) / 2


_SHARED = ("exp", "expm1", "log", "log1p", "maximum", "minimum", "sqrt")
ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    erfc=special.erfc,
    gammaln=special.gammaln,
    gamma_head=special.gammainc,
    gamma_tail=special.gammaincc,
    log_ndtr=special.log_ndtr,
    softplus=lambda x: np.logaddexp(0.0, x),
)
TENSORS = SimpleNamespace(
    **{name: getattr(pt, name) for name in (*_SHARED, "erfc", "gammaln", "softplus")},
    gamma_head=_with_slope_in_shape(pt.gammainc),
    gamma_tail=_with_slope_in_shape(pt.gammaincc),
    log_ndtr=_log_ndtr,
)
