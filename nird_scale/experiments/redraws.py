"""Further assignments of the same design, which show how a sum over nodes varies by chance."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays.blocks import BlockArray
from ..inference.workspace import Workspace
from ..memo import Memo
from ..stats.streams import Stream
from .design import Design
from .exposure import Doses, Exposure

# With R redraws, an estimate's variance is 1 / R larger, and part of it has R − 1 degrees of freedom.
_FEWEST, _MOST = 32, 256
_VALUES = 1 << 21  # of one array in a chunk, or in a small graph: 8 MB
_PROBES = 8  # of the leverage


@dataclass(frozen=True)
class Redraws:
    doses: Doses
    probes: BlockArray  # noise that nodes share as they share their exposure
    memo: Memo = field(default_factory=Memo)

    @property
    def count(self) -> int:
        return self.doses.own.width

    @classmethod
    def of(cls, work: Workspace, design: Design, exposure: Exposure, seed: int) -> "Redraws":
        count = np.clip(_VALUES >> (work.passes.rows - 1).bit_length(), _FEWEST, _MOST)
        stream = int(Stream.REDRAWS.generator(seed).integers(2**63))
        treated = design.draws(stream, int(count)).persist()
        return cls(exposure.doses(treated), exposure.whole.mean @ design.probes(_PROBES))
