"""Names for the array types in signatures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The element types are documentation: NumPy's stubs lose them in most arithmetic.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
