"""What a helper process does while a first run compiles: the kernels that the run needs last.

The run compiles the solver, the births and the event loop, and then finds the rest on disk.
"""

import gc

from gradroute.control.loop import ControlLoop
from gradroute.experiments.pair_model import pair_delays
from gradroute.scenario.loading import load_scenario


def main() -> None:
    gc.disable()
    keys = {"traffic.load": None, "routing.period": 0.1}
    scenario = load_scenario("diamond", keys)
    modelled = ControlLoop(scenario.choosing(engine="fluid"), judged=False)
    update = modelled.step()
    assert update.routing is not None and update.model_flow is not None
    pair_delays(modelled.conditions, scenario.traffic, update.routing, update.model_flow)
    simulated = ControlLoop(scenario.choosing(engine="simpy"), judged=False)
    simulated.step()
    assert simulated.engine is not None
    simulated.engine.start_measuring()
    simulated.step()
