"""Whether a peak lies where the exact field is singular, so that its value depends on the mesh."""

import math

import numpy as np

from meshing.support import Array, place

from .fields import Peaks
from .models import Case

# Solid that fills an angle within so much of a straight one has no corner worth a warning.
_SLIGHT_KINK = math.radians(20)
# Of the peak: a field that varies less across its element is not singular there.
_LEAST_VARIATION = 0.01
# Of a phase's largest component: smaller ones are not remarked on.
_LEAST_COMPONENT = 0.1


def hot_spots(peaks: Peaks, case: Case) -> list[str]:
    """Such as "that of 'matrix' lies at a clamp, at (0, 1)", once for each phase."""
    remarks = []
    for phase, name in enumerate(peaks.names):
        sizes = np.abs(peaks.values[phase])
        varies = np.ptp(peaks.around[phase], axis=1) > _LEAST_VARIATION * sizes
        for component in np.argsort(-sizes):
            if sizes[component] > _LEAST_COMPONENT * sizes.max() and varies[component]:
                site = _singular_site(peaks.nodes[phase, component], case)
                if site:
                    remarks.append(f"that of {name!r} lies at {site}, at {place(peaks.position[phase, component])}")
                    break
    return remarks


def _singular_site(nodes: Array, case: Case) -> str:
    """What the element with these complex nodes touches, or ""."""
    center = nodes[:3].mean()
    radius = np.abs(nodes - center).max()
    for site, points in (("a point load", case.loads.points), ("a point support", case.supports.points)):
        if (np.abs(points - center) < 1.5 * radius).any():
            return site
    if (np.abs(case.supports.clamped[:, None] - nodes) < 1e-6 * radius).any():
        return "a clamp"
    if (np.abs(case.supports.ends - center) < 1.5 * radius).any():
        return "the end of a support"
    if any(_is_sharp(list(case.domain.angles_at(corner).values())) for corner in nodes[:3]):
        return "a sharp corner"
    return ""


def _is_sharp(angles: list[float]) -> bool:
    """From the angle that each phase fills. A smooth interface has two straight ones."""
    if len(angles) == 1:
        return math.pi + _SLIGHT_KINK < angles[0] < math.tau - 1e-6
    return any(abs(angle - math.pi) > _SLIGHT_KINK for angle in angles)
