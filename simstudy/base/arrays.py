"""Array types."""

from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
# A NumPy array, or a DataFrame with the panel's labels where the panel was one.
Labelled: TypeAlias = Any

# Which of the two a result holds. Type checkers know a default for it, which Python 3.11 lacks.
if TYPE_CHECKING:
    import typing_extensions

    ArrayOrFrame = typing_extensions.TypeVar("ArrayOrFrame", default=Any, covariant=True)
else:
    ArrayOrFrame = TypeVar("ArrayOrFrame", covariant=True)
