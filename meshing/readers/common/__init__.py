"""Takes the bytes of mesh files.
Gives what all readers use: their numbers, the files that they include, a count against the size limit, and `Contents`.
"""

from .contents import Contents, damaged, indices_of, joined_by_width, not_supported, unsupported
from .deck import Deck, Tally, tidied
from .stream import Stream, parse_numbers

__all__ = [
    "Contents",
    "Deck",
    "Stream",
    "Tally",
    "damaged",
    "indices_of",
    "joined_by_width",
    "not_supported",
    "parse_numbers",
    "tidied",
    "unsupported",
]
