"""The decorators that compile the package's inner loops with numba.

Counting references to array arguments would cost more than most of these loops do. So those that
run for every simulated event go without it (``_nrt=False``), and may therefore allocate nothing.
"""

from functools import partial

import numba

_jit = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)

compiled = _jit(cache=True, nogil=True)
"""For a function that Python calls and that may allocate arrays."""
lean = _jit(cache=True, nogil=True, _nrt=False)
"""For a function that Python calls and that allocates nothing."""
inlined = _jit(forceinline=True, _nrt=False)
"""For a small function, which is copied into each compiled caller."""
fused = _jit(forceinline=True, _nrt=False, fastmath={"contract"})
"""Like `inlined`, and a multiplication and an addition may become one instruction."""
stage = _jit(no_cpython_wrapper=True, _nrt=False)
"""For a larger part of a loop. Python cannot call it, so there is no wrapper to compile."""
