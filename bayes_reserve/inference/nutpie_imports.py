"""What the package uses of nutpie, imported without ArviZ.

nutpie imports ArviZ, with its plots, only to label draws. That takes a second, and we label them
ourselves. So nutpie gets a stand-in, which imports ArviZ if anyone else's call should need it.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

__all__ = ["CompiledPyMCModel", "from_pyfunc", "sample"]


class _LateArviZ(ModuleType):
    def withdraw(self) -> None:
        if sys.modules.get("arviz") is self:
            del sys.modules["arviz"]

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(import_module("arviz"), name)


sys.modules.setdefault("arviz", _stand_in := _LateArviZ("arviz"))
try:
    from nutpie import sample
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc
finally:
    _stand_in.withdraw()
