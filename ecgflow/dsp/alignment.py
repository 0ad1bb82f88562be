"""Arrays for the kernels that work on whole vectors."""

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64


def aligned_zeros(size: int) -> NDArray[np.float32]:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[start : start + size]
