"""``ecgflow batch``."""

import os
import sys
import threading
from pathlib import Path

import click


@click.command("batch")
@click.argument("pipeline")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The top folder."
)
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Local processes; by default one a core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option("--param", multiple=True, metavar="NAME=VALUE", help="A param for every record.")
def command(
    pipeline: str,
    files: tuple[str, ...],
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    param: tuple[str, ...],
) -> None:
    """Run a pipeline on many records, with record=FILE and out=DIR/NAME.

    DIR/summary.csv gets a row for each. A bad record fails alone. Run the same command again to do
    only what is missing, has failed or has changed.
    """
    from tqdm import tqdm

    from ecgflow.api.pipeline import stop_on_signals
    from ecgflow.config import document
    from ecgflow.config.params import from_pairs
    from ecgflow.core.errors import InputError
    from ecgflow.deploy import batch

    planned = batch.plan(document.read(pipeline), files, out, from_pairs(param))
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    rows = {job.name: row for job in planned if (row := job.finished())}
    earlier, left = len(rows), [job for job in planned if job.name not in rows]
    stop = threading.Event()
    if scheduler is None:
        results = batch.on_processes(left, jobs or os.cpu_count() or 1, stop)
    else:
        results = batch.on_cluster(left, scheduler, stop)
    progress = tqdm(total=len(planned), initial=earlier, unit="record", leave=False, disable=None)
    with stop_on_signals(stop.set), progress:
        for row in results:
            rows[row["name"]] = row
            progress.update()
            if row["error"]:
                progress.write(f"failed: {row['record']}: {row['error']}", file=sys.stderr)
    table = [rows.get(job.name) or job.row() | {"status": "not run"} for job in planned]
    batch.write_table(out / batch.TABLE, table)
    good = sum(row["status"] == "ok" for row in table)
    tally = f"{good} of {len(table)} records done ({earlier} earlier), {len(rows) - good} failed."
    click.echo(f"{tally} Wrote {out / batch.TABLE}")
    if good < len(table):
        sys.exit(1)
