"""What the two sinks that show a stream have in common."""

from ecgflow.core.context import Context
from ecgflow.core.endpoints import Sink
from ecgflow.core.leads import Leads
from ecgflow.core.messages import Signal, Table
from ecgflow.core.node import Port
from ecgflow.views.legend import title


class ViewSink(Sink):
    """Shows a signal, its beats, or both, with whatever else is connected."""

    inputs = {
        "signal": Port(Signal, optional=True),
        "beats": Port(Table, ("rr_ms",), optional=True),
        "events": Port(Table, ("kind", "edge"), optional=True),
        "wald": Port(Table, ("decision",), optional=True, merged=False),
        "hrv": Port(Table, ("scope", "sdnn_ms", "rmssd_ms"), optional=True),
    }
    needs_one_of = ("signal", "beats")
    sees_invalid_leads = True

    lead: Leads = 0
    """The lead to show, by position or name; a list of them; or `all`. Up to twelve are shown."""


def wald_titles(context: Context) -> dict[str, str]:
    """What to call the test on each Wald port: where there are several, after its node."""
    if "wald.1" not in context.ports:
        return {"wald": "Wald"}
    names = context.run.pipeline["nodes"][context.name]["input"]["wald"]
    return {f"wald.{number}": title(name) for number, name in enumerate(names, 1)}
