"""Which values of the treatment are the two arms to compare."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any
from unicodedata import normalize

import numpy as np

from ..arrays.blocks import BlockArray, map_blocks
from ..errors import InputError, listed, quoted
from ..inference.features.values import Values, in_order
from ..inference.workspace import Workspace
from ..query.experiment import ExperimentPlan
from ..stats.features import ONE_HOT_LEVELS

_MOST_ARMS = ONE_HOT_LEVELS  # each is a column of a product
_SINGLE_PRECISION = 1e-7  # a stored 0.1 may differ by this much from the 0.1 that names it
_TRUTH = {"false": 0.0, "true": 1.0}


@dataclass(frozen=True, kw_only=True)
class Arms:
    names: tuple[str, str]  # the control, then the treatment
    assumed: bool  # they are text, and their order decided which is which
    z: BlockArray  # 1 for the treated, 0 for the controls, and NaN for all others
    enrolled: BlockArray  # whether a node is in any arm
    others: BlockArray | None  # whether it is in each further arm


def is_level(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """1 for the second of two codes, 0 for the first, and else NaN."""
    return np.where(values == codes[1], 1, np.where(values == codes[0], 0, np.nan))


def _distinct(values: np.ndarray) -> list[float]:
    return list(np.unique(values[~np.isnan(values)])[: _MOST_ARMS + 1])


def _levels(work: Workspace, values: Values) -> tuple[np.ndarray, list[str]]:
    """The codes and the names, from the lowest to the highest."""
    if values.levels is None:
        codes = np.unique(work.passes.reduce("arms", _distinct, values.array))
        names = [f"{code:.15g}" for code in codes]
    else:
        codes, names = values.levels, values.level_names
    if not 2 <= len(codes) <= _MOST_ARMS:
        count = f"more than {_MOST_ARMS}" if len(codes) > 2 else str(len(codes))
        raise InputError(
            f"The treatment {quoted(values.name)} must have two values, or up to {_MOST_ARMS} arms, "
            f"but has {count}. Derive a column that names each node's arm."
        )
    order = in_order(names)
    return codes[order], [names[position] for position in order]


def _as_number(text: str) -> float:
    try:
        return float(_TRUTH.get(text.lower(), text))
    except ValueError:
        return math.nan


def _position(option: str, value: Any, column: str, names: list[str]) -> int:
    text = normalize("NFC", str(value))
    if text in names:
        return names.index(text)
    number = _as_number(text)
    for tolerance in (0, _SINGLE_PRECISION * (not number.is_integer())):
        alike = [n for n in names if math.isclose(_as_number(n), number, rel_tol=tolerance)]
        if len(alike) == 1:
            return names.index(alike[0])
    raise InputError(
        f"{option}={quoted(value)} is not a value of {quoted(column)}, whose arms are "
        f"{listed(names, 8)}."
    )


def _chosen(plan: ExperimentPlan, names: list[str]) -> tuple[int, int]:
    control, treated = (
        None if value is None else _position(option, value, plan.treatment, names)
        for option, value in (("control", plan.control), ("treated", plan.treated))
    )
    if control is None or treated is None:
        if len(names) > 2:
            raise InputError(
                f"The treatment {quoted(plan.treatment)} must have two values, but has "
                f"{len(names)}: {listed(names, 8)}. Name the two arms to compare in control and "
                "treated (--control, --treated). The others then still count as neighbours."
            )
        return (1, 0) if control == 1 or treated == 0 else (0, 1)
    if control == treated:
        raise InputError(f"control and treated are both {quoted(names[control])}. Name two arms.")
    return control, treated


def read_arms(work: Workspace, plan: ExperimentPlan) -> Arms:
    (values,) = work.values([plan.treatment])
    codes, names = _levels(work, values)
    chosen = list(_chosen(plan, names))
    further = np.delete(codes, chosen)
    others = map_blocks(partial(np.equal, further), values.array, width=len(further), dtype=bool)
    is_named = plan.control is not None or plan.treated is not None
    return Arms(
        names=(names[chosen[0]], names[chosen[1]]),
        assumed=not is_named and values.type == "text" and list(map(_as_number, names)) != [0, 1],
        z=map_blocks(partial(is_level, codes[chosen]), values.array),
        enrolled=map_blocks(np.isfinite, values.array, dtype=bool),
        others=others if len(further) else None,
    )
