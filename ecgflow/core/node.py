"""What every node declares: its settings and its ports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from ecgflow.core.columns import POSITION, ColumnTypes
from ecgflow.core.messages import Signal, Table

Kind = type[Signal] | type[Table]


@dataclass(frozen=True)
class Port:
    """One input of a node.

    Parameters
    ----------
    kind
        `Signal`, `Table`, or None for either.
    columns
        The columns that a table must have.
    optional
        Whether it may be left unconnected.
    merged
        Whether a list of inputs becomes one table in order, which waits for the slowest.

    Examples
    --------
    >>> class Log(ecgflow.Sink):
    ...     inputs = {
    ...         "beats": ecgflow.Port(ecgflow.Table, columns=("rr_ms",)),
    ...         "signal": ecgflow.Port(ecgflow.Signal, optional=True),
    ...     }
    """

    kind: Kind | None = None
    """`Signal`, `Table`, or None for either."""
    columns: tuple[str, ...] = ()
    """Columns that a table must have."""
    optional: bool = False
    merged: bool = True
    """Whether a list of inputs becomes one table in order, which waits for the slowest of them.

    If not, they come as they are ready, on ports called ``NAME.1``, ``NAME.2`` and so on.
    """


class Node(BaseModel):
    """A node type. Its fields are its settings, each documented by the docstring under it.

    An instance never changes and holds nothing of any stream, so one serves them all.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    inputs: ClassVar[Mapping[str, Port]] = {}
    """Ports by name. A bare ``input:`` goes to the first one that fits."""
    needs_one_of: ClassVar[tuple[str, ...]] = ()
    """Optional ports of which at least one must be connected."""
    sees_invalid_leads: ClassVar[bool] = False
    """Whether it takes blocks in which some leads are NaN, as `Signal.invalid` lists.

    It then gets a gap only where all its leads are invalid: those of its ``lead`` setting, if it
    has one. Any other node gets a gap where any lead is.
    """
    output: ClassVar[Kind | None] = None
    adds: ClassVar[ColumnTypes] = {}
    """The columns that the node makes, beside ``sample`` and ``time``, with their types."""

    def ports(self) -> Mapping[str, Port]:
        """The node's inputs. Override this where they depend on the settings.

        Returns
        -------
        mapping of str to Port
            By default, `inputs`.
        """
        return self.inputs

    def output_kind(self) -> Kind | None:
        """What the node gives. Override this where it depends on the settings.

        Returns
        -------
        type or None
            `Signal`, `Table`, or None for a sink. By default, `output`.
        """
        return self.output

    def added_columns(self) -> ColumnTypes:
        """The columns that the node makes. Override this where they depend on the settings.

        Returns
        -------
        mapping of str to dtype
            By default, `adds`.
        """
        return self.adds

    def column_names(self, incoming: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """All the columns of the output, by which a pipeline is checked before it runs.

        Parameters
        ----------
        incoming
            The columns on the first table port, or None if they are unknown.

        Returns
        -------
        tuple of str or None
            None if they are unknown.
        """
        return (*POSITION, *self.added_columns())
