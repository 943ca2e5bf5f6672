"""What the decks of Abaqus and of Nastran have in common."""

from collections.abc import Iterable, Iterator

from meshing.support import warn


def lines_starting(word: bytes, text: bytes) -> Iterator[tuple[int, int]]:
    """Where each line starts and ends that has this word first. That is far faster than going through all lines."""
    end = 0
    while (at := text.find(word, end)) >= 0:
        start = text.rfind(b"\n", 0, at) + 1
        end = text.find(b"\n", at) + 1 or len(text)
        if not text[start:at].strip():
            yield start, end


def warn_of_mixed_states(kinds: Iterable[str]) -> None:
    warn(f"it mixes the elements {', '.join(kinds)}, but a solve has one state for all, which plane= sets")
