"""``ecgflow keygen``."""

from pathlib import Path

import click


@click.command("keygen")
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@click.option(
    "--out",
    default=".",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder for the keys; by default this one.",
)
def command(names: tuple[str, ...], out: Path) -> None:
    """Make a CURVE key pair for each machine: NAME.key to hand out, NAME.key_secret to keep."""
    from ecgflow.transport import keys

    for name in names:
        public, secret = keys.generate(out / name)
        click.echo(f"Wrote {public} (public) and {secret} (keep it secret)")
