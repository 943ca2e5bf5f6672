"""From pixel values to phases."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshing.arrays import numbered
from meshing.support import Array, checks, warn

from .pictures import Pixels

_LUMA = (0.299, 0.587, 0.114)
Table = dict[Any, str | None]


@dataclass(frozen=True)
class Labels:
    """Each pixel's index into the names, with -1 for a pore."""

    index: Array
    names: list[str]

    def equals(self, other: "Labels") -> bool:
        renumbered = [*(self.names.index(name) if name in self.names else -2 for name in other.names), -1]
        return np.array_equal(self.index, np.array(renumbered)[other.index])


class _NoEntryError(ValueError):
    pass


def phase_table(phases: Any) -> Table:
    phases = dict(enumerate(phases)) if isinstance(phases, list | tuple) else phases
    if not isinstance(phases, Mapping):
        raise ValueError(f"phases must map pixel values or colours to names or None, got {phases!r}")
    return {_key(key): checks.phase_name(name, f"phases[{key!r}]") for key, name in phases.items()}


def label_pixels(pixels: Pixels, table: Table, threshold: Any, values: str | None) -> Labels:
    """By the reading that `values` names, or else by the one that `table` and `threshold` fit."""
    if values not in (None, "stored", "shown"):
        raise ValueError(f'values must be "stored", "shown" or None, got {values!r}')
    readings = pixels.readings
    # A threshold is a brightness, which a place in a palette does not have.
    values = values or ("shown" if threshold is not None and pixels.palette else None)
    readings = {values: readings[values]} if values in readings else readings
    if threshold is not None:
        greys = {name: _grey(reading) for name, reading in readings.items()}
        classes = {name: _classes(grey, threshold) for name, grey in greys.items()}
        readings = {name: found for name, found in classes.items() if found.min() < found.max()}
        if not readings:
            name, grey = next(iter(greys.items()))
            readings = {name: classes[name]}
            warn(
                f"threshold={threshold} puts every pixel in one phase: the grey levels run from {grey.min():g} to "
                f"{grey.max():g}"
            )
    fitting = {}
    faults = []
    for name, reading in readings.items():
        try:
            fitting[name] = _label(reading, table)
        except _NoEntryError as error:
            faults.append(f"As {name}: " * (len(readings) > 1) + str(error))
    if not fitting:
        raise ValueError(f"{'. '.join(faults)}: name each in phases, or give a threshold for a grey image")
    (name, labels), *others = fitting.items()
    if others and not labels.equals(others[0][1]):
        choice = 'choose with values="stored" or values="shown"'
        if pixels.palette:
            raise ValueError(
                f"phases fits both the stored palette indices and the colours shown, which differ: {choice}"
            )
        warn(f"the picture stores other values than it shows, and both fit. It is read as {name}: {choice}")
    return labels


def _key(key: Any) -> Any:
    if isinstance(key, str) and re.fullmatch("#([0-9a-fA-F]{2}){3,4}", key):
        return tuple(bytes.fromhex(key[1:]))
    return key


def _grey(values: Array) -> Array:
    if values.dtype.kind == "U":
        raise ValueError("threshold needs an image of numbers")
    if values.ndim == 2:
        return values
    white = 1.0 if values.dtype.kind == "f" and values.max() <= 1 else max(255, values.max())
    hidden = values[:, :, 3] == 0 if values.shape[2] == 4 else False
    return np.where(hidden, white, (values[:, :, :3] @ _LUMA).round(9))


def _classes(grey: Array, threshold: Any) -> Array:
    levels = np.sort(np.atleast_1d(checks.finite_array(threshold, "threshold", (), (-1,))))
    # In single precision, 0.7 reaches 0.7.
    return np.searchsorted(levels.astype(grey.dtype) if grey.dtype.kind == "f" else levels, grey, side="right")


def _label(values: Array, table: Table) -> Labels:
    if values.dtype.kind == "f" and values.itemsize < 8:
        table = {_rounded(key, values.dtype): name for key, name in table.items()} | table
    flat = values.reshape(values.shape[0] * values.shape[1], -1)
    # One item for each pixel: sorting whole rows is many times slower.
    items = (
        flat[:, 0] if values.ndim == 2 else np.ascontiguousarray(flat).view(f"V{flat.itemsize * flat.shape[1]}")[:, 0]
    )
    _, first, index, counts = np.unique(items, return_index=True, return_inverse=True, return_counts=True)
    found = [row[0] if values.ndim == 2 else tuple(row) for row in _plain(flat[first[: 2**16]])]
    visible = {value[:3] for value in found if isinstance(value, tuple) and value[3:] != (0,)}
    keys = [next((key for key in _keys_for(value, visible) if key in table), None) for value in found]
    if None in keys or len(found) < len(first):
        commonest = np.argsort(-counts[: len(found)], kind="stable")
        missing = [found[k] for k in commonest if keys[k] is None]
        raise _NoEntryError(
            f"phases has no entry for the pixel values {_listing(missing)}. The values found are "
            f"{_listing([found[k] for k in commonest])}"
        )
    numbers, names = numbered([table[key] for key in keys])
    return Labels(numbers[index].reshape(values.shape[:2]), names)


def _rounded(key: Any, dtype: np.dtype) -> Any:
    """A key as `_plain` gives the pixel value that it rounds to."""
    if isinstance(key, tuple):
        return tuple(_rounded(part, dtype) for part in key)
    in_range = isinstance(key, float | np.floating) and abs(float(key)) <= float(np.finfo(dtype).max)
    return _plain(np.array([[key]], dtype))[0][0] if in_range else key


def _plain(values: Array) -> list[list[Any]]:
    """Python numbers as they would be typed: 0.1 in single precision is 0.1, and 1.0 is 1."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [[int(x) if x.is_integer() else x for x in row] for row in values.astype(str).astype(float).tolist()]


def _keys_for(value: Any, visible: set[tuple[Any, ...]]) -> list[Any]:
    """The keys that can stand for a pixel value, the most exact first."""
    if isinstance(value, bool):
        return [value, *_keys_for(255 * value, visible)]
    if not isinstance(value, tuple):
        return [value, (value,) * 3, (value,) * 3 + (255,), str(value)]
    # The colour under a fully transparent pixel says nothing, if visible pixels have it too.
    if value[3:] == (0,) and value[:3] in visible:
        return [value]
    return [value, (*value, 255), value[:3], *value[: value[0] == value[1] == value[2]]]


def _listing(values: list[Any]) -> str:
    return ", ".join(map(repr, values[:12])) + (f" and {len(values) - 12} more" if len(values) > 12 else "")
