"""The ``hosts`` of a pipeline file, and which nodes each one runs."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ecgflow.config.document import Document
from ecgflow.config.settings import validate
from ecgflow.config.wiring import NodeSpec
from ecgflow.core.errors import suggest
from ecgflow.transport.settings import SPOOL_MB, Address, KeyFiles, SpoolSize, check_exposure


class Host(BaseModel):
    """One machine's, or one process's, part of a pipeline."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    address: Address | None = None
    """Where the other hosts reach it, as tcp://HOST:PORT. One end of each link needs one."""
    listen: Address | None = None
    """What it listens on, where that is not its address, as with a name or behind a router."""
    key: str | None = None
    """Its .key_secret file, from ecgflow keygen. Only this host reads it."""
    public_key: KeyFiles = ()
    """Its .key file, or several, or folders of them: the allow-list of the hosts it talks to."""
    allow_unencrypted: bool = False
    """Required for any address but loopback without keys."""
    count: Annotated[int, Field(ge=1)] | Literal["any"] = 1
    """How many processes run this part, each with its own streams. With any, the hosts that it
    feeds run until they are stopped."""
    spool_mb: SpoolSize = SPOOL_MB
    """The most MiB that it keeps for each link. Past that, a live source's samples become a gap."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.key is None) != (not self.public_key):
            raise ValueError("key and public_key go together")
        if self.listen and not self.address:
            raise ValueError("with listen, also give the address at which others reach it")
        if self.address and self.count != 1:
            raise ValueError("several processes cannot share an address; they connect to others")
        for address in filter(None, (self.address, self.listen)):
            check_exposure(address, bool(self.key), self.allow_unencrypted, "key and public_key")
        return self


def declared(document: Document, entries: Mapping[str, Any]) -> dict[str, Host]:
    """The hosts under ``hosts``."""
    hosts = {}
    for name, entry in entries.items():
        key, what = ("hosts", name), f"host '{name}'"
        if not isinstance(entry, Mapping | None):
            raise document.error(
                key, f'{what}: write it as {{address: "tcp://HOST:PORT"}}, or {{}}'
            )
        hosts[name] = validate(Host, entry or {}, document, key, what)
    return hosts


def assign(
    document: Document,
    entries: Mapping[str, Any],
    nodes: Mapping[str, NodeSpec],
    hosts: Mapping[str, Host],
) -> dict[str, str]:
    """Each node's host: the one it names, or else that of its inputs. A merge has none."""
    places: dict[str, str] = {}
    for name in (name for name in nodes if name in entries):
        key, written = ("nodes", name, "host"), entries[name].get("host")
        if written is not None and str(written) not in hosts:
            hint = suggest(written, hosts) if hosts else "Declare it under a top-level 'hosts'."
            raise document.error(key, f"node '{name}': there is no host '{written}'. {hint}")
        if not hosts:
            continue
        upstream = dict.fromkeys(places[above] for above in upstream_nodes(nodes, name))
        if written is None and len(upstream) != 1:
            cause = "its inputs are on different hosts" if upstream else "it is a source"
            text = f"node '{name}' needs a host, since {cause}. Choose from: {', '.join(hosts)}."
            raise document.error(key, text)
        place = places[name] = next(iter(upstream)) if written is None else str(written)
        for other in upstream:
            if other != place and (problem := _unlinkable(other, place, hosts)):
                raise document.error(key, f"node '{name}' has an input on '{other}', but {problem}")
    return places


def upstream_nodes(nodes: Mapping[str, NodeSpec], name: str) -> Iterator[str]:
    """The nodes that feed one, seen through any merge."""
    for above in nodes[name].inputs.values():
        yield from upstream_nodes(nodes, above) if nodes[above].type == "merge" else [above]


def _unlinkable(sender: str, receiver: str, hosts: Mapping[str, Host]) -> str | None:
    ends = hosts[sender], hosts[receiver]
    if ends[1].count != 1:
        return f"several processes run '{receiver}', and such a host can only send"
    if not any(end.address for end in ends):
        return f"neither '{sender}' nor '{receiver}' has an address"
    if bool(ends[0].key) != bool(ends[1].key):
        return f"only one of '{sender}' and '{receiver}' has keys"
    return None
