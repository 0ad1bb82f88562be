"""Reads a file as the engine would, for the tests of this folder."""

from dataclasses import dataclass

import numpy as np

from ecgflow.core.context import Context
from ecgflow.core.messages import Anchor, End, Gap, Signal
from ecgflow.nodes.sources.files import ReadFile


@dataclass
class Read:
    context: Context
    messages: list

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def first(self):
        return self.of(Signal)[0]

    @property
    def fs(self):
        return self.of(End)[0].fs

    @property
    def stored(self):
        """The first lead's samples, with nothing where the index jumps."""
        return np.concatenate([block.samples[:, 0] for block in self.of(Signal)])

    @property
    def whole(self):
        """Samples x leads on the stream's clock, with NaN in the gaps."""
        samples = np.full((self.of(End)[0].stop, len(self.first.leads)), np.nan)
        for block in self.of(Signal):
            samples[block.start : block.stop] = block.samples
        return samples

    @property
    def gaps(self):
        return [(gap.start, gap.stop) for gap in self.of(Gap)]

    @property
    def date(self):
        return next((anchor.date for anchor in self.of(Anchor)), None)

    @property
    def notes(self):
        return "\n".join(self.context.run.notes)


def read(path, node=ReadFile, **settings):
    context = Context("source")
    return Read(context, list(node(path=path, **settings).read(context)))
