from .derivatives import Derivative, Derivatives, derivatives
