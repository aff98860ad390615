"""The inner loops: in C if the install had a compiler, and else in NumPy and SciPy.

Both ways give the same bits, but for the rounding of the products in `dense`, `hats` and `ramps`.
"""

from .dense import crosses, product_cross, stacked_cross, transform
from .directory import DIRECTORY_BYTES, Directory
from .keys import group, mix, pack, partition, sort_distinct, unpack
from .rows import (
    Copy,
    add_greatest,
    add_product,
    column_views,
    contiguous,
    copy_rows,
    copy_together,
    empty_rows,
    scale_rows,
    side_by_side,
    take_rows,
)

__all__ = [
    "DIRECTORY_BYTES",
    "Copy",
    "Directory",
    "add_greatest",
    "add_product",
    "column_views",
    "contiguous",
    "copy_rows",
    "copy_together",
    "crosses",
    "empty_rows",
    "group",
    "mix",
    "pack",
    "partition",
    "product_cross",
    "scale_rows",
    "side_by_side",
    "sort_distinct",
    "stacked_cross",
    "take_rows",
    "transform",
    "unpack",
]
