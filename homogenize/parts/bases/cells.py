"""What a group of cells must do, whatever its basis."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from fem2d.assembly import Group
from homogenize.parts.fields import Family
from meshing.support import Array

from .loading import Loading


class Loaded(NamedTuple):
    """The `loads` (cells, unknowns of each), and the way from the part's unknowns to the solved cells."""

    loads: Array
    solved: Callable[[Array], Family]


class Cells(Protocol):
    @property
    def group(self) -> Group: ...

    def loaded(self, loading: Loading) -> Loaded: ...
