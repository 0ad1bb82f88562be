"""``ecgflow analyze``."""

import click

from ecgflow.cli import options


@click.command("analyze")
@click.argument("file")
@options.out
@click.option(
    "--lead",
    metavar="L",
    multiple=True,
    help="A lead or column, by name or by position from 0; several, as II,V1; or all. "
    "By default, every lead that the file names as ECG.",
)
@click.option("--fs", type=float, metavar="HZ", help="The sampling rate, if the file lacks it.")
@click.option("--unit", metavar="U", help="V, mV, uV or nV, if the file lacks it.")
def command(file: str, out: str, lead: tuple[str, ...], fs: float | None, unit: str | None) -> None:
    """Analyse a recording: beats, waves, rhythms and a report.

    FILE is a WFDB record, EDF, BDF, .npy or delimited text, or - for standard input.
    """
    from ecgflow.api.analysis import holter_for
    from ecgflow.cli import console
    from ecgflow.config.params import from_text
    from ecgflow.runtime.runner import Runner

    words = [from_text(word) for word in lead]
    chosen = [one for word in words for one in (word if isinstance(word, list) else [word])]
    chosen = [] if chosen == [""] else chosen
    console.run(Runner(holter_for(record=file, out=out, lead=chosen or None, fs=fs, unit=unit)))
