"""``ecgflow demo``."""

import click

from ecgflow.cli import options

RECORDING = {
    "type": "simulate",
    "stream": "demo",
    "duration": "10min",
    "ectopic": 0.015,
    "changes": [
        {"at": "150s", "heart_rate": 118},
        {"at": "220s", "heart_rate": 72},
        {"at": "320s", "heart_rate": 88, "rhythm": "af"},
        {"at": "440s", "rhythm": "asystole"},
        {"at": "443s", "heart_rate": 64},
        {"at": "520s", "rhythm": "bigeminy"},
        {"at": "540s"},
    ],
}


@click.command("demo")
@options.out
def command(out: str) -> None:
    """Analyse a simulated recording. It needs no data and no network."""
    from ecgflow.cli import console
    from ecgflow.engine.analysis import holter_for
    from ecgflow.engine.runner import Runner

    saved = {"type": "write_wfdb", "input": "ecg", "path": "${out}/{stream}"}
    console.run(Runner(holter_for({"ecg": RECORDING, "recording": saved}, out=out)))
