"""Finished work whose results could not be written, kept apart from earlier results."""

import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bayes_reserve._files import private_folder
from bayes_reserve.report.files import Content, write_backtest
from bayes_reserve.reserving.fit import Fit
from bayes_reserve.validation.backtest import Backtest

FIT_PREFIX = "unreported-fit-"


@dataclass(frozen=True)
class Unreported:
    """The file that holds a fit until it becomes its folder's fit.nc, together with its report."""

    path: Path

    @classmethod
    def new(cls, folder: Path) -> "Unreported":
        """For a new fit. Those that other runs have left are not touched."""
        return cls(folder.expanduser() / f"{FIT_PREFIX}{_stamp()}.nc")

    @classmethod
    def found(cls, path: Path, folder: Path) -> "Unreported | None":
        """The saved fit, if a run into this folder left it there."""
        path = path.expanduser()
        is_left = path.name.startswith(FIT_PREFIX) and path.parent.samefile(folder.expanduser())
        return cls(path) if is_left else None

    def keep(self, fit: Fit) -> dict[str, Content]:
        """Save the fit now, and return the changes to publish with its report."""

        def write(target: Path) -> None:
            if self.path.is_file():
                shutil.copyfile(self.path, target)
            else:
                fit.save(target)

        with suppress(OSError):  # there may be room again by the end
            self._save(fit, self.path.parent)
        # A new fit outdates an earlier dashboard.
        return {"fit.nc": write, "dashboard.html": None, self.path.name: None}

    def rescue(self, fit: Fit) -> str:
        """After a failure, see that the fit is somewhere, and say how to go on."""
        if not (path := _anywhere(lambda folder: self._save(fit, folder), self.path.parent)):
            return "The fit could not be kept, here or among the temporary files."
        return (
            f"The fit is kept. To finish without fitting again, run this with the same --draws, "
            f'--seed and other output options:\n  bayes-reserve report "{path}" --out '
            f'"{path.parent}"'
        )

    def _save(self, fit: Fit, folder: Path) -> Path:
        if not (path := folder / self.path.name).is_file():
            fit.save(path)
        return path


def keep_backtest(result: Backtest, folder: Path) -> str:
    """Write a back-test to a folder of its own, and say where."""
    name = f"unreported-backtest-{_stamp()}"
    path = _anywhere(lambda parent: write_backtest(result, parent / name)[0].parent, folder)
    return f"The back-test's results are kept in {path} instead." if path else ""


def _anywhere(write: Callable[[Path], Path], folder: Path) -> Path | None:
    """Write in the folder or, if its disk is full or gone, among the temporary files."""
    with suppress(OSError):
        return write(folder)
    with suppress(OSError):
        return write(private_folder())
    return None


def _stamp() -> str:
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
