"""Takes meshes, results and fields as plain data.
Gives matplotlib figures, and never calls `show`.
"""

from .charts import convergence_chart as convergence_chart
from .charts import polar
from .charts import size_effect_chart as size_effect_chart
from .designs import design_picture as design_picture
from .maps import correctors, field
from .maps import part_field as part_field
from .maps import side_by_side as side_by_side
from .meshes import mesh
from .meshes import part_mesh as part_mesh
from .waves import band_diagram as band_diagram
from .waves import mode_picture as mode_picture

__all__ = ["correctors", "field", "mesh", "polar"]
