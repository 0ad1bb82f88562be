"""``ecgflow run``."""

import click

from ecgflow.cli import options


@click.command("run")
@options.pipeline_and_params
@click.option(
    "--metrics",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Serve Prometheus metrics on this loopback port.",
)
def command(pipeline: str, params: tuple[str, ...], metrics: int | None) -> None:
    """Run a pipeline: a YAML file, or a shipped one such as holter.

    Ctrl-C stops it, and leaves every file complete.
    """
    spec = options.checked(pipeline, params)

    from ecgflow.cli import console
    from ecgflow.core.errors import PipelineError
    from ecgflow.engine.metrics import serving
    from ecgflow.engine.runner import Runner

    for node in spec.nodes.values():
        if node.type == "push":
            raise PipelineError(f"'{node.name}' is a push node, which only Python code can feed")
    runner = Runner(spec)
    with serving(runner, metrics):
        console.run(runner)
