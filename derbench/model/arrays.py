"""Array types shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def frozen(values: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """A read-only view, so that no controller can alter what others will be scored on."""
    view = np.asarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view
