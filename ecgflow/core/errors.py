"""The errors that reach a user as a message, with no traceback."""

import difflib
from collections.abc import Iterable


class EcgflowError(Exception):
    """Base of every error that ecgflow raises on purpose."""


class PipelineError(EcgflowError):
    """The pipeline, or one of its settings, is wrong."""


class InputError(EcgflowError):
    """A recording, a device or pushed data cannot be used as it is."""


class RunError(EcgflowError):
    """A node failed while running."""


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"Did you mean '{close[0]}'?"
    if not choices:
        return "There is none to choose from."
    return f"Choose from: {', '.join(choices)}."
