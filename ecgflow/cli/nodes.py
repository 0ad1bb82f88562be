"""``ecgflow nodes``."""

import inspect

import click


@click.command("nodes")
@click.argument("name", metavar="[TYPE]", required=False)
@click.option("--markdown", is_flag=True, help="Print the whole reference, as Markdown.")
def command(name: str | None, markdown: bool) -> None:
    """List the node types, or show the ports and settings of one."""
    from ecgflow.cli import reference
    from ecgflow.config import document
    from ecgflow.nodes import registry

    if markdown:
        click.echo(reference.markdown())
        return
    page = click.HelpFormatter(max_width=100)
    if name is None:
        for heading, names in registry.groups().items():
            with page.section(heading):
                page.write_dl([(f"{n:<19}", reference.purpose(registry.find(n))) for n in names])
        with page.section("Shipped pipelines"):
            page.write_text(", ".join(document.shipped()))
    else:
        kind = registry.find(name)
        page.write_text(f"{name}: {inspect.getdoc(kind)}")
        page.write_paragraph()
        page.write_dl([(k, v.replace("`", "")) for k, v in reference.facts(kind).items()])
        if rows := reference.settings(kind):
            with page.section("Settings"):
                page.write_dl([(key, f"{meaning} [{default}]") for key, default, meaning in rows])
    click.echo(page.getvalue(), nl=False)
