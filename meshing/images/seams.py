"""Whether a picture continues across its edges."""

import numpy as np

from meshing.support import Array, warn

# Fewer changes from row to row say too little of what is usual in the picture.
_LEAST_CHANGES = 8
# A slanted interface moves by a pixel or two from row to row; a longer run of changed pixels is a break.
_BREAK = 3


def warn_of_seams(labels: Array) -> None:
    broken = [name for name, rows in (("top and bottom", labels), ("left and right", labels.T)) if _has_seam(rows)]
    if broken:
        warn(
            f"the {' and the '.join(broken)} edges of the picture do not continue each other, so it is not periodic, "
            'and can come out far too soft. For a window cut from a larger sample, pass edges="mirror"'
        )


def _has_seam(labels: Array) -> bool:
    """Whether the last row differs from the first by clearly more than any two neighbouring rows inside."""
    before = np.roll(labels, 1, axis=0)
    changed = labels != before
    pixels = changed.sum(axis=1)
    if np.count_nonzero(pixels) < _LEAST_CHANGES:
        return False
    # A shape that ends on the edge changes pixels one way. Unrelated rows change them both ways, so less will do.
    rises = (labels > before).sum(axis=1)
    mutual = np.minimum(rises, pixels - rises)
    unrelated = _stands_out(mutual, 1.2) or (_stands_out(pixels, 1.2) and mutual[0] > pixels[0] / 8)
    return (
        _stands_out(pixels - 1, 1.5)
        or _stands_out(_count_breaks(changed), 1.5)
        or (unrelated and pixels[0] > 2.5 * pixels.mean())
    )


def _count_breaks(changed: Array) -> Array:
    """By row: its runs of at least `_BREAK` changed pixels."""
    starts = changed & ~np.roll(changed, 1, axis=1)
    for step in range(1, _BREAK):
        starts &= np.roll(changed, -step, axis=1)
    return starts.sum(axis=1)


def _stands_out(counts: Array, margin: float) -> bool:
    """Whether the count across the edge, which is the first, passes all others by this factor."""
    return bool(counts[0] > margin * counts[1:].max(initial=0) + 1)
