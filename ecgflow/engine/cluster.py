"""Dask: the connection to a scheduler."""

from typing import TYPE_CHECKING

from ecgflow.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

CONNECT_PATIENCE = 10.0
"""Seconds that a scheduler gets to answer."""


def connect(address: str) -> "Client":
    """A client of the Dask scheduler at `address`. Close it, or use it in a ``with`` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the 'dask' extra: pip install '.[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; write it as tcp://HOST:PORT")
    try:
        return Client(address, timeout=CONNECT_PATIENCE, set_as_default=False)
    except OSError:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_PATIENCE:g} s"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"'{address}' is not a scheduler's address ({error}); write it as tcp://HOST:PORT"
        ) from None
