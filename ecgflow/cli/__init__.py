"""The ``ecgflow`` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import sys

import click

from ecgflow.cli import analyze, batch, check, demo, graph, keygen, nodes, run, scan, schema, score
from ecgflow.core.errors import EcgflowError, InputError, PipelineError
from ecgflow.core.version import VERSION


@click.group(
    commands=[
        m.command
        for m in (demo, analyze, run, batch, check, nodes, graph, schema, score, scan, keygen)
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="ecgflow is not a medical device. Start with: ecgflow demo",
)
@click.version_option(VERSION, prog_name="ecgflow")
def commands() -> None:
    """Analyse ECG from files and live sensors, with pipelines written in YAML."""


def main() -> None:
    """Exit with 0 on success, 2 for a bad pipeline or input, and 1 for a failure while running."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        commands(prog_name="ecgflow")
    except (EcgflowError, OSError) as error:
        if os.environ.get("ECGFLOW_DEBUG"):
            raise
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, PipelineError | InputError) else 1)
