"""The numeric variables and the description in a MATLAB file, through scipy."""

import math
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from leadwire.codecs.files.blocks import MAX_SAMPLES
from leadwire.dsp.errors import FormatError

DESCRIPTION = "leadwire"
DEFLATION = 1100  # zlib packs no tighter than about 1032 to 1
_READ = ("single", "double", "struct", "char", "int", "uint")
# scipy has no error of its own for most kinds of damage.
_DAMAGE = (ValueError, TypeError, OSError, LookupError, ArithmeticError, NameError, zlib.error)


def load(path: Path) -> dict[str, NDArray[Any]]:
    """Variables by name; the fields of a struct are named `struct.field`."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            listing = scipy.io.whosmat(file, chars_as_strings=False)
            room = min(MAX_SAMPLES, DEFLATION * path.stat().st_size)
            for name, shape, _ in listing:
                if not 0 <= math.prod(map(int, shape)) <= room:
                    raise FormatError(f"{name} claims a size of {shape}, which it cannot have")
            names = [name for name, _, kind in listing if kind.startswith(_READ)]
            return _flattened(scipy.io.loadmat(file, variable_names=names) if names else {})
        except FormatError:
            raise
        except NotImplementedError:
            raise FormatError("it is in MATLAB's HDF5 form; save it again with -v7") from None
        except (scipy.io.matlab.MatReadError, *_DAMAGE) as error:
            raise FormatError("it is cut short or damaged; get the file again") from error


def _flattened(variables: dict[str, Any]) -> dict[str, NDArray[Any]]:
    flat = {}
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            flat |= _flattened({f"{name}.{key}": value.flat[0][key] for key in value.dtype.names})
        elif value.dtype.kind in "iuf" or (name, value.dtype.kind) == (DESCRIPTION, "U"):
            flat[name] = value
    return flat
