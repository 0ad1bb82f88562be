"""``ecgflow check``."""

import click

from ecgflow.cli import options


@click.command("check")
@options.pipeline_and_params
def command(pipeline: str, params: tuple[str, ...]) -> None:
    """Check a pipeline and show its latencies. No file or device is opened."""
    spec = options.checked(pipeline, params)

    from ecgflow.config.spec import slowest_path

    nodes = [node for node in spec.nodes.values() if node.type != "merge"]
    names = max(len(node.name) for node in nodes)
    types = max(len(node.type) for node in nodes)
    for node in nodes:
        start = f"  (first output within {node.warmup:.1f} s)" if node.warmup > node.latency else ""
        host = f"  on {spec.places[node.name]}" if spec.places else ""
        click.echo(
            f"{node.name:<{names}}  {node.type:<{types}}  {node.latency:7.3f} s{host}{start}"
        )
    budget = "" if spec.max_latency is None else f", within max_latency of {spec.max_latency:g} s"
    click.echo("\nNo file or device was opened.")
    click.echo(f"OK. The latency is {spec.latency:.3f} s{budget}: {slowest_path(spec)}")
