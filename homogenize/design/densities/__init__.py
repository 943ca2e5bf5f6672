"""Takes a goal, materials and a symmetry.
Gives layouts of densities on a grid that go towards the goal, as smooth fields.
"""

from .grey import GreyCell, Sample
from .grid import Grid
from .guards import guarded
from .layout import Layout, Stage

__all__ = ["GreyCell", "Grid", "Layout", "Sample", "Stage", "guarded"]
