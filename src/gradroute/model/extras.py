"""Importing a library that only an extra installs."""

import importlib
from typing import Any

from gradroute.model.errors import InputError

_REQUIREMENTS = {
    "dask": '"dask[distributed]"',
    "gym": "gymnasium",
    "pettingzoo": "pettingzoo",
    "pandas": "pandas",
    "topohub": "topohub",
}


class MissingExtra(InputError, ModuleNotFoundError):
    """Also an import error, for programs that try an optional import and do without."""


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """The `module`, or a `MissingExtra` that says what `needed_by` needs and how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or module).partition(".")[0] != module.partition(".")[0]:
            raise
        raise MissingExtra(
            f"{needed_by} needs gradroute's {extra} extra: pip install {_REQUIREMENTS[extra]} "
            f'(or, in a clone, pip install ".[{extra}]")'
        ) from None
