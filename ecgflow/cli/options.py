"""Arguments that several commands share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import click

if TYPE_CHECKING:
    from ecgflow.config.spec import Spec

Command = TypeVar("Command", bound=Callable[..., None])

out = click.option(
    "--out", default="out", show_default=True, metavar="DIR", help="The folder for the results."
)


def pipeline_and_params(command: Command) -> Command:
    """Add ``PIPELINE [NAME=VALUE]...``."""
    command = click.argument("params", nargs=-1, metavar="[NAME=VALUE]...")(command)
    return click.argument("pipeline")(command)


def checked(pipeline: str, params: tuple[str, ...], lenient: bool = False) -> "Spec":
    """The spec for those arguments. If `lenient`, missing required params get dummies."""
    from ecgflow.config import document
    from ecgflow.config.params import from_pairs, stand_ins
    from ecgflow.config.spec import build

    written = document.read(pipeline)
    return build(written, {**(stand_ins(written) if lenient else {}), **from_pairs(params)})
