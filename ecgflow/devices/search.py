"""Picks the sensor that a user means from those within reach."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from ecgflow.core.errors import InputError
from ecgflow.devices.base import Device, full_uuid
from ecgflow.devices.catalog import BUILT_IN, identify
from ecgflow.devices.radio import Radio, Sighting, connected

SETTLE = 1.5
"""Seconds in which every sensor nearby has advertised at least once."""
_POLL = 0.02


@dataclass(frozen=True)
class Wanted:
    """A sensor, as the user described it."""

    kind: type[Device]
    name: str = ""
    address: str = ""

    def fits(self, sighting: Sighting) -> bool:
        if self.address:
            return sighting.address.lower() == self.address.lower()
        if self.name:
            return self.name.lower() in sighting.name.lower()
        return self.kind.recognises(sighting.name, sighting.services)

    def __str__(self) -> str:
        if self.address:
            return f"sensor at address {self.address}"
        if self.name:
            return f"sensor named '{self.name}'"
        key = next((key for key, kind in BUILT_IN.items() if kind is self.kind), None)
        return f"{key or self.kind.__name__} sensor"


def _services(kinds: Iterable[type[Device]]) -> list[str]:
    return [full_uuid(profile.service) for kind in kinds for profile in kind.profiles()]


async def survey(radio: Radio, seconds: float) -> list[Sighting]:
    """Everything within reach, the nearest first."""
    async with radio.watch() as seen:
        await asyncio.sleep(seconds)
        found = await connected(_services(BUILT_IN.values())) | seen
    return sorted(found.values(), key=lambda sighting: -(sighting.rssi or 0))


async def find(
    radio: Radio, wanted: Wanted, seconds: float, stopped: Callable[[], bool]
) -> Sighting | None:
    """The one sensor that fits, or None if `stopped`. Between several it never guesses."""
    clock = asyncio.get_running_loop().time
    async with radio.watch() as seen:
        began = clock()
        first_match: float | None = None
        linked: dict[str, Sighting] | None = None
        while not stopped():
            out_of_time = clock() - began >= seconds
            if linked is None and (out_of_time or clock() - began >= SETTLE):
                linked = await connected(_services([wanted.kind]))
            nearby = ((linked or {}) | seen).values()
            matches = [sighting for sighting in nearby if wanted.fits(sighting)]
            if matches:
                first_match = first_match or clock()
                if wanted.address or out_of_time or clock() - first_match >= SETTLE:
                    return _only(wanted, matches)
            elif out_of_time:
                raise InputError(_not_found(wanted, seconds, nearby))
            await asyncio.sleep(_POLL)
    return None


def _only(wanted: Wanted, matches: list[Sighting]) -> Sighting:
    exact = [s for s in matches if wanted.name and s.name.lower() == wanted.name.lower()]
    matches = exact or matches
    if len(matches) > 1:
        listed = ", ".join(sorted(map(str, matches)))
        raise InputError(f"there is more than one {wanted}: {listed}. Give a name or an address")
    return matches[0]


def _not_found(wanted: Wanted, seconds: float, nearby: Collection[Sighting]) -> str:
    others = sorted(str(s) for s in nearby if identify(s.name, s.services))
    advice = f"Sensors nearby: {', '.join(others[:10])}" if others else "Try `ecgflow scan`"
    return (
        f"no {wanted} was found in {seconds:g} s. A strap wakes only on damp skin, and is hidden "
        f"while a phone or watch is connected to it. {advice}"
    )
