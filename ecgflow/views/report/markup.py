"""The small pieces of HTML that a report is built from."""

from collections.abc import Iterable
from html import escape


def key(colour: str, text: str) -> str:
    """Text after a swatch."""
    return f'<span class="key"><i style="background:{colour}"></i>{escape(text)}</span>'


def percent(part: float, whole: float) -> str:
    """A share, which is not rounded down to nothing."""
    share = 100 * part / (whole or 1)
    return "under 0.1%" if 0 < share < 0.05 else f"{share:.1f}%"


def table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """A table whose cells are already HTML."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    heads = "".join(f"<th>{cell}</th>" for cell in head)
    return f"<table><thead><tr>{heads}</tr></thead><tbody>{body}</tbody></table>"


def figure(title: str, aside: str, body: str) -> str:
    """A chart or a strip under its caption. `aside` is already HTML."""
    heading = title and f"<h3>{escape(title)}</h3>"
    return f"<figure><figcaption>{heading}<span>{aside}</span></figcaption>{body}</figure>"


def section(name: str, title: str, body: str, aside: str = "") -> str:
    """A part of the page under its heading; nothing if it has no body."""
    heading = f"<header><h2>{title}</h2><span>{aside}</span></header>"
    return f'<section class="{name}">{heading}{body}</section>' if body else ""
