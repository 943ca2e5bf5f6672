from .quantity import Quantity, QuantityError
