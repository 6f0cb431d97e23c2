"""Trying a user's policy in the situations that authors forget."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gradroute.experiments.jobs import Job, Sender
from gradroute.experiments.simulation import ScenarioLike, Simulation, as_scenario, run
from gradroute.model.arrays import Floats
from gradroute.model.errors import InputError, quote
from gradroute.model.link import Link
from gradroute.model.network import Network
from gradroute.policies.registry import policy_name
from gradroute.scenario.code import plugin_fingerprint
from gradroute.scenario.loading import load_scenario
from gradroute.scenario.scenario import Scenario

_PERIODS = 2  # before the changes, and after each

Changes = list[dict[str, Any]]


def check_policy(policy: Any, scenario: ScenarioLike | None = None) -> list[str]:
    """Try a policy through failures, idleness and overload, and say what is wrong with it.

    It must give valid tables each time, give the same ones again for the same seed, and keep its
    state to itself.

    Args:
        policy: Anything that `run` takes as one.
        scenario: What to try it on, for a few periods and without its events. By default a small
            mesh with mixed capacities and two parallel links.

    Returns:
        Remarks on what is allowed but may be unwanted; usually none.

    Raises:
        InputError: With a line for each fault that was found.
    """
    given = _trial_scenario() if scenario is None else as_scenario(scenario)
    (trial,) = replace(given, events=(), updates=100).contenders([policy])
    code, remarks = plugin_fingerprint(trial), list[str]()
    faults = {}
    for situation, changes in [("in a plain run", []), *_situations(trial)]:
        try:
            _play(trial, changes, remarks)
        except InputError as error:
            faults[situation] = str(error)
            if not changes:
                break  # every other situation would only repeat it
    if "in a plain run" not in faults:
        faults |= _faults_of_repetition(trial)
        if plugin_fingerprint(trial) != code:
            faults["between runs"] = (
                "it changed a class attribute, a global or a global random generator; "
                "keep state on self, so that each run starts afresh"
            )
    if faults:
        lines = "".join(f"\n- {situation}: {fault}" for situation, fault in faults.items())
        name = policy_name(trial.settings.routing.policy)
        raise InputError(f"policy {quote(name)} is faulty:{lines}")
    return [*dict.fromkeys(remarks), *_portability_remarks(trial)]


def _portability_remarks(scenario: Scenario) -> Iterator[str]:
    if (doubt := plugin_fingerprint(scenario).uncacheable) is not None:
        yield f"Its stored runs will never be reused, because it depends on {doubt}."
    job = Job("", scenario, run)
    if isinstance(refusal := Sender([job]).pack(job), str):
        yield f"With several jobs or Dask its runs will fail: {refusal}."


def _trial_scenario() -> Scenario:
    ends = ["ab", "ab", "bc", "cd", "de", "ea", "bd", "ef"]
    links = [Link(pair[0], pair[1], 64e3 * (1 + n % 3), 0.001 * n) for n, pair in enumerate(ends)]
    return load_scenario(Network.from_links(links), {"traffic.load": 0.3, "routing.period": 5})


def _situations(scenario: Scenario) -> list[tuple[str, Changes]]:
    network = scenario.network
    ends = [network.nodes[network.tail[0]], network.nodes[network.head[0]]]
    halved = float(network.capacity[0]) / 2 / scenario.capacity_scale
    return [
        ("when a link fails and recovers", [{"fail": ends}, {"recover": ends}]),
        ("when a node fails and recovers", [{"fail": ends[1:]}, {"recover": ends[1:]}]),
        ("when a capacity changes", [{"link": ends, "capacity": halved}]),
        ("when there is no traffic", [{"scale": 0}, {}, {"scale": 1}]),
        ("under overload", [{"scale": 5}]),
    ]


def _play(scenario: Scenario, changes: Changes, remarks: list[str]) -> list[Floats]:
    """The tables after each period."""
    simulation, tables = Simulation(scenario), []
    for change in [{}, *changes]:
        if change:
            simulation.apply(**change)
        for _ in range(_PERIODS):
            update = simulation.step()
            tables.append(simulation.routing)
            kept = update is None or update.routing is None or (update.routing == tables[-1]).all()
            if not kept and getattr(simulation.policy, "adapts", True) is False:
                raise InputError("`adapts` is False, but update() changed the tables")
    name = policy_name(scenario.settings.routing.policy)
    remarks += [each for each in simulation.result().summary["warnings"] if name in each]
    return tables


def _faults_of_repetition(scenario: Scenario) -> dict[str, str]:
    try:
        first, second = (_play(scenario, [], []) for _ in range(2))
    except InputError as error:
        return {"in a later run": str(error)}
    if np.array_equal(first, second):
        return {}
    return {
        "with the same seed": "two runs gave different tables; "
        "seed random numbers from `briefing.seed` in take_briefing()"
    }
