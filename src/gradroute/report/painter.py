"""Drawing in a helper process, which loads matplotlib while a run goes on."""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from gradroute.model.helper_process import helper_process

if TYPE_CHECKING:
    from gradroute.report.panels import Sheet

_idle: list[Any] = []


@contextmanager
def standing_by() -> Iterator[None]:
    """Have a helper ready to draw the first sheet that is begun inside the block."""
    with helper_process(__name__) as helper:
        _idle[:] = [helper]
        try:
            yield
        finally:
            _idle.clear()


def begin(sheet: "Sheet") -> Callable[[], bytes]:
    """A function that gives the picture: the helper's, or failing that one drawn here."""
    helper = _idle.pop() if _idle else None
    if helper is not None:
        with suppress(OSError):
            pickle.dump(sheet, helper.stdin)
            helper.stdin.flush()

    def finish() -> bytes:
        if helper is not None:
            with suppress(EOFError, pickle.UnpicklingError):
                return pickle.load(helper.stdout)
        from gradroute.report import drawing

        return drawing.picture(sheet)

    return finish


def main() -> None:
    """The helper's side."""
    gc.disable()
    import numpy as np

    from gradroute.report import drawing
    from gradroute.report.panels import Scatter, Sheet

    # A first picture loads the fonts and the rest of matplotlib.
    ends = np.array([1.0, 2.0])
    drawing.picture(Sheet([Scatter("D′", "x", "y", ends, {"y": ends})], title="a", size=0.5))
    blank = drawing.blank_overview()
    pickle.dump(drawing.picture(pickle.load(sys.stdin.buffer), blank), sys.stdout.buffer)
    sys.stdout.flush()
