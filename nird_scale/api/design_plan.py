"""The result of a comparison of designs."""

import logging
from typing import Any

import numpy as np
import pyarrow as pa

from ..forks import require_polars
from ..planning import table
from ..planning.comparison import ComparedDesigns, Row
from ..query.design import DesignQuery
from ..query.options import seed_of
from ..runtime.options import PathLike
from ..store.stored import StoredGraph
from ..views import designs, plots
from ..views.doubts import worded
from ..warning import to_json

_FIGURES = ("purity", "stderr", "detectable", "stderr_lift", "detectable_lift")
_log = logging.getLogger(__name__)


def _record(row: Row) -> dict[str, Any]:
    figures, found = dict.fromkeys(_FIGURES), row.forecast
    if found:
        lifts = (found.level and each / found.level for each in (found.stderr, found.detectable))
        figures = dict(zip(_FIGURES, (found.purity, found.stderr, found.detectable, *lifts)))
    counts = {"clusters": row.allocation.count, "effective": float(row.allocation.effective)}
    return {"design": row.allocation.name} | counts | figures | {"sound": row.is_sound}


class DesignPlan:
    """The outcome of `design`.

    Attributes:
        table: A Polars frame with a row for each design, the first of which is by node.
        best: The row that is recommended, as a dict: the sound one with the least `stderr`.
        options: The keywords that `spillover` needs for the assignment.
        warnings: What to know before trusting the plan, each with its `code` and `grave`.
        seed: Pass it as `rng` to get this plan again.
        assignment_seed: That of the last call of `assign`, or None.
    """

    def __init__(
        self, stored: StoredGraph, query: DesignQuery, comparison: ComparedDesigns
    ) -> None:
        self._stored, self._asked, self._comparison = stored, query.options, comparison
        self._query, found = query, comparison.best.forecast
        assert found
        self._outcome_level = found.outcome_level
        self._rows = list(map(_record, comparison.rows))
        self.warnings = (*worded(found.doubts + comparison.doubts), *stored.warnings)
        self.seed = query.seed
        self.assignment_seed: int | None = None

    @property
    def table(self) -> Any:
        import polars as pl

        require_polars()
        return pl.DataFrame(self._rows, schema_overrides=dict.fromkeys(_FIGURES, pl.Float64))

    @property
    def best(self) -> dict[str, Any]:
        return _record(self._comparison.best)

    @property
    def options(self) -> dict[str, Any]:
        allocation, asked = self._comparison.best.allocation, self._asked
        found = {
            "clusters": None if allocation.sizes is None else "cluster",
            "strata": None if allocation.strata is None else "stratum",
            "rate": asked.rate,
            "via": asked.via,
            "direction": asked.direction,
        }
        return {name: value for name, value in found.items() if value is not None}

    def assign(
        self, out: PathLike | None = None, *, rng: int | np.random.Generator | None = None
    ) -> Any:
        """Draw the recommended design.

        Args:
            out: A Parquet file to write, without holding the table in memory. It must not exist.
                Its metadata has the seed and `options`, under the key `nird_scale`.
            rng: The seed. By default a fresh one is taken. `assignment_seed` then has it.

        Returns:
            A Polars frame with `id`, `treated` (0 or 1), and `cluster` and `stratum` if the design
            has them, for the nodes that are enrolled. With `out`, None.
        """
        seed, allocation = seed_of(rng), self._comparison.best.allocation
        tables = table.assignment(self._stored, allocation, seed)
        _log.info("Drawing the assignment %s with the seed %d.", allocation.name, seed)
        if out is not None:
            record = {"seed": seed, "design": allocation.name, "options": self.options}
            table.write(self._stored.execution.locate(out), tables, record)
        self.assignment_seed = seed
        if out is not None:
            return None
        import polars as pl

        require_polars()
        return pl.DataFrame(pa.concat_tables(tables)).sort("id")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        asked = {
            name: value
            for name, value in vars(self._asked).items()
            if name not in ("clusters", "rng")
        }
        found = {"table": [*map(dict, self._rows)], "best": self.best, "options": self.options}
        seeds = {"seed": self.seed, "assignment_seed": self.assignment_seed}
        return asked | found | {"reason": designs.reason(self)} | seeds | to_json(self.warnings)

    def plot(self) -> Any:
        """A Matplotlib figure of the detectable effect and the purity against the number of
        clusters. Needs the `plot` extra."""
        return plots.figure(designs.panels(self))

    def __repr__(self) -> str:
        return designs.summary(self)

    def _repr_html_(self) -> str:
        return str(designs.notebook(self))
