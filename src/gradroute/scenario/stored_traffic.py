"""What a scenario's packets look like, as keys and files that repeat it on their own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from gradroute.formats.distribution import distribution_text
from gradroute.formats.writing import csv_text, guarded_names
from gradroute.model.distributions import Distribution
from gradroute.model.network import Network
from gradroute.model.trace import Trace
from gradroute.model.traffic import TrafficClass
from gradroute.scenario.scenario import Scenario
from gradroute.scenario.settings import ArrivalSettings, SizeSettings


@dataclass(frozen=True)
class StoredTraffic:
    """`keys` belong in [traffic], and name `files`, whose text is made only as it is read.

    `identity` differs whenever the packets' sizes, spacing or classes do.
    """

    identity: str
    keys: dict[str, Any]
    files: dict[str, Iterable[str]]


def stored_traffic(scenario: Scenario) -> StoredTraffic:
    """The scenario's sizes, arrivals and classes, as they were run."""
    traffic, settings = scenario.traffic, scenario.settings.traffic
    *named, rest = traffic.partition
    writer = _Writer(scenario.network)
    stored = writer.keys(rest, settings.size, settings.arrivals)
    for each, given in zip(named, settings.classes, strict=False):
        keys = given.model_dump(exclude_unset=True, exclude={"size", "arrivals"})
        # The defaults are spelt out, or the class would take what [traffic] has.
        keys |= {"size": {"distribution": "exponential"}, "arrivals": {"process": "poisson"}}
        keys |= writer.keys(each, given.size or settings.size, given.arrivals or settings.arrivals)
        if each.arrivals.trace is not None:
            del keys["size"]
        stored.setdefault("classes", []).append(keys)
    return StoredTraffic(repr([traffic.size, *traffic.partition]), stored, writer.files)


class _Writer:
    """Gives each distribution and trace one file, however many classes share it."""

    def __init__(self, network: Network) -> None:
        self.files: dict[str, Iterable[str]] = {}
        self._network = network
        self._names: dict[Distribution | Trace, str] = {}

    def keys(
        self, each: TrafficClass, size: SizeSettings, arrivals: ArrivalSettings
    ) -> dict[str, Any]:
        """Those that were given, with files renamed and the peak rate as it was run."""
        sizes = size.model_dump(exclude_unset=True)
        spacing = arrivals.model_dump(exclude_unset=True, exclude={"addresses", "sort"})
        if each.arrivals.trace is not None:
            sizes, spacing["file"] = {}, self._file(each.arrivals.trace)
        elif size.file:
            sizes["file"] = self._file(each.size)
        if arrivals.flow_size.file and isinstance(each.arrivals.flow_size, Distribution):
            spacing["flow_size"]["file"] = self._file(each.arrivals.flow_size)
        if each.arrivals.peak is not None:
            spacing["peak"] = each.arrivals.peak
        return {key: value for key, value in [("size", sizes), ("arrivals", spacing)] if value}

    def _file(self, content: Distribution | Trace) -> str:
        if content not in self._names:
            number = 1 + sum(type(each) is type(content) for each in self._names)
            if isinstance(content, Trace):
                name, text = f"trace-{number}.csv", _trace_text(content, self._network)
            else:
                name, text = f"sizes-{number}.csv", map(distribution_text, [content])
            self._names[content], self.files[name] = name, text
        return self._names[content]


def _trace_text(trace: Trace, network: Network) -> Iterator[str]:
    """Only what the run used: no address or payload of a capture is kept."""
    names = guarded_names(network)
    for number, rows in enumerate(trace.chunks()):
        columns = {"time": rows["time"], "bits": rows["bits"]}
        if trace.has_ends:
            columns |= {"source": names[rows["source"]], "target": names[rows["destination"]]}
        if trace.has_flows:
            columns["flow"] = rows["flow"]
        cells = zip(*(column.tolist() for column in columns.values()), strict=True)
        text = csv_text(list(columns), cells, guard=False)
        yield text.partition("\n")[2] if number else text
