"""The errors that reach a user as a message, with no traceback."""

import difflib
from collections.abc import Iterable


class EcgflowError(Exception):
    """Base of every error that ecgflow raises on purpose.

    Examples
    --------
    >>> try:
    ...     ecgflow.analyze([0.0, 1.0])
    ... except ecgflow.EcgflowError as error:
    ...     print(error)
    samples need their rate: analyze(samples, fs=...)
    """


class PipelineError(EcgflowError):
    """The pipeline, or one of its settings, is wrong.

    Examples
    --------
    >>> try:
    ...     ecgflow.load({"nodes": {"ecg": {"type": "simulat"}}})
    ... except ecgflow.PipelineError as error:
    ...     print(error)
    pipeline: node 'ecg': unknown type 'simulat'. Did you mean 'simulate'?
    """


class InputError(EcgflowError):
    """A recording, a device or pushed data cannot be used as it is.

    Examples
    --------
    >>> try:
    ...     ecgflow.analyze([0.0, 1.0], fs="fast")
    ... except ecgflow.InputError as error:
    ...     print(error)
    fs is 'fast': it should be a number of hertz
    """


class RunError(EcgflowError):
    """A node failed while running. Its ``__cause__`` is what the node raised.

    Examples
    --------
    >>> class Broken(ecgflow.Transform):
    ...     def process(self, state, block):
    ...         raise KeyError("gain")
    >>> nodes = {"ecg": {"type": "simulate"}, "broken": {"type": Broken, "input": "ecg"}}
    >>> try:
    ...     ecgflow.load({"nodes": nodes}).run()
    ... except ecgflow.RunError as error:
    ...     error.__cause__
    KeyError('gain')
    """


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"Did you mean '{close[0]}'?"
    if not choices:
        return "There is none to choose from."
    return f"Choose from: {', '.join(choices)}."
