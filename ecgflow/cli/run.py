"""``ecgflow run``."""

import click

from ecgflow.cli import options


@click.command("run")
@options.pipeline_and_params
def command(pipeline: str, params: tuple[str, ...]) -> None:
    """Run a pipeline: a YAML file, or a shipped one such as holter.

    Ctrl-C stops it, and leaves every file complete.
    """
    spec = options.checked(pipeline, params)

    from ecgflow.cli import console
    from ecgflow.core.errors import PipelineError
    from ecgflow.engine.runner import Runner

    for node in spec.nodes.values():
        if node.type == "push":
            raise PipelineError(f"'{node.name}' is a push node, which only Python code can feed")
    console.run(Runner(spec))
