"""``ecgflow demo``."""

from typing import Any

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

_ROUND = (
    (12, 128, "sinus"),
    (40, 72, "sinus"),
    (54, 180, "ventricular_tachycardia"),
    (68, 72, "ventricular_fibrillation"),
    (86, 72, "asystole"),
    (98, 72, "sinus"),
    (120, 150, "ventricular"),
    (121.3, 72, "sinus"),
    (140, 72, "asystole"),
    (142.8, 72, "sinus"),
    (160, 86, "af"),
    (240, 70, "sinus"),
    (275, 70, "bigeminy"),
    (290, 70, "sinus"),
)
"""The seconds, rate and rhythm of each change in the live recording, which repeats them."""
_ROUND_SECONDS, _ROUNDS = 300, 12

LIVE_RECORDING = {
    **RECORDING,
    "duration": _ROUND_SECONDS * _ROUNDS,
    "speed": 1,
    "changes": [
        {"at": count * _ROUND_SECONDS + at, "heart_rate": rate, "rhythm": rhythm}
        for count in range(_ROUNDS)
        for at, rate, rhythm in _ROUND
    ],
}


@click.command("demo")
@options.out
@click.option("--live", is_flag=True, help="Play it in real time on the monitor, until Ctrl-C.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="The monitor's port.")
def command(out: str, live: bool, port: int | None) -> None:
    """Analyse a simulated recording. It needs no data and no network."""
    from ecgflow.api.analysis import holter_for
    from ecgflow.cli import console
    from ecgflow.runtime.runner import Runner

    if port is not None and not live:
        raise click.UsageError("--port goes with --live.")
    saved = {"type": "write_wfdb", "input": "ecg", "path": "${out}/{stream}"}
    nodes: dict[str, dict[str, Any]] = {
        "ecg": LIVE_RECORDING if live else RECORDING,
        "recording": saved,
    }
    if live:
        holter = holter_for().resolved()["nodes"]
        # The report's signal is levelled and its beats are checked, and both would come late.
        early = {"signal": "clean", "beats": holter["checked"]["input"]["beats"]}
        nodes["monitor"] = {"type": "monitor", "input": holter["report"]["input"] | early}
        if port is not None:
            nodes["monitor"]["port"] = port
    console.run(Runner(holter_for(nodes, out=out)))
