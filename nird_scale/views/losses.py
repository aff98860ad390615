"""What was left out, in words."""

from typing import Any

from ..errors import listed
from ..phrases import OF_NODES, left_out, percent


def lacking(lack: Any) -> str:
    """A clause on how many nodes have no value."""
    nodes, share = f"{lack.count:,} of the {lack.of:,} {lack.unit}", percent(lack.share)
    if lack.averaged:
        return f"{nodes} ({share}) lack a value in {lack.columns[0]!r}, which is averaged over neighbours"
    where = f" in {listed(lack.columns, 3)}" if lack.columns else ""
    return f"{nodes} to test ({share}) lack a value{where}"


def tested(result: Any) -> str:
    """The count of tested nodes, out of all the nodes of their kind."""
    others = sum(count for reason, count in result.dropped.items() if reason in OF_NODES)
    return f"{result.n:,} of {result.n + others:,}" if others else f"all {result.n:,}"


def basis(result: Any) -> str:
    lost = f" Left out: {left_out(result.dropped)}." if result.dropped else ""
    return f"This rests on {tested(result)} nodes.{lost}"
