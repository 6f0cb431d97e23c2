"""A resolved scenario as files that run on their own, and as a fingerprint."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
import tomli_w

import gradroute
from gradroute.formats.routing_csv import routing_text
from gradroute.formats.writing import csv_text, guarded_names, node_link_text
from gradroute.model.arrays import Floats
from gradroute.model.network import Network
from gradroute.model.plugins import FROM_PYTHON
from gradroute.scenario.code import plugin_fingerprint, source_digest
from gradroute.scenario.loading import FORMAT_VERSION
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import RoutingSettings
from gradroute.scenario.stored_traffic import stored_traffic
from gradroute.user_code.choices import Labelled, label_of, unlabelled


def _storable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _storable(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_storable(each) for each in value]
    if isinstance(value, str | int | float):
        return value
    return str(value) if isinstance(value, Path) else f"<{type(value).__name__}>"


def _survives_storing(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _survives_storing(each) for key, each in value.items())
    if isinstance(value, list | tuple):
        return all(map(_survives_storing, value))
    return isinstance(value, str | int | float | np.number | np.bool_ | np.ndarray | Path)


def _stored_name(choice: Any, whole: bool = True) -> str:
    """A name that leads to the choice again, or else one that is refused with an explanation."""
    inner = choice.name if isinstance(choice, Labelled) and choice.name else unlabelled(choice)
    if whole and isinstance(inner, str):
        return inner
    if whole and isinstance(inner, type | FunctionType) and "<" not in inner.__qualname__:
        return f"{inner.__module__}:{inner.__qualname__}"
    return FROM_PYTHON + label_of(choice)


def _stored_choices(routing: RoutingSettings) -> dict[str, Any]:
    return {
        "policy": _stored_name(routing.policy, _survives_storing(routing.options)),
        "estimator": _stored_name(routing.estimator),
        "also_record": [_stored_name(each) for each in routing.also_record],
    }


def resolved_settings(scenario: Scenario) -> dict[str, Any]:
    """Every key with the value that was used, in bit/s, bits and seconds."""
    settings = scenario.settings
    traffic: dict[str, Any] = {"file": "demands.csv"}
    if scenario.pattern:
        traffic = {"pattern": scenario.pattern, "total": float(scenario.traffic.demand.sum())}
    traffic |= stored_traffic(scenario).keys
    events = [
        event.settings.model_dump(exclude_defaults=True)
        | ({} if event.demand is None else {"traffic": f"demands-{number}.csv"})
        for number, event in enumerate(scenario.events, 1)
    ]
    tables = None if scenario.tables is None else "tables.csv"
    return _storable(
        {
            "format_version": FORMAT_VERSION,
            "name": scenario.name,
            "description": settings.description,
            "network": {"file": "network.json"},
            "traffic": traffic | {"resize_each_hop": scenario.traffic.resize_each_hop},
            "routing": dict(settings.routing)
            | _stored_choices(settings.routing)
            | {"period": scenario.period, "tables": tables},
            "control": dict(settings.control),
            "optimum": dict(settings.optimum) | {"model": _stored_name(settings.optimum.model)},
            "run": dict(settings.run) | {"updates": scenario.updates},
            "events": events or None,
        }
    )


def _demands_text(network: Network, demand: Floats) -> str:
    names = guarded_names(network)
    sources, targets = np.nonzero(demand) if demand.any() else (network.tail[:1], network.head[:1])
    rows = zip(names[sources], names[targets], demand[sources, targets].tolist(), strict=True)
    return csv_text(["source", "target", "rate"], rows, guard=False)


def scenario_files(scenario: Scenario) -> Iterator[tuple[str, str | Iterable[str]]]:
    """The name and text of scenario.toml, and of each file that it names."""
    settings = resolved_settings(scenario)
    yield "scenario.toml", tomli_w.dumps(settings)
    yield "network.json", node_link_text(scenario.network)
    yield from stored_traffic(scenario).files.items()
    if scenario.tables is not None:
        yield "tables.csv", routing_text(scenario.network, scenario.tables)
    if not scenario.pattern:
        yield "demands.csv", _demands_text(scenario.network, scenario.traffic.demand)
    for event, stored in zip(scenario.events, settings.get("events", []), strict=True):
        if event.demand is not None:
            yield stored["traffic"], _demands_text(scenario.network, event.demand)


def inputs_fingerprint(scenario: Scenario) -> str:
    """Of the network, the traffic and the keys. It stays the same when a plug-in is edited."""
    settings = resolved_settings(scenario) | {"name": "", "description": ""}
    digest = hashlib.sha256(f"{gradroute.__version__}{settings}".encode())
    digest.update(node_link_text(scenario.network).encode())
    digest.update(stored_traffic(scenario).identity.encode())
    later = (event.demand for event in scenario.events)
    for array in (scenario.tables, scenario.traffic.demand, *later):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()[:24]


def fingerprint(scenario: Scenario) -> str:
    """A hash that differs whenever the results could, unless a plug-in is uncacheable."""
    routing = scenario.settings.routing
    labels = [*map(label_of, [routing.policy, routing.estimator, *routing.also_record])]
    code = plugin_fingerprint(scenario), source_digest(), np.__version__, numba.__version__
    parts = inputs_fingerprint(scenario), labels, scenario.unused_options, code
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]
