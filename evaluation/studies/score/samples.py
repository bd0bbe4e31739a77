"""The samples that are scored."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from evaluation.data.corpus import Corpus, Samples
from evaluation.data.protocols import Protocol


class SampleSet(NamedTuple):
    corpus: Corpus
    protocol: Protocol
    samples: Samples
    chosen: int
    """How many of them are scored, evenly spread."""
    scored: Bool[np.ndarray, " track"]
    """The tracks of the split. A neighbour from another is seen, and not scored."""

    @classmethod
    def of(cls, corpus: Corpus, protocol: Protocol, split: str, most: int | None) -> "SampleSet":
        scored = corpus.split(split, protocol)
        samples = Samples.of(corpus, protocol, scored)
        if not len(samples):
            raise ValueError(f"No track of the {split!r} split is long enough for {protocol.timing}.")
        return cls(corpus, protocol, samples, min(len(samples), most or len(samples)), scored)

    def spread(self, numbers: range) -> np.ndarray:
        """From numbers among the chosen samples to numbers among all."""
        return np.array(numbers) * len(self.samples) // self.chosen
