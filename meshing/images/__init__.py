"""Takes users' pictures and tables of pixels.
Gives a `Mesh` of the pixels, or of smooth interfaces through them.
"""

from .image import from_image

__all__ = ["from_image"]
