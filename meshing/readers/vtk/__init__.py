"""Takes VTK's legacy and XML files.
Gives their `Contents`.
"""

from .legacy import read_legacy_vtk
from .xml_sets import read_vtk_xml

__all__ = ["read_legacy_vtk", "read_vtk_xml"]
