"""The two errors that bad input raises, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """The data cannot be used. The message says what is wrong, where, and what to do."""


class ModelError(ValueError):
    """A model, parameter or option cannot be used. The message says how to mend it."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """Say that `name` is no known `kind`, with the nearest choice and the full list."""
    names = [str(choice) for choice in choices]
    by_folded = {choice.casefold(): choice for choice in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    return f"There is no {kind} {name!r}.{hint} Choose from: {listing(names, 30)}."


def is_interruption(error: BaseException | None) -> bool:
    """Ctrl-C inside compiled code or an import comes out wrapped in another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
