"""Nastran bulk data: from its cards to a plane mesh."""

import re

import numpy as np

from meshing.readers.common import Contents, Deck, Tally, indices_of, joined_by_width, not_supported, unsupported
from meshing.support import Array, InputError, listed, warn

from .nastran_elements import LAYOUTS, Elements, angles_from_x, elements_of, groups_by_direction, unread_fields
from .nastran_fields import Bulk, Cards
from .nastran_text import bulk_text
from .shared import warn_of_mixed_states

_SOLIDS = ("CTETRA", "CHEXA", "CPENTA", "CPYRA")
# The field 1 of each is its material.
_PROPERTIES = ("PSHELL", "PPLANE", "PLPLANE")
_LAYERED = ("PCOMP", "PCOMPG")
_DIRECTIONAL_MATERIALS = ("MAT2", "MAT3", "MAT5", "MAT8", "MAT9", "MAT11", "MAT12", "MATORT", "MAT9ORT")
_HARMLESS = re.compile(
    r"""BEGIN.*|PARAM|MDLPRM|NLPARM|NLSTEP|TSTEP(NL)?|FREQ\d?|EIG(R|RL|B|C)|PSOLID|PLOTEL|SET[13]?|CORD[12][RCS]
    |MAT(\d+|T\d+|S1|EP|HE|HP|F|ORT|9ORT)|TABLE[DMS]\d|TABLEST|TABDMP1
    |SPC(1|D|ADD)?|SUPORT1?|(FORCE|MOMENT)[12]?|PLOAD(\d|E1)?|[DRT]?LOAD[12]?|DAREA|GRAV|TEMP(D|P1)?""",
    re.VERBOSE,
)


def read_nastran(deck: Deck, tally: Tally) -> Contents:
    text, by_gmsh = bulk_text(deck, tally)
    cards = Bulk(text).cards
    for name in cards:
        if name.startswith(_SOLIDS):
            raise unsupported(name, 3)
        if name.startswith("="):
            raise not_supported("replication of cards with =", "write them out in full")
        if name in LAYOUTS:
            tally.add(len(cards[name]), LAYOUTS[name].node_counts[0])
    labels, points = _nodes(cards)
    elements = [group for name in cards if name in LAYOUTS for group in elements_of(cards[name])]
    tables = [indices_of(labels, group.nodes) for group in elements]
    blocks, order = joined_by_width(tables)
    contents = Contents(points, blocks, unread=_unread(cards, by_gmsh))
    if blocks:
        contents.data["nastran:ref"] = np.concatenate([group.properties for group in elements])[order]
        z = points[:, :2] @ (1, 1j)
        corners = [z[table] for table in tables]
        contents.groups = _groups(elements, corners, _directional_properties(cards), order)
        _warn_of_thicknesses(cards)
        _check_states(elements, cards)
    return contents


def _nodes(cards: dict[str, Cards]) -> tuple[Array, Array]:
    """The labels and the positions."""
    if "GRID" not in cards:
        return np.empty(0, np.int64), np.empty((0, 3))
    grid = cards["GRID"]
    labels = grid.integers(0)
    systems = grid.integers(1, default=cards["GRDSET"].integers(1)[0] if "GRDSET" in cards else 0)
    if systems.any():
        raise InputError(
            f"node {labels[systems != 0][0]} is given in a local coordinate system", "export in the basic one"
        )
    points = np.column_stack([grid.reals(field) for field in (2, 3, 4)])
    clashes = (points[indices_of(labels, labels)] != points).any(axis=1)
    if clashes.any():
        raise InputError(f"node {labels[clashes][0]} is given twice, in different places", "give each node one number")
    return labels, points


def _unread(cards: dict[str, Cards], by_gmsh: bool) -> list[str]:
    # gmsh writes curves as bars.
    read = {"GRID", "GRDSET", *LAYOUTS, *_PROPERTIES, *(["CBAR"] if by_gmsh else [])}
    unread = [name for name in cards if name not in read and not _HARMLESS.fullmatch(name)]
    unread += [field for name in cards if name in LAYOUTS for field in unread_fields(cards[name])]
    if "PSHELL" in cards and not cards["PSHELL"].integers(1).all():
        unread.append("that a PSHELL with a blank MID1 has no stiffness in its plane")
    return unread


def _directional_properties(cards: dict[str, Cards]) -> list[int]:
    """Those that are layered, or whose material is anisotropic."""
    materials = [number for name in _DIRECTIONAL_MATERIALS if name in cards for number in cards[name].integers(0)]
    found = [number for name in _LAYERED if name in cards for number in cards[name].integers(0)]
    for name in _PROPERTIES:
        if name in cards:
            found += cards[name].integers(0)[np.isin(cards[name].integers(1), materials)].tolist()
    return found


def _groups(elements: list[Elements], corners: list[Array], directional: list[int], order: Array) -> dict[str, Array]:
    """None, unless some material is turned. First edges count only where the material has a direction."""
    properties = np.concatenate([group.properties for group in elements])
    systems = np.concatenate([group.systems for group in elements])
    written = np.concatenate([group.angles for group in elements])
    from_x = np.concatenate([angles_from_x(group, at) for group, at in zip(elements, corners)])
    is_shell = np.concatenate([np.full(len(group.nodes), not group.card.startswith("CPLST")) for group in elements])
    is_from_x = np.isin(properties, directional) | ~is_shell
    angles = np.where(is_from_x, from_x, written)
    if not (angles % 180).any() and (systems < 0).all():
        return {}
    return groups_by_direction(properties[order], angles[order], systems[order], is_from_x[order])


def _warn_of_thicknesses(cards: dict[str, Cards]) -> None:
    thicknesses = set(cards["PSHELL"].reals(2).tolist()) if "PSHELL" in cards else set()
    if "PPLANE" in cards and any(name.startswith("CPLSTS") for name in cards):
        thicknesses |= set(cards["PPLANE"].reals(2, default=1.0).tolist())
    if len(thicknesses) > 1:
        warn(
            f"the properties have the thicknesses {listed(sorted(thicknesses))}, which are not read: "
            "scale the materials by them"
        )


def _check_states(elements: list[Elements], cards: dict[str, Cards]) -> None:
    strained = _plane_strain_properties(cards)
    states = set()
    for group in elements:
        is_strain = np.isin(group.properties, strained) | group.card.startswith("CPLSTN")
        states |= {(group.card, "plane strain" if strain else "plane stress") for strain in np.unique(is_strain)}
    if len({state for _, state in states}) > 1:
        warn_of_mixed_states(f"{card} ({state})" for card, state in sorted(states))


def _plane_strain_properties(cards: dict[str, Cards]) -> Array:
    """A PSHELL says so by a MID2 of -1."""
    if "PSHELL" not in cards:
        return np.empty(0, np.int64)
    return cards["PSHELL"].integers(0)[cards["PSHELL"].integers(3) == -1]
