"""``ecgflow scan``: the sensors within reach, and the line that runs each."""

import shlex
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ecgflow.devices.radio import Sighting


@click.command("scan")
@click.option(
    "--seconds", type=click.FloatRange(0.1, 600), default=5.0, show_default=True,
    help="How long to listen.",
)  # fmt: skip
@click.option("--all", "show_all", is_flag=True, help="Also list devices that are not sensors.")
def command(seconds: float, show_all: bool) -> None:
    """List nearby sensors, and the line that runs each."""
    from ecgflow.devices.catalog import identify
    from ecgflow.devices.radio import Radio
    from ecgflow.devices.search import survey
    from ecgflow.devices.serial_connection import usb_ports

    ports = usb_ports()
    for port, description in ports:
        click.echo(f"{description}  {port}  (serial port; set fs and baud as in its sketch)")
        click.echo(f"  ecgflow run serial {_setting('port', port)} fs=250 baud=115200\n")

    click.echo(f"Listening for Bluetooth sensors for {seconds:g} s...", err=True)
    with Radio.shared() as radio:
        nearby = radio.submit(survey(radio, seconds)).result()
    others = []
    for sighting in nearby:
        if device := identify(sighting.name, sighting.services):
            click.echo(f"{_heading(sighting)}\n  {_run_line(device, sighting, nearby)}\n")
        else:
            others.append(sighting)
    if len(others) == len(nearby):
        click.echo(
            "No Bluetooth sensor was found. A strap wakes only on damp skin, and is hidden while "
            "a phone or watch is connected to it."
        )
    if others and show_all:
        click.echo("\n".join(["Other devices:", *(f"  {_heading(other)}" for other in others)]))
    elif others:
        click.echo(f"Other devices: {len(others)}. List them with --all.")


def _heading(sighting: "Sighting") -> str:
    strength = "connected to this computer" if sighting.rssi is None else f"{sighting.rssi} dBm"
    return f"{sighting.name or '(no name)'}  {sighting.address}  {strength}"


def _run_line(device: str, sensor: "Sighting", nearby: list["Sighting"]) -> str:
    """By name where that is plain and its own: it is the same on every computer."""
    is_plain = all(c.isascii() and (c.isalnum() or c in " -_") for c in sensor.name)
    is_unique = sum(other.name.lower() == sensor.name.lower() for other in nearby) == 1
    if sensor.name[:1].isalpha() and is_plain and is_unique:
        choice = _setting("name", sensor.name)
    else:
        choice = _setting("address", sensor.address)
    pipeline = "heart_rate" if device == "heart_rate" else f"strap device={device}"
    return f"ecgflow run {pipeline} {choice}"


def _setting(key: str, value: str) -> str:
    """Double quotes where needed, which every shell understands."""
    return f"{key}={value}" if shlex.quote(value) == value else f'{key}="{value}"'
