"""``ecgflow score``."""

from pathlib import Path

import click


@click.command("score")
@click.argument("reference", type=click.Path(path_type=Path))
@click.argument("results", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--annotator", default="atr", show_default=True, help="The reference's extension.")
def command(reference: Path, results: tuple[Path, ...], annotator: str) -> None:
    """Score beats or wave boundaries against reference annotations.

    REFERENCE is a WFDB record or one of its annotation files. RESULTS is a results folder, a
    beats.csv or an annotation file. Marks match one to one within 150 ms, and ventricular flutter
    is left out.

    A reference with wave boundaries gives their errors. Against the QT Database's q1c or q2c, give
    one result for each lead: every mark is judged by the closer one, and no wave counts as false.
    """
    from ecgflow.scoring.files import score

    click.echo("\n".join(score(reference, annotator, results)))
