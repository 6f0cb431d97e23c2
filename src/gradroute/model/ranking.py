"""The few greatest of many numbers."""

import numpy as np

from gradroute.model.arrays import Floats, Integers


def greatest(values: Floats, most: int) -> Integers:
    """The places of at most `most`, greatest first, with NaN last and equals in their order."""
    least = -np.partition(-values, most - 1)[most - 1] if len(values) > most > 0 else np.nan
    if np.isnan(least):
        return np.argsort(-values, kind="stable")[:most]
    above = np.flatnonzero(values > least)
    above = above[np.argsort(-values[above], kind="stable")]
    return np.append(above, np.flatnonzero(values == least)[: most - len(above)])
