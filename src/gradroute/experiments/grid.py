"""The points of a sweep."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from gradroute.formats.toml_file import tidy_key
from gradroute.formats.writing import json_text, plain_data
from gradroute.model import limits
from gradroute.model.errors import InputError
from gradroute.model.network import Network
from gradroute.results.types import Row
from gradroute.scenario.loading import load_scenario
from gradroute.scenario.scenario import Scenario
from gradroute.user_code.choices import distinctly_labelled, label_of

Point = tuple[Row, Scenario]
"""The values of the varied keys, and the scenario that they give."""


def grid_points(
    source: str | os.PathLike[str] | Network,
    vary: Mapping[str, Sequence[Any]],
    settings: Mapping[str, Any] | None = None,
    demand: Any = None,
) -> list[Point]:
    """Every combination of the values in `vary`, with the last key changing fastest."""
    if not vary or not all(map(_is_list_of_values, vary.values())):
        raise InputError("a sweep needs at least one key, each with a list of values")
    if math.prod(map(len, vary.values())) > limits.RUNS:
        raise InputError(f"the grid has more than the limit of {limits.RUNS:,} points")
    keys = [key if ".options." in key else tidy_key(key) for key in vary]
    axes = [_axis(key, values) for key, values in zip(keys, vary.values(), strict=True)]
    points = []
    for pairs in itertools.product(*axes):
        shown, given = (dict(zip(keys, each, strict=True)) for each in zip(*pairs, strict=True))
        points.append((shown, load_scenario(source, {**(settings or {}), **given}, demand=demand)))
    return points


def _is_list_of_values(given: object) -> bool:
    return isinstance(given, Sized) and not isinstance(given, str) and len(given) > 0


def _axis(key: str, values: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each value as a row shows it, and as the scenario gets it."""
    if key in ("routing.policy", "routing.estimator", "optimum.model"):
        return [(label_of(each), each) for each in distinctly_labelled(values)]
    if not key.startswith("routing.options"):
        return [(each, each) for each in plain_data(list(values))]
    given = [each.item() if isinstance(each, np.generic) else each for each in values]
    return [(_shown(each, number), each) for number, each in enumerate(given, 1)]


def _shown(option: Any, number: int) -> Any:
    if isinstance(option, float) and not math.isfinite(option):
        return str(option)
    try:
        json_text(option)
    except (TypeError, ValueError):
        return f"{label_of(option)} #{number}"
    return plain_data(option)
