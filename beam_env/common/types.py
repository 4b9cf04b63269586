"""What nearly every file names."""

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TWO_PI = 2 * math.pi
