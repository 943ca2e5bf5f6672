"""The values in picture files. Pillow, which comes with matplotlib, gives them as shown; some files store others."""

import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from meshing.support import Array, TooLargeError

_BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 258, 262, 339  # TIFF's tags.
_WHITE_IS_ZERO, _UNSIGNED, _SIGNED = 0, 1, 2


@dataclass(frozen=True)
class Pixels:
    """`readings` holds the values as `"stored"` and, if they differ, as `"shown"`, with the likelier one first.

    Each is (rows, columns), or has 3 or 4 colour channels. With a `palette`, neither reading is the likelier.
    """

    readings: dict[str, Array]
    palette: bool = False


def read_picture(path: Path, check_pixels: Callable[[int], None]) -> Pixels:
    from PIL import Image

    try:
        opened = Image.open(path)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise TooLargeError(f"{path} is past the size limit: crop or downsample it. {error}") from None
    with opened:
        check_pixels(opened.width * opened.height)
        if getattr(opened, "n_frames", 1) > 1:
            raise ValueError("it is a 3D stack of several frames: give one slice")
        packing = _packing(opened)
        pixels = pillow_pixels(opened)
        if opened.mode == "1":
            inverted = opened.format == "TIFF" and opened.tag_v2.get(_PHOTOMETRIC) == _WHITE_IS_ZERO  # type: ignore[attr-defined]
            return _bilevel(pixels, inverted, opened.format == "PPM")
        if pixels.palette:
            return pixels
        shown = stored = _upright(opened)
        if opened.format == "PPM" and opened.mode != "F":
            stored = _netpbm_values(path.read_bytes(), shown.shape)
        elif ";16" in packing and shown.ndim == 3:
            stored = _with_low_bytes(path, shown, packing)
        elif opened.format == "TIFF":
            stored = _tiff_values(opened, shown)
        elif packing in ("L;2", "L;4"):
            stored = shown // (255 // (2 ** int(packing[2]) - 1))
        if np.array_equal(stored, shown):
            return pixels
        hidden = _transparent(opened, stored)
        return Pixels({"stored": _with_alpha(stored, hidden), "shown": _with_alpha(shown, hidden)})


def pillow_pixels(picture: Any) -> Pixels:
    values = _upright(picture)
    if picture.mode in ("P", "PA"):
        colours = picture.convert("RGBA" if "transparency" in picture.info or picture.mode == "PA" else "RGB")
        return Pixels({"stored": values if values.ndim == 2 else values[:, :, 0], "shown": _upright(colours)}, True)
    if picture.mode == "1":
        shown = _upright(picture.convert("L"))
        return Pixels({"stored": shown // 255, "shown": _with_alpha(shown, _transparent(picture, shown))})
    return Pixels({"stored": _with_alpha(values, _transparent(picture, values))})


def _upright(picture: Any) -> Array:
    from PIL import ImageOps

    picture = ImageOps.exif_transpose(picture)
    plain = picture.mode in ("1", "L", "F", "P", "PA", "RGB", "RGBA") or picture.mode.startswith("I")
    return np.array(picture if plain else picture.convert("RGBA"))


def _bilevel(pixels: Pixels, inverted: bool, inked: bool) -> Pixels:
    """Black can be stored as 1: in a TIFF that says so, and always in a PBM, where programs hide that."""
    bright = pixels.readings["stored"]
    if inverted or inked:
        readings = {"stored": 1 - bright, "shown": bright.astype(bool)}
        return Pixels(readings if inverted else dict(reversed(readings.items())))
    return pixels


def _packing(opened: Any) -> str:
    """How Pillow will unpack the file's bytes, such as "RGB;16B"."""
    arguments = opened.tile[0][3] if opened.tile else ""
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


def _with_low_bytes(path: Path, high: Array, packing: str) -> Array:
    """Pillow keeps the high byte of 16-bit colours. Told the other byte order, it keeps the low one."""
    from PIL import Image

    order = packing[-1].replace("N", "L" if sys.byteorder == "little" else "B")
    other = "RGBA" if packing.startswith("LA") else packing[:-1] + ("B" if order == "L" else "L")
    with Image.open(path) as again:
        tiles: list[Any] = list(again.tile)
        for k, tile in enumerate(tiles):
            parts = (*tile[:3], other if isinstance(tile[3], str) else (other, *tile[3][1:]))
            tiles[k] = tile._make(parts) if hasattr(tile, "_make") else parts
        again.tile = tiles
        low = _upright(again)
    return high.astype(np.uint16) << 8 | (low[:, :, [1, 1, 1, 3]] if packing.startswith("LA") else low)


def _tiff_values(opened: Any, shown: Array) -> Array:
    tags = opened.tag_v2
    bits = np.ravel(tags.get(_BITS, 1))[0]
    form = np.ravel(tags.get(_SAMPLE_FORMAT, _UNSIGNED))[0]
    if opened.mode == "L":
        levels = (255 - shown if tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO else shown) // (255 // (2 ** int(bits) - 1))
        return levels.view(np.int8) if form == _SIGNED else levels
    return shown.view(np.uint32) if opened.mode == "I" and bits == 32 and form == _UNSIGNED else shown


def _netpbm_values(data: bytes, shape: tuple[int, ...]) -> Array:
    header = re.match(rb"P(\d)(?:(?:\s|#.*)+(\d+)){3}\s", data)
    if header is None:
        raise ValueError("its header is not that of a PGM or PPM file")
    body = data[header.end() :]
    count = math.prod(shape)
    if header[1] in b"23":
        return np.array(re.sub(rb"#.*", b"", body).split()[:count], np.uint16).reshape(shape)
    return np.frombuffer(body, ">u2" if int(header[2]) > 255 else "u1", count).astype(np.uint16).reshape(shape)


def _transparent(picture: Any, stored: Array) -> Array | None:
    """The pixels that have the colour which the file names as transparent."""
    if "transparency" not in picture.info:
        return None
    key = picture.info["transparency"]
    return (
        (stored == key).all(axis=2) if stored.ndim == 3 else stored == (255 * bool(key) if picture.mode == "1" else key)
    )


def _with_alpha(values: Array, hidden: Array | None) -> Array:
    if hidden is None or not hidden.any():
        return values
    colours = values if values.ndim == 3 else np.repeat(values[:, :, None], 3, axis=2)
    return np.dstack([colours, np.where(hidden, 0, 255 if values.itemsize == 1 else 65535).astype(values.dtype)])
