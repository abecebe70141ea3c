"""Names for the kinds of array. All but `Mask` are one type to a checker, and tell the reader what to expect."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[Any]
"""Values over time: (samples,), or one for each block where a docstring says so. An impulse response is one too."""
Mask = NDArray[np.bool_]
"""True or false for each sample, or each item of another array."""
Indices = NDArray[Any]
"""Integer positions in another array."""
Vector = NDArray[Any]
"""One number for each parameter, band or coefficient."""
Matrix = NDArray[Any]
"""Two or more axes, which the docstring names."""
Jacobian = NDArray[Any]
"""Derivatives as (samples, parameters)."""
Tangents = NDArray[Any]
"""A Jacobian laid out for SIMD, as float32 (groups, samples, 16). Parameter p is lane p % 16 of group p // 16."""
