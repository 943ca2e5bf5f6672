"""The phases of an Abaqus model: the materials of its sections, or else its sets."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from meshing.support import Array, InputError, equal_rows, listed, warn

from .abaqus_cards import Card, key, real, turn_about_z
from .abaqus_scopes import Scope, Sets

# gmsh writes each surface and curve as a set, whatever its physical group.
GMSH_ENTITY = re.compile(r"(surface|line|point)\d+")


class _Variant(NamedTuple):
    """A material, and what its sections can differ in."""

    material: str
    direction: str
    thickness: float


def find_groups(scopes: dict[str, Scope], sets: Sets) -> dict[str, Array]:
    return _by_section(scopes, sets) or _by_set(sets)


def _by_section(scopes: dict[str, Scope], sets: Sets) -> dict[str, Array]:
    """By material; and also by direction and thickness, where these differ within a material."""
    variants, number = _assign_sections(scopes, sets)
    if not variants:
        return {}
    if (number < 0).any():
        raise InputError(f"{np.count_nonzero(number < 0)} elements have no section", "give each a material")
    members = {variants[k]: rows for k, rows in sorted((number[rows[0]], rows) for rows in equal_rows(number[:, None]))}
    of_material = defaultdict(list)
    for variant in members:
        of_material[variant.material].append(variant)
    variant_of = {name: variant for alike in of_material.values() for name, variant in _named(alike).items()}
    _warn_of_variants(variant_of)
    return {name: members[variant] for name, variant in variant_of.items()}


def _assign_sections(scopes: dict[str, Scope], sets: Sets) -> tuple[list[_Variant], Array]:
    """The variants, and each element's place among them or -1. A material keeps its first spelling."""
    numbers: dict[_Variant, int] = {}
    number = np.full(sets.count, -1)
    replaced = np.zeros(sets.count, bool)
    spelling: dict[str, str] = {}
    sections = [(name, card) for name, scope in scopes.items() for card in scope.sections]
    for name, card in sorted(sections, key=lambda section: section[1].rank):
        members = sets.members(name, card.options["elset"])
        if len(members):
            with card.named_in_errors():
                variant = _variant_of(card, scopes[name], scopes[""], spelling)
            own = numbers.setdefault(variant, len(numbers))
            replaced[members] |= (number[members] >= 0) & (number[members] != own)
            number[members] = own
    if replaced.any():
        count = np.count_nonzero(replaced)
        warn(f"sections overlap in {count:,} of the elements, and the last one holds, as in CalculiX")
    return list(numbers), number


def _variant_of(section: Card, scope: Scope, model: Scope, spelling: dict[str, str]) -> _Variant:
    has_material = "material" in section.options
    material = section.options.get("material", section.options["elset"])
    if not has_material or "nodalthickness" in section.options:
        warn(f"the layers or thicknesses of the section of {section.options['elset']!r} are not read")
    thickness = section.rows[0][0] if section.rows and has_material else ""
    direction = _direction(section, scope, model)
    return _Variant(spelling.setdefault(key(material), material), direction, real(thickness) or 1.0)


def _direction(section: Card, scope: Scope, model: Scope) -> str:
    """The angle of a section's first axis, or "" for x; its orientation's name if that is no turn about z."""
    if "orientation" not in section.options:
        return ""
    name = section.options["orientation"]
    card = scope.orientations.get(key(name)) or model.orientations.get(key(name))
    if card is None:
        raise InputError(f"it refers to the orientation {name!r}, which it does not define")
    turn = turn_about_z(card)
    if turn is None:
        return name
    angle = round(turn + scope.angle, 4) % 180
    return f"{angle:g}" if angle else ""


def _named(of_one_material: Collection[_Variant]) -> dict[str, _Variant]:
    directions_differ = len({variant.direction for variant in of_one_material}) > 1
    thicknesses_differ = len({variant.thickness for variant in of_one_material}) > 1
    named = {}
    for variant in of_one_material:
        name = variant.material
        if directions_differ:
            name += f"@{variant.direction or 0}"
        if thicknesses_differ:
            name += f" t={variant.thickness:.12g}"
        named[name] = variant
    return named


def _warn_of_variants(variant_of: dict[str, _Variant]) -> None:
    turned = [f"{name}: {variant.direction}" for name, variant in variant_of.items() if variant.direction]
    if turned:
        warn(
            f"the sections have the orientations {listed(turned)}, in degrees or by name: "
            "apply them with Material.rotated"
        )
    thicknesses = [f"{name}: {variant.thickness:g}" for name, variant in variant_of.items()]
    if len({variant.thickness for variant in variant_of.values()}) > 1:
        warn(
            f"the sections have the thicknesses {listed(thicknesses)}, which a plane cell lacks: "
            "scale the materials by them"
        )


def _by_set(sets: Sets) -> dict[str, Array]:
    """Without sections: the sets of *Elset cards, helped out by those of *Element cards."""
    by_keyword: dict[str, dict[str, list[Array]]] = {"elset": defaultdict(list), "element": defaultdict(list)}
    spelling: dict[str, str] = {}
    for (scope, name), (card, *_) in sets.cards.items():
        if "internal" not in card.options and len(members := sets.members(scope, name)):
            by_keyword[card.keyword][spelling.setdefault(name, card.options["elset"])].append(members)
    listed_sets, made = (
        {name: np.unique(np.concatenate(parts)) for name, parts in by_keyword[keyword].items()}
        for keyword in ("elset", "element")
    )
    in_proper_subset = np.zeros(sets.count, bool)
    for members in listed_sets.values():
        in_proper_subset[members] |= len(members) < sets.count
    made_say_nothing = len(made) < 2 or all(GMSH_ENTITY.fullmatch(key(name)) for name in made)
    if in_proper_subset.all() or (listed_sets and made_say_nothing):
        return listed_sets
    return made | listed_sets
