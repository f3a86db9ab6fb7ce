"""The errors that users are meant to read. Anything else that escapes is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class MriDenoiseError(ValueError):
    """A problem told in a line or two: what was found, and what to do about it."""


class UsageError(MriDenoiseError):
    """The request is wrong, whatever the input. The command exits with 2."""


class InputError(MriDenoiseError):
    """One input cannot be processed. Others go on, and the command exits with 1."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """An error for a misspelt name, with the nearest known one and the whole list."""
    known = list(known)
    by_lower_case = {each.lower(): each for each in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return UsageError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(known) or 'none'}.")


def explain(error: Exception) -> str:
    """Any exception as a line for the user."""
    if isinstance(error, MriDenoiseError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Run fewer --jobs, or on a larger machine."
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}."
    return f"unexpected {type(error).__name__}: {error}. Run again with --debug for a traceback."
