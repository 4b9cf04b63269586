"""The type of a NumPy array, and the constant 2π, which nearly every module uses."""

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TWO_PI = 2 * math.pi
