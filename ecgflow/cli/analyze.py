"""``ecgflow analyze``."""

import click

from ecgflow.cli import options


@click.command("analyze")
@click.argument("file")
@options.out
@click.option("--lead", metavar="L", help="The lead or column, by name or by position from 0.")
@click.option("--fs", type=float, metavar="HZ", help="The sampling rate, if the file lacks it.")
@click.option("--unit", metavar="U", help="V, mV, uV or nV, if the file lacks it.")
def command(file: str, out: str, lead: str | None, fs: float | None, unit: str | None) -> None:
    """Analyse a recording: beats, waves, rhythms and a report.

    FILE is a WFDB record, EDF, BDF, .npy or delimited text, or - for standard input.
    """
    from ecgflow.api.analysis import holter_for
    from ecgflow.cli import console
    from ecgflow.config.params import from_text
    from ecgflow.runtime.runner import Runner

    chosen = None if lead is None else from_text(lead)
    console.run(Runner(holter_for(record=file, out=out, lead=chosen, fs=fs, unit=unit)))
