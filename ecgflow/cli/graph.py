"""``ecgflow graph``."""

import click

from ecgflow.cli import options


@click.command("graph")
@options.pipeline_and_params
def command(pipeline: str, params: tuple[str, ...]) -> None:
    """Print a pipeline as a Mermaid flowchart."""
    from ecgflow.cli.reference import mermaid

    click.echo(mermaid(options.checked(pipeline, params, lenient=True)))
