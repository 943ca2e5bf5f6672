from .derivatives import Derivatives, derivatives
from .slopes import Derivative
