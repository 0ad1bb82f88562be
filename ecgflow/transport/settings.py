"""The settings that every end of a link has, and the rule that keeps it on loopback or private."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, model_validator

from ecgflow.transport import addresses, keys
from ecgflow.transport.sockets import Endpoint


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Address = Annotated[str, AfterValidator(addresses.checked)]
KeyFiles = Annotated[
    tuple[str, ...], BeforeValidator(_as_list, json_schema_input_type=str | list[str])
]
SpoolSize = Annotated[float, Field(ge=0.01, le=2**18)]
"""A setting in MiB."""

SPOOL_MB = 256.0


def check_exposure(address: str, has_keys: bool, waived: bool, wanted: str) -> None:
    """Raise ValueError if `address` leaves this machine with neither keys nor a waiver."""
    if not (has_keys or waived or addresses.is_local(address)):
        raise ValueError(
            f"{address} is not a loopback address, so it needs {wanted} (see ecgflow keygen). "
            "To let anyone on the network read and send, say allow_unencrypted: true"
        )


def endpoint(address: str, listens: bool, key: str | None, allow: tuple[str, ...]) -> Endpoint:
    """One side of a link, with its key files read."""
    if key is None:
        return Endpoint(address, listens)
    return Endpoint(address, listens, keys.read_secret(key), keys.read_public(allow))


class SocketSettings(BaseModel, use_attribute_docstrings=True):
    """What `write_zmq` and `read_zmq` have in common."""

    address: Address = addresses.DEFAULT_ADDRESS
    """Where the two meet, as `tcp://HOST:PORT`. `read_zmq` listens there and `write_zmq` connects;
    when lossy it is the other way round."""
    lossy: bool = False
    """Plain PUB/SUB: no resume and no back-pressure, so a late or slow reader misses messages."""
    channel: str = Field(default="main", min_length=1, max_length=200)
    """Tells apart lossless links that share an address. Both ends give the same."""
    key: str | None = None
    """This side's `.key_secret` file, from `ecgflow keygen`."""
    allow: KeyFiles = ()
    """The other side's `.key` file. The side that listens takes several, or folders of them."""
    allow_unencrypted: bool = False
    """Required to use any address but loopback without keys."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.key is None) != (not self.allow):
            raise ValueError(
                "key and allow go together: this side's secret, the other's public key"
            )
        check_exposure(self.address, bool(self.allow), self.allow_unencrypted, "key and allow")
        return self

    def endpoint(self, listens: bool) -> Endpoint:
        """This side of the link."""
        return endpoint(self.address, listens, self.key, self.allow)
