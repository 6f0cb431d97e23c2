"""A packet-level testbed for minimum-delay routing.

The public interface is `__all__`, `gradroute.plots` and `gradroute.theory`. Names are imported on
first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gradroute.engines.loop import Update
    from gradroute.estimators.base import Estimate, Estimator
    from gradroute.estimators.customer_addition import CustomerAddition
    from gradroute.estimators.registry import make_estimator
    from gradroute.estimators.sensitivity import Sensitivity
    from gradroute.experiments.comparison import compare, sweep
    from gradroute.experiments.restoring import load_results
    from gradroute.experiments.results import Comparison, RunResult, Study
    from gradroute.experiments.simulation import Simulation, run
    from gradroute.experiments.storage import save_results
    from gradroute.experiments.study import study
    from gradroute.experiments.traces import estimate_trace
    from gradroute.model.costs import LinkCost
    from gradroute.model.distributions import Distribution
    from gradroute.model.errors import InputError
    from gradroute.model.network import Link, Network
    from gradroute.model.record import QueueRecord, Queues
    from gradroute.model.single_queue import SingleQueue
    from gradroute.model.state import NetworkState
    from gradroute.model.traffic import Traffic
    from gradroute.optimum.solution import Optimum
    from gradroute.optimum.solve import find_equilibrium, find_optimum
    from gradroute.policies.base import Measurement, Policy
    from gradroute.report.files import write_report
    from gradroute.scenario.loading import load_scenario
    from gradroute.scenario.scenario import Scenario

__all__ = [
    "Comparison",
    "CustomerAddition",
    "Distribution",
    "Estimate",
    "Estimator",
    "InputError",
    "Link",
    "LinkCost",
    "Measurement",
    "Network",
    "NetworkState",
    "Optimum",
    "Policy",
    "QueueRecord",
    "Queues",
    "RunResult",
    "Scenario",
    "Sensitivity",
    "Simulation",
    "SingleQueue",
    "Study",
    "Traffic",
    "Update",
    "compare",
    "estimate_trace",
    "find_equilibrium",
    "find_optimum",
    "load_results",
    "load_scenario",
    "make_estimator",
    "run",
    "save_results",
    "study",
    "sweep",
    "write_report",
]

_HOMES = {
    "engines.loop": "Update",
    "estimators.base": "Estimate Estimator",
    "estimators.customer_addition": "CustomerAddition",
    "estimators.registry": "make_estimator",
    "estimators.sensitivity": "Sensitivity",
    "experiments.comparison": "compare sweep",
    "experiments.results": "Comparison RunResult Study",
    "experiments.simulation": "Simulation run",
    "experiments.restoring": "load_results",
    "experiments.storage": "save_results",
    "experiments.study": "study",
    "experiments.traces": "estimate_trace",
    "model.costs": "LinkCost",
    "model.distributions": "Distribution",
    "model.errors": "InputError",
    "model.network": "Link Network",
    "model.record": "QueueRecord Queues",
    "model.single_queue": "SingleQueue",
    "model.state": "NetworkState",
    "model.traffic": "Traffic",
    "optimum.solution": "Optimum",
    "optimum.solve": "find_equilibrium find_optimum",
    "policies.base": "Measurement Policy",
    "report.files": "write_report",
    "scenario.loading": "load_scenario",
    "scenario.scenario": "Scenario",
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "theory"):
        return import_module(f"gradroute.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"gradroute.{module}"), name)
    raise AttributeError(f"module 'gradroute' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots", "theory"]
