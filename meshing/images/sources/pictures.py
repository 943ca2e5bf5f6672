"""The values in picture files. Pillow, which comes with matplotlib, gives them as shown; some files store others."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from meshing.support import Array, InputError, TooLargeError


@dataclass(frozen=True)
class Pixels:
    """`readings` holds the values as `"stored"` and, if they differ, as `"shown"`, with the likelier one first.

    Each is (rows, columns), or has 3 or 4 colour channels. With a `palette`, neither reading is the likelier.
    `aspect` is the height of a pixel over its width, where the file gives a resolution.
    """

    readings: dict[str, Array]
    palette: bool = False
    aspect: float = 1.0


def read_picture(path: Path, check_pixels: Callable[[int], None]) -> Pixels:
    from PIL import Image

    try:
        opened = Image.open(path)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise TooLargeError(f"{path} is past the size limit", f"crop or downsample it. {error}") from None
    with opened:
        check_pixels(opened.width * opened.height)
        if getattr(opened, "n_frames", 1) > 1:
            raise InputError("it is a 3D stack of several frames", "give one slice")
        x, y = opened.info.get("dpi") or opened.info.get("aspect") or (0, 0)
        return replace(_readings_of(opened, path), aspect=x / y if x > 0 and y > 0 else 1.0)


def _readings_of(opened: Any, path: Path) -> Pixels:
    # Pillow forgets the packing once it has loaded the pixels.
    packing = _packing(opened)
    pixels = pillow_pixels(opened)
    if opened.mode == "1":
        return _bilevel(opened, pixels)
    if pixels.palette:
        return pixels
    shown = _upright(opened)
    stored = _stored_values(opened, path, packing, shown)
    if np.array_equal(stored, shown):
        return pixels
    hidden = _transparent(opened, stored)
    return Pixels({"stored": _with_alpha(stored, hidden), "shown": _with_alpha(shown, hidden)})


def _stored_values(opened: Any, path: Path, packing: str, shown: Array) -> Array:
    """Undo what Pillow did to show them."""
    if opened.format == "PPM" and opened.mode != "F":
        return _netpbm_values(path.read_bytes(), shown.shape)
    if ";16" in packing and shown.ndim == 3:
        return _with_low_bytes(path, shown, packing)
    if packing in ("L;2", "L;4"):
        return unstretched(shown, bits=int(packing[2]))
    return shown


def unstretched(shown: Array, bits: int) -> Array:
    """Grey levels of so few bits are shown stretched over 0 to 255."""
    return shown // (255 // (2**bits - 1))


def pillow_pixels(picture: Any) -> Pixels:
    values = _upright(picture)
    if picture.mode in ("P", "PA"):
        colours = picture.convert("RGBA" if "transparency" in picture.info or picture.mode == "PA" else "RGB")
        indices = values if values.ndim == 2 else values[:, :, 0]
        return Pixels({"stored": indices, "shown": _upright(colours)}, palette=True)
    if picture.mode == "1":
        shown = _upright(picture.convert("L"))
        return Pixels({"stored": shown // 255, "shown": _with_alpha(shown, _transparent(picture, shown))})
    return Pixels({"stored": _with_alpha(values, _transparent(picture, values))})


def _upright(picture: Any) -> Array:
    from PIL import ImageOps

    # A TIFF is turned as it is loaded.
    picture = picture.copy() if picture.format == "TIFF" else ImageOps.exif_transpose(picture)
    plain = picture.mode in ("1", "L", "F", "P", "PA", "RGB", "RGBA") or picture.mode.startswith("I")
    return np.array(picture if plain else picture.convert("RGBA"))


def _bilevel(opened: Any, pixels: Pixels) -> Pixels:
    """A PBM stores black as 1, and programs hide that."""
    bright = pixels.readings["stored"]
    if opened.format == "PPM":
        return Pixels({"shown": bright.astype(bool), "stored": 1 - bright})
    return pixels


def _packing(opened: Any) -> str:
    """How Pillow will unpack the file's bytes, such as "RGB;16B"."""
    arguments = opened.tile[0][3] if opened.tile else ""
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


def _with_low_bytes(path: Path, high: Array, packing: str) -> Array:
    """Pillow keeps the high byte of a PNG's 16-bit colours. Told the other byte order, it keeps the low one."""
    from PIL import Image

    grey_with_alpha = packing.startswith("LA")
    # Its four bytes are unpacked as if they were four channels.
    other = "RGBA" if grey_with_alpha else packing.replace(";16B", ";16L")
    with Image.open(path) as again:
        again.tile = [_repacked(tile, other) for tile in again.tile]
        low = _upright(again)
    if grey_with_alpha:
        low = low[:, :, [1, 1, 1, 3]]
    return high.astype(np.uint16) << 8 | low


def _repacked(tile: Any, packing: str) -> Any:
    """A tile is a plain tuple in older versions of Pillow, and a named one in newer."""
    arguments = packing if isinstance(tile[3], str) else (packing, *tile[3][1:])
    parts = (*tile[:3], arguments)
    return tile._make(parts) if hasattr(tile, "_make") else parts


def _netpbm_values(data: bytes, shape: tuple[int, ...]) -> Array:
    header = re.match(rb"P(\d)(?:(?:\s|#.*)+(\d+)){3}\s", data)
    if header is None:
        raise InputError("its header is not that of a PGM or PPM file")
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
    if stored.ndim == 3:
        return (stored == key).all(axis=2)
    if picture.mode == "1":
        return stored == (255 if key else 0)
    return stored == key


def _with_alpha(values: Array, hidden: Array | None) -> Array:
    if hidden is None or not hidden.any():
        return values
    colours = values if values.ndim == 3 else np.repeat(values[:, :, None], 3, axis=2)
    opaque = 255 if values.itemsize == 1 else 65535
    alpha = np.where(hidden, 0, opaque).astype(values.dtype)
    return np.dstack([colours, alpha])
