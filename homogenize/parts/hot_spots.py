"""Whether a peak lies where the exact field is singular, so that its value depends on the mesh."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.support import Array, place

from .fields import Peaks
from .models import Case
from .tiling import Domain

# Solid that fills an angle within so much of a straight one has no corner worth a warning.
_SLIGHT_KINK = math.radians(20)
# Of the peak: a field that varies less across its element is not singular there.
_LEAST_VARIATION = 0.01
# Of a phase's largest component: smaller ones are not remarked on.
_LEAST_COMPONENT = 0.1


@dataclass(frozen=True, eq=False)
class Sites:
    """The complex positions where supports and loads are singular."""

    point_loads: Array
    point_supports: Array
    clamped_nodes: Array
    support_ends: Array

    @classmethod
    def of(cls, case: Case) -> "Sites":
        return cls(case.loads.points, case.supports.points, case.supports.clamped, case.supports.ends)


def hot_spots(peaks: Peaks, sites: Sites, domain: Domain) -> list[str]:
    """Such as "that of 'matrix' lies at a clamp, at (0, 1)", once for each phase."""
    remarks = []
    for phase, name in enumerate(peaks.names):
        sizes = np.abs(peaks.values[phase])
        varies = np.ptp(peaks.around[phase], axis=1) > _LEAST_VARIATION * sizes
        suspects = [k for k in np.argsort(-sizes) if varies[k] and sizes[k] > _LEAST_COMPONENT * sizes.max()]
        for component in suspects:
            site = _singular_site(peaks.nodes[phase, component], sites, domain)
            if site:
                remarks.append(f"that of {name!r} lies at {site}, at {place(peaks.position[phase, component])}")
                break
    return remarks


def _singular_site(nodes: Array, sites: Sites, domain: Domain) -> str:
    """What the element with these complex nodes touches, or ""."""
    center = nodes[:3].mean()
    radius = np.abs(nodes - center).max()

    def is_near(points: Array) -> bool:
        return bool((np.abs(points - center) < 1.5 * radius).any())

    if is_near(sites.point_loads):
        return "a point load"
    if is_near(sites.point_supports):
        return "a point support"
    if (np.abs(sites.clamped_nodes[:, None] - nodes) < 1e-6 * radius).any():
        return "a clamp"
    if is_near(sites.support_ends):
        return "the end of a support"
    for corner in nodes[:3]:
        angles = list(domain.angles_at(corner).values())
        if sum(angles) > math.tau - 1e-6 and domain.wall_count_at(corner) == 2:
            return "the tip of a crack"
        if _is_sharp(angles):
            return "a sharp corner"
    return ""


def _is_sharp(angles: list[float]) -> bool:
    """From the angle that each phase fills. A smooth interface has two straight ones."""
    if len(angles) == 1:
        return math.pi + _SLIGHT_KINK < angles[0] < math.tau - 1e-6
    return any(abs(angle - math.pi) > _SLIGHT_KINK for angle in angles)
