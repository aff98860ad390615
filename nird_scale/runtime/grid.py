"""Which worker holds which rows, and where it stands in a grid over the adjacency matrix."""

from dataclasses import dataclass

from ..chunking import CHUNK_ROWS

LEAST_CHUNKS = 4  # for a worker; with fewer, its messages would cost more than its work
_WORK = 4  # of a test, against sending the input of its products once


def _seconds(shape: tuple[int, int]) -> float:
    """Up to a factor. A row of the input goes to all workers of a column. A row of sums is handed
    along a row of the grid, and then to its holder."""
    height, width = shape
    return (_WORK + (height - 1) + (width - 1) + (width - 1) / width) / (height * width)


@dataclass(frozen=True)
class Grid:
    """Worker w holds the rows bounds[w] to bounds[w + 1] of every array.

    It stands in row w % height and column w // height. In a product it takes the matrix rows of the
    workers in its row, and the matrix columns of those in its column.
    """

    height: int
    width: int
    bounds: list[int]

    @classmethod
    def of(cls, workers: int, rows: int) -> "Grid":
        chunks = -(-rows // CHUNK_ROWS)
        most = max(min(workers, chunks // LEAST_CHUNKS), 1)
        height, width = min(((most // k, k) for k in range(1, most + 1)), key=_seconds)
        size = height * width
        return cls(
            height, width, [min(w * chunks // size * CHUNK_ROWS, rows) for w in range(size + 1)]
        )

    @property
    def size(self) -> int:
        return self.height * self.width

    def beside(self, worker: int, column: int) -> int:
        """The worker in the same row, and in that column."""
        return column * self.height + worker % self.height
