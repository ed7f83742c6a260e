"""The saved fit: ArviZ's groups, the claims as further groups, and the recipe as JSON."""

import hashlib
import io
import json
import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO, Final

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve._files import PathLike, replacing
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError
from bayes_reserve.reserving.model import ReserveModel
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

FIT_FORMAT = 2
_FORMAT = "bayes_reserve_format"
_PREFIX = "claims_"
_ENGINE: Final = "h5netcdf"
# HDF5 does not notice a changed number, and ignores what follows its end. So a digest goes there.
_SEAL = b"\nbayes_reserve sha256 "
_SEAL_BYTES = len(_SEAL) + hashlib.sha256().digest_size
_BLOCK = 2**20
_PACKED = {"zlib": True, "complevel": 1, "shuffle": True}


def write(path: PathLike, model: ReserveModel, claims: Claims, idata: xr.DataTree) -> None:
    """Write a fit, leaving any earlier file whole if that fails."""
    # In memory first, since HDF5 crashes the interpreter when a disk fills up under it.
    whole = content(model, claims, idata)
    with replacing(path) as scratch:
        scratch.write_bytes(whole.getbuffer())


def content(model: ReserveModel, claims: Claims, idata: xr.DataTree) -> io.BytesIO:
    """The bytes of a saved fit."""
    tree = idata.copy()
    tree["posterior"] = _recast(tree["posterior"].to_dataset(), float, np.float32)
    facts = {}
    for part in fields(claims):
        value = getattr(claims, part.name)
        if isinstance(value, pd.DataFrame):
            tree[_PREFIX + part.name] = _dataset(value)
        elif part.name != "classes":  # the recipe holds them
            facts[part.name] = value
    tree.attrs = idata.attrs | {
        _FORMAT: FIT_FORMAT,
        "recipe": json.dumps(to_recipe(model)),
        "claims": json.dumps(facts | {"valuation_day": str(claims.valuation_day)}),
    }
    with _without_cluster():
        tree.to_netcdf(written := io.BytesIO(), engine=_ENGINE)
    digest = hashlib.sha256(written.getbuffer()).digest()
    written.seek(0, io.SEEK_END)
    written.write(_SEAL + digest)
    return written


def read(path: PathLike) -> tuple[ReserveModel, Claims, xr.DataTree]:
    """Read what `write` wrote."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{path}: is a folder. Give the fit's file, such as {file / 'fit.nc'}.")
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    return parts_of(file, path)


def parts_of(file: Path | io.BytesIO, path: object) -> tuple[ReserveModel, Claims, xr.DataTree]:
    """Read a saved fit from its file or its bytes. An error calls it `path`."""
    try:
        with file.open("rb") if isinstance(file, Path) else nullcontext(file) as stream:
            _check_seal(stream)
        with _without_cluster(), xr.open_datatree(file, engine=_ENGINE) as opened:
            tree = opened.load()
        if (format_ := int(tree.attrs.pop(_FORMAT))) <= FIT_FORMAT:
            return _parts(tree)
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: is damaged, or is not a fit that bayes_reserve saved ({error}). Restore it "
            "from a copy, or fit again."
        ) from error
    raise InputError(
        f"{path}: has format {format_}, and this release reads up to {FIT_FORMAT}. Upgrade "
        "bayes_reserve."
    )


def _check_seal(file: BinaryIO) -> None:
    """A file that another program has added to has lost its seal, and cannot be checked."""
    left = file.seek(0, io.SEEK_END) - _SEAL_BYTES
    file.seek(max(left, 0))
    seal, digest = file.read(), hashlib.sha256()
    file.seek(0)
    if not seal.startswith(_SEAL):
        return
    for start in range(0, left, _BLOCK):
        digest.update(file.read(min(_BLOCK, left - start)))
    file.seek(0)
    if seal != _SEAL + digest.digest():
        raise ValueError("its content has changed since it was saved")


def _without_cluster() -> AbstractContextManager[Any]:
    """Beside a Dask client, xarray would ask its scheduler for a lock on the buffer, and fail."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()


def _parts(tree: xr.DataTree) -> tuple[ReserveModel, Claims, xr.DataTree]:
    model = from_recipe(json.loads(tree.attrs.pop("recipe")))
    facts = json.loads(tree.attrs.pop("claims"))
    parts: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in facts.items()}
    parts["valuation_day"] = np.datetime64(facts["valuation_day"], "D")
    groups = [name for name in tree.children if name.startswith(_PREFIX)]
    parts |= {name.removeprefix(_PREFIX): _frame(tree[name].to_dataset()) for name in groups}
    if "posterior" not in tree.children:
        raise KeyError("posterior")
    tree["posterior"] = _recast(tree["posterior"].to_dataset(), np.float32, float)
    return model, Claims(**parts), tree.drop_nodes(groups)


def _recast(draws: xr.Dataset, old: type, new: type) -> xr.Dataset:
    """The draws with another type for each variable in which that changes no number."""
    with np.errstate(over="ignore"):
        recast = {n: own.astype(new) for n, own in draws.data_vars.items() if own.dtype == old}
    return draws.assign({n: own for n, own in recast.items() if np.array_equal(own, draws[n])})


def _dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Columns go by position, since netCDF forbids some characters that headers may hold."""
    variables: dict[str, Any] = {}
    packing = _PACKED if len(frame) else {}
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "Mbif":
            variables[f"column_{position}"] = ("row", column.to_numpy(), {}, packing)
        else:
            codes, texts = pd.factorize(column)
            variables[f"column_{position}"] = ("row", codes, {}, packing)
            variables[f"texts_{position}"] = (
                f"text_{position}",
                np.array([*texts, ""], dtype=object),
            )
    return xr.Dataset(variables, attrs={"columns": json.dumps(list(frame)), "rows": len(frame)})


def _frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for position, name in enumerate(json.loads(dataset.attrs["columns"])):
        values = dataset[f"column_{position}"].to_numpy()
        if f"texts_{position}" in dataset:
            texts = dataset[f"texts_{position}"].to_numpy()
            values = pd.Series(texts[values], dtype=str).where(values >= 0)
        columns[name] = values.astype("M8[s]") if values.dtype.kind == "M" else values
    return pd.DataFrame(columns, index=range(int(dataset.attrs["rows"])))
