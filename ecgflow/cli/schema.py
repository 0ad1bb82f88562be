"""``ecgflow schema``."""

import json

import click


@click.command("schema")
def command() -> None:
    """Print the JSON Schema of pipeline files, for editors."""
    from ecgflow.cli.reference import json_schema

    click.echo(json.dumps(json_schema(), indent=2))
