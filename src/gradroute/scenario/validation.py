"""Checking raw settings, and saying where and why they are wrong."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from gradroute._util.errors import InputError, located, quote, unknown
from gradroute.io.files import is_in, relative_path
from gradroute.io.toml_file import line_of, parse_toml, tidy_key, tidy_keys
from gradroute.scenario import settings as keys

Model = TypeVar("Model", bound=keys.Section)
Place = tuple[str | int, ...]

_TOP_SECTIONS: dict[str, type[keys.Section]] = {
    "network": keys.NetworkSettings,
    "traffic": keys.TrafficSettings,
    "routing": keys.RoutingSettings,
    "control": keys.ControlSettings,
    "optimum": keys.OptimumSettings,
    "run": keys.RunSettings,
}
_SECTIONS: dict[str, type[keys.Section]] = {
    **_TOP_SECTIONS,
    "events": keys.EventSettings,
    "size": keys.SizeSettings,
    "arrivals": keys.ArrivalSettings,
    "flow_size": keys.FlowSizeSettings,
    "classes": keys.ClassSettings,
}
TRAFFIC_ALTERNATIVES = [("file", "pattern"), ("total", "load")]


def dotted_key(place: Place) -> str:
    """A place in the settings as a dotted key, such as "events.2.at"."""
    return ".".join(map(str, place))


@dataclass(frozen=True)
class Origin:
    """Where settings came from, so that an error can point at the line or the override."""

    name: str = ""
    text: str = ""
    overridden: frozenset[str] = frozenset()

    def describe(self, place: Place) -> str:
        """Locate a key for an error message, as in "a.toml: line 3: traffic.load".

        A key that was overridden has no file or line.
        """
        if self._is_overridden(place):
            return dotted_key(place)
        line = line_of(self.text, place)
        parts = self.name, f"line {line}" if line else "", dotted_key(place)
        return ": ".join(filter(None, parts))

    def folder_of(self, file: str, place: Place, folder: str) -> str:
        """The folder in which to find `file`, the value of the scenario key at `place`.

        This is the scenario's `folder`. If an override set the key and the file is not there, it is
        the working directory.
        """
        elsewhere = self._is_overridden(place) and not is_in(folder, file)
        return "." if elsewhere else folder

    def path(self, file: str, place: Place, folder: str) -> Path:
        """The full path of `file`, which the scenario key at `place` names."""
        return relative_path(self.folder_of(file, place, folder), file)

    def _is_overridden(self, place: Place) -> bool:
        return any(f"{dotted_key(place)}.".startswith(f"{key}.") for key in self.overridden)

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Put the key at `place` in front of any input error raised inside the block."""
        try:
            yield
        except InputError:
            with located(self.describe(place)):
                raise


def parse_value(text: str) -> Any:
    """Parse a command-line value as TOML, or keep it as plain text if that fails."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        return text.strip()


def with_overrides(raw: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the `raw` settings with `overrides`, such as {"traffic.load": 0.9}, applied.

    `traffic.load` and `traffic.total` exclude each other, so overriding one removes the other from
    the settings. The same holds for `traffic.file` and `traffic.pattern`.
    """
    merged = copy.deepcopy(dict(raw))
    for dotted, value in overrides.items():
        *sections, last = dotted.split(".")
        holder: Any = merged
        with located(dotted):
            verbatim = False
            for name in sections:
                if name.isdigit() and isinstance(holder, dict) and not verbatim:
                    raise InputError("there is no such entry to change; set the whole list instead")
                holder = _enter(holder, name if verbatim else tidy_key(name))
                verbatim |= tidy_key(name) == "options"
            if not isinstance(holder, dict):
                raise InputError("there is no such key")
        if verbatim:  # a plug-in's option, which is passed on unchanged
            holder[last] = value
            continue
        key = tidy_key(last)
        for pair in TRAFFIC_ALTERNATIVES if holder is merged.get("traffic") else []:
            for other in set(pair) - {key} if key in pair else ():
                if f"traffic.{other}" not in overrides:
                    holder.pop(other, None)
        holder[key] = value if key == "options" else tidy_keys(value)
        if value is None:
            del holder[key]
    return merged


def _enter(holder: Any, name: str) -> Any:
    if isinstance(holder, list) and name in map(str, range(len(holder))):
        return holder[int(name)]
    if not isinstance(holder, dict):
        raise InputError("there is no such key")
    inner = holder.setdefault(name, {})
    if isinstance(inner, dict):
        inner = holder[name] = dict(inner)  # it may be the caller's own
    if isinstance(inner, str) and name in _SECTIONS and _SECTIONS[name].shorthand:
        inner = holder[name] = {_SECTIONS[name].shorthand: inner}
    return inner


def validated(model: type[Model], raw: Mapping[str, Any], origin: Origin) -> Model:
    """Validate `raw` settings as the pydantic `model`, or raise `InputError` for a bad key."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        # A misspelt key is the likely cause of any missing one.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = first["loc"]
    if first["type"] == "extra_forbidden":
        cause = _unknown_key(model, place)
    elif first["type"] == "missing":
        cause = "this is required"
    elif first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "model_type":
        cause = f"expected a table of keys, not {quote(first['input'])}"
    else:
        cause = f"{first['msg'][0].lower()}{first['msg'][1:]}; got {quote(first['input'])}"
    raise InputError(": ".join(filter(None, [origin.describe(place), cause])))


def _unknown_key(model: type[keys.Section], place: Place) -> str:
    names = [part for part in place if isinstance(part, str)]
    homes = [name for name, section in _TOP_SECTIONS.items() if names[-1] in section.model_fields]
    if homes and model is keys.Settings:
        meant = " or ".join(quote(f"{name}.{names[-1]}") for name in homes)
        return f"unknown key here; did you mean {meant}?"
    section = _SECTIONS[names[-2]] if len(names) > 1 else model
    return str(unknown("key", names[-1], section.model_fields))
