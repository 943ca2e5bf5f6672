"""Curved quadratic triangles on a periodic mesh: quadrature, assembly and a direct solver.

This package serves `homogenize`. It has no public names, and anything in it may change.
"""

import numpy as _np

# glibc returns freed memory to the system, and faults it in again, until it has seen one large block freed. Showing it
# one, untouched, makes small solves about a third faster.
_np.empty(31 * 2**20, _np.uint8)
