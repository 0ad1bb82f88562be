"""The source that a host program feeds."""

import numpy as np
from numpy.typing import ArrayLike

from ecgflow.core.endpoints import Source
from ecgflow.core.errors import InputError
from ecgflow.core.messages import Signal
from ecgflow.core.units import Rate, Unit, millivolts_per

MAX_LEADS = 256
_USUAL_LEADS = 12


class Push(Source):
    """Take the samples that a Python program hands to `Pipeline.push`."""

    fs: Rate
    """The sampling rate in hertz."""
    unit: Unit | None = None
    """V, mV, uV or nV. Without it the samples are left as they are, and no amplitude is in mV."""
    leads: tuple[str, ...] | None = None
    """The names of the leads. By default a single lead is called ecg."""

    def block(self, samples: ArrayLike, stream: str, start: int) -> Signal:
        """A checked copy of `samples`, in mV if the unit is known."""
        try:
            if np.iscomplexobj(samples):
                raise TypeError("they are complex")
            values = np.array(samples, np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"samples must be real numbers: {error}") from None
        if isinstance(samples, np.ma.MaskedArray):
            values[np.ma.getmaskarray(samples)] = np.nan
        if not isinstance(start, int | np.integer) or start < 0:
            raise InputError(
                f"a block cannot start at sample {start!r}; give a whole number from 0"
            )
        if values.ndim < 2:
            values = values.reshape(-1, 1) if values.size else values.reshape(0, self._width())
        if values.ndim > 2 or not 1 <= values.shape[1] <= MAX_LEADS:
            raise InputError(
                f"samples have the shape {values.shape}; they must be 1-D, or samples x leads "
                f"within the limit of {MAX_LEADS} leads"
            )
        count = values.shape[1]
        if not start and not self.leads and count > max(len(values), _USUAL_LEADS):
            raise InputError(
                f"samples have the shape {values.shape}, which is {count} leads; transpose them to "
                "samples x leads, or name that many in the node's `leads`"
            )
        leads = self.leads or (("ecg",) if count == 1 else (*(f"ecg{i}" for i in range(count)),))
        if len(leads) != count:
            raise InputError(f"samples have {count} leads, but the node names {len(leads)}")
        scale = millivolts_per(self.unit)
        if scale not in (None, 1.0):
            values *= scale
        return Signal(stream, int(start), values, self.fs, leads, None if scale is None else "mV")

    def _width(self) -> int:
        return len(self.leads) if self.leads else 1
