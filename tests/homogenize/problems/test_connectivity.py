"""What carries load and what does not, for every source of mesh."""

import numpy as np
import pytest

import homogenize as hz
import meshing
from tests.support import ALUMINIUM, METALS, PLAIN, PORE, assert_agree, assert_close


def pixels(*rows):
    return meshing.from_image([[int(c == "#") for c in row] for row in rows], [None, "matrix"])


def test_an_island_is_left_out():
    cell = hz.Cell((1, 1), [*PORE.shapes, hz.Rectangle((0.5, 0.5), (0.1, 0.2), phase="steel")])
    with pytest.warns(UserWarning, match="1 floating island of total area 0.02,"):
        result = hz.solve(cell, METALS, plane="stress", size=0.05)
    assert_agree(result, hz.solve(PORE, ALUMINIUM, plane="stress", size=0.05), 1e-4)
    assert result.density == pytest.approx(0.8 * 2.7e-9, rel=1e-5, abs=0)


def test_a_pixel_that_touches_at_a_corner_is_an_island():
    with pytest.warns(UserWarning, match="2 floating islands"):
        result = hz.solve(pixels("#####", "##..#", "#.#.#", "#..#.", "##..#"), ALUMINIUM, plane="stress")
    assert_agree(result, hz.solve(pixels("#####", "##..#", "#...#", "#....", "##..#"), ALUMINIUM, plane="stress"), 1e-9)


def test_contact_at_a_point_carries_nothing():
    # The two teeth of the strip meet at a corner, across the gap.
    result = hz.solve(pixels("####", "#...", ".#.."), PLAIN, plane="stress")
    assert result.C[1, 1, 1, 1] == 0
    assert np.abs(result.load_direction) == pytest.approx([1, 0])


@pytest.mark.parametrize("angle, end, length", [(0, (1, 0), 1), (90, (0, 1), 1), (45, (1, 1), 2**0.5)])
def test_a_strip_is_stiff_along_itself_only(angle, end, length):
    cell = hz.Cell((1, 1), [hz.Strut((0, 0), end, 0.2)], background=None)
    result, fraction = hz.solve(cell, ALUMINIUM, plane="stress"), 0.2 * length
    t = np.array(end) / length
    assert_close(result.C, fraction * 75e3 * np.einsum("i,j,k,l->ijkl", t, t, t, t))
    assert_close(result.kappa, fraction * 247 * np.outer(t, t))
    assert result.alpha is None and np.isfinite(result.D).all()
    assert result.youngs_modulus([angle, angle + 30]) == pytest.approx([fraction * 75e3, 0])
    assert max(result.error.values()) < 1e-3


def test_separate_load_paths_give_first_order_results_only():
    strips = [hz.Strut((0, 0), (1, 0), 0.19), hz.Strut((0, 0.5), (1, 0.5), 0.19, "steel")]
    cell = hz.Cell((1, 1), strips, background=None)
    with pytest.warns(UserWarning, match="2 separate load paths"):
        result = hz.solve(cell, METALS, plane="stress")
    assert result.C[0, 0, 0, 0] == pytest.approx(0.19 * 75e3 + 0.19 * 210e3)
    assert result.beta[0, 0] == pytest.approx(0.19 * 75e3 * 2.36e-5 + 0.19 * 210e3 * 1.2e-5)
    assert result.G is result.D is result.gamma is result.invariant.D is result.invariant.D_positive is None
    assert "kappa" in str(result)


@pytest.mark.parametrize(
    "geometry, message",
    [
        (lambda: hz.Cell((1, 1), [hz.Circle((0, 0), 0.3, "matrix")], background=None), "no load path"),
        (lambda: hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.6)]), "no load path"),
        (lambda: pixels("#.", ".#"), "no load path"),
        (lambda: hz.Cell((1, 1), background=None), "no solid"),
        (lambda: hz.Cell((1, 1), [hz.Circle((0.5, 0.5), 0.8)]), "no solid"),
        (lambda: meshing.structured((1, 1), 2, lambda x, y: None), "no solid"),
    ],
)
def test_nothing_to_carry_load(geometry, message):
    with pytest.raises(ValueError, match=message):
        hz.solve(geometry(), PLAIN, plane="stress")


def test_a_cusp_is_solved_with_a_warning_that_names_its_place():
    cell = hz.Cell((1, 1), [hz.Circle((0.3, 0.5), 0.2), hz.Circle((0.7, 0.5), 0.2)])
    with pytest.warns(UserWarning, match=r"cusp at \(0.5, 0.5\)"):
        touching = hz.solve(cell, PLAIN, plane="stress", size=0.05)
    merged = hz.Cell((1, 1), [hz.Circle((0.3, 0.5), 0.20001), hz.Circle((0.7, 0.5), 0.20001)])
    assert_agree(touching, hz.solve(merged, PLAIN, plane="stress", size=0.05), 1e-3, ["C"])


def test_a_whisker_too_slender_for_double_precision_is_not_answered_silently():
    shapes = [hz.Rectangle((0.5, 0.5), (0.6, 0.6)), hz.Strut((0.1, 0.5), (0.6, 0.5), 2e-6)]
    with pytest.raises((ValueError, UserWarning), match="thicken the thinnest part"):
        hz.solve(hz.Cell((1, 1), shapes), PLAIN, plane="stress", size=0.1)
