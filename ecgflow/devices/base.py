"""What a kind of sensor declares, and what its decoder returns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Array


@dataclass(frozen=True)
class Packet:
    """The content of one notification.

    Parameters
    ----------
    samples
        Consecutive samples of one lead; from a device that gives beats, RR intervals.
    stamp
        The device's clock or sample counter at the first sample, if it sends one.
    lead_off
        Whether the electrodes were off the skin. The samples then become a gap.
    fs
        The sampling rate, from a device that states its own.

    Examples
    --------
    >>> ecgflow.Packet([0.1, 0.4, 1.2], stamp=18)
    Packet(samples=[0.1, 0.4, 1.2], stamp=18, lead_off=False, fs=None)
    """

    samples: Array | Sequence[float]
    """Consecutive samples of one lead; from a device that gives beats, RR intervals."""
    stamp: int | None = None
    """The device's clock or sample counter at the first sample, if it sends one."""
    lead_off: bool = False
    """Whether the electrodes were off the skin. The samples then become a gap."""
    fs: float | None = None
    """The sampling rate, from a device that states its own."""


class DeviceError(InputError):
    """The sensor answered, and will not stream."""


class Profile(NamedTuple):
    """The UUIDs that a sensor is reached through."""

    service: str
    data: str
    control: str | None


class Device:
    """A kind of sensor. Set `service`, `data` and `fs`, and write `decode`.

    Examples
    --------
    This one notifies a 16-bit sample counter, and two samples in microvolts:

    >>> import struct
    >>> class Patch(ecgflow.Device):
    ...     service, data, fs, stamp_bits = "ffe0", "ffe1", 200, 16
    ...
    ...     def decode(self, data):
    ...         index, *microvolts = struct.unpack("<H2h", data)
    ...         return ecgflow.Packet([value / 1000 for value in microvolts], stamp=index)
    >>> Patch().decode(struct.pack("<H2h", 18, 500, -250)).samples
    [0.5, -0.25]
    """

    service: ClassVar[str]
    """UUID of the GATT service."""
    data: ClassVar[str]
    """UUID of the characteristic that notifies."""
    control: ClassVar[str | None] = None
    """UUID of the characteristic that takes `start_command` and `stop_command`."""
    start_command: bytes | None = None
    stop_command: bytes | None = None
    name_prefix: ClassVar[str | None] = None
    """How the advertised name starts. Without it the sensor must advertise `service`."""
    first_packet_wait: ClassVar[float] = 10.0
    """Seconds that the sensor may take to start."""

    fs: float
    """Nominal samples per second."""
    rates: ClassVar[tuple[float, ...]] = ()
    """The rates that a pipeline may choose from, if there is a choice."""
    unit: ClassVar[str | None] = "mV"
    """``"mV"``, or None for ADC counts."""
    gives_beats: ClassVar[bool] = False
    """Whether packets hold RR intervals, in units of 1 / `fs` seconds, and no waveform."""

    stamp_hz: ClassVar[float | None] = None
    """Ticks of the stamp in a second; None if it counts samples."""
    stamp_bits: ClassVar[int] = 32
    """The stamp wraps at two to this power."""
    stamps_last_sample: ClassVar[bool] = False
    """Whether the stamp is that of a packet's last sample."""

    def decode(self, data: bytes) -> Packet | None:
        """Read one notification.

        Parameters
        ----------
        data
            Its bytes.

        Returns
        -------
        Packet or None
            Its samples, or None if it holds something else.

        Raises
        ------
        ValueError, IndexError, struct.error
            For a damaged one, which is then counted and skipped.
        """
        raise NotImplementedError(f"{type(self).__name__} has no decode method")

    def check_reply(self, data: bytes) -> None:
        """Look at a notification from `control`, and raise `InputError` if it is a refusal.

        Parameters
        ----------
        data
            Its bytes.
        """

    @classmethod
    def profiles(cls) -> tuple[Profile, ...]:
        """The services that the sensor may offer. The first one found is used.

        Returns
        -------
        tuple of Profile
            The UUIDs ``(service, data, control)`` of each.
        """
        return (Profile(cls.service, cls.data, cls.control),)

    @classmethod
    def recognises(cls, name: str, services: Collection[str]) -> bool:
        """Tell whether an advertisement is from this kind of sensor.

        Parameters
        ----------
        name
            The advertised name.
        services
            The advertised UUIDs, in their long lower-case form.

        Returns
        -------
        bool
            By default, whether `name_prefix` fits or, without one, `service` is advertised.
        """
        if cls.name_prefix is not None:
            return name.lower().startswith(cls.name_prefix.lower())
        return full_uuid(cls.service) in services


def full_uuid(uuid: str) -> str:
    """A UUID in its long lower-case form."""
    return (f"0000{uuid}-0000-1000-8000-00805f9b34fb" if len(uuid) == 4 else uuid).lower()
