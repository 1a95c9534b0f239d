"""One NetCDF file: ArviZ's groups for other programs, and the record in a group "bayesqq", which alone is read back."""

import hashlib
import io
import json
import os
from collections.abc import Mapping

import h5netcdf
import numpy as np
import xarray as xr

from bayesqq._errors import InputError
from bayesqq._signals import signals_deferred
from bayesqq._storage.records import FORMAT, Record, check_format
from bayesqq._table import NETCDF_SIGNATURE, as_path, write_file

_GROUP = "bayesqq"
_FORMAT_ATTRIBUTE = "bayesqq_format"


def write(path: str | os.PathLike[str], record: Record, groups: Mapping[str, xr.Dataset]) -> None:
    header, arrays = record
    # Arrays are stored flat, since NetCDF takes a dimension of length zero for an unlimited one.
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    flat = {
        name: array.ravel().astype(np.int8 if array.dtype == bool else array.dtype) for name, array in arrays.items()
    }
    flat["header"] = np.frombuffer(json.dumps(header | {"arrays": layout}).encode(), dtype=np.uint8)
    flat = {name: values for name, values in flat.items() if values.size}
    own = xr.Dataset(
        {name: (f"{name}_entry", values) for name, values in flat.items()}, attrs={"sha256": _digest(flat)}
    )
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={_FORMAT_ATTRIBUTE: FORMAT}), **groups, _GROUP: own})
    memory = io.BytesIO()  # HDF5 crashes the process when a disk fills, so it never sees one
    with signals_deferred():
        tree.to_netcdf(memory, engine="h5netcdf")
    write_file(path, memory.getvalue())


@signals_deferred()
def read(path: str | os.PathLike[str]) -> Record:
    foreign = InputError(f"{path} is not a saved bayesqq fit. Give a file that fit.save or `bayesqq fit` wrote.")
    try:
        stream = as_path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with stream:
        if not NETCDF_SIGNATURE.startswith(stream.read(len(NETCDF_SIGNATURE))):
            raise foreign
        try:
            with h5netcdf.File(stream, "r") as file:
                if _FORMAT_ATTRIBUTE not in file.attrs:
                    raise foreign
                check_format(int(file.attrs[_FORMAT_ATTRIBUTE]), str(path))
                flat = {name: variable[:] for name, variable in file[_GROUP].variables.items()}
                if file[_GROUP].attrs["sha256"] != _digest(flat):
                    raise ValueError("its checksum is wrong")
        except InputError:
            raise
        except Exception as error:
            raise damaged(path, error) from None
    header = json.loads(flat["header"].tobytes())
    layout = header.pop("arrays")
    return header, {
        name: np.asarray(flat.get(name, []), dtype).reshape(shape) for name, (dtype, shape) in layout.items()
    }


def damaged(path: str | os.PathLike[str], error: Exception) -> InputError:
    return InputError(f"{path} is truncated or damaged ({error}). Restore it from a copy, or fit and save it again.")


def _digest(flat: Mapping[str, np.ndarray]) -> str:
    return hashlib.sha256(b"".join(flat[name].tobytes() for name in sorted(flat))).hexdigest()
