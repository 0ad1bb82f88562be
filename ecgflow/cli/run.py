"""``ecgflow run``."""

import contextlib
import sys
import threading

import click

from ecgflow.cli import options


@click.command("run")
@options.pipeline_and_params
@click.option("--host", metavar="NAME", help="Run only this host's part of the pipeline.")
@click.option("--state", metavar="DIR", help="Keep checkpoints here, and go on from the last one.")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Start each host's part on the Dask worker of its name."
)
@click.option(
    "--metrics",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Serve Prometheus metrics on this loopback port.",
)
def command(
    pipeline: str,
    params: tuple[str, ...],
    host: str | None,
    state: str | None,
    scheduler: str | None,
    metrics: int | None,
) -> None:
    """Run a pipeline: a YAML file, or a shipped one such as holter.

    Ctrl-C stops it, and leaves every file complete.
    """
    if scheduler is not None and (host is not None or metrics is not None):
        raise click.UsageError("--scheduler starts every part, and takes no --host or --metrics")
    if state == "":
        raise click.UsageError("--state needs a folder")
    spec = options.checked(pipeline, params)

    from ecgflow.cli import console
    from ecgflow.core.errors import PipelineError
    from ecgflow.deploy.placement import part, runner_for
    from ecgflow.runtime.metrics import serving

    for node in part(spec, host).nodes.values():
        if node.type == "push":
            raise PipelineError(f"'{node.name}' is a push node, which only Python code can feed")
    if scheduler is not None:
        _on_cluster(pipeline, params, scheduler, state)
        return
    _allow_many_files()
    runner = runner_for(spec, host, state)
    with serving(runner, metrics):
        console.run(runner)


def _on_cluster(pipeline: str, params: tuple[str, ...], scheduler: str, state: str | None) -> None:
    from ecgflow.api.pipeline import stop_on_signals
    from ecgflow.config import document
    from ecgflow.config.params import from_pairs
    from ecgflow.deploy import cluster

    stop = threading.Event()
    parts = cluster.run_parts(document.read(pipeline), from_pairs(params), scheduler, state, stop)
    with stop_on_signals(stop.set):
        for host, files in parts:
            wrote = f", and wrote {', '.join(files[:3])}" if files else ""
            more = f" and {len(files) - 3} more" if files[3:] else ""
            click.echo(f"{host}: {'stopped' if stop.is_set() else 'done'}{wrote}{more}")


def _allow_many_files() -> None:
    """A server holds a socket and a file or two for each patient; the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2**16 if hard == resource.RLIM_INFINITY else min(hard, 2**16)
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
