"""What a helper process does while a first run compiles: the kernels that the run needs last.

The run compiles shortest paths, the solver, births and the event loop, and finds the rest on disk.
"""

import gc

import numpy as np

from gradroute.control.loop import ControlLoop
from gradroute.control.monitor import Monitor
from gradroute.engines.deliveries import Deliveries, Sequencer
from gradroute.engines.durations import Durations
from gradroute.engines.pair_tally import PairTally
from gradroute.engines.tally import Tally
from gradroute.experiments.pair_model import pair_delays
from gradroute.model.record import QueueRecord
from gradroute.scenario.loading import load_scenario


def main() -> None:
    gc.disable()
    one, link = np.ones(1), np.zeros(1, np.uint32)
    # These need no scenario, and so no shortest paths, which the run is compiling now.
    Durations().add(2 * one, one)
    delivery = Deliveries(2 * one, one, np.zeros(1, np.uint64))
    PairTally(np.ones((1, 1)), np.ones((1, 1))).add(*Sequencer().before(3.0, delivery))

    scenario = load_scenario("diamond", {"run.engine": "fluid"})
    loop = ControlLoop(scenario, judged=False)
    update, conditions, network = loop.step(), loop.conditions, scenario.network
    monitor = Monitor(scenario, conditions.state, has_tables=True)
    monitor.observe(QueueRecord(link, link, one, one, one, link))
    monitor.measure(conditions, None, Tally(network.node_count, network.link_count), update.time)
    assert update.routing is not None and update.model_flow is not None
    pair_delays(conditions, scenario.traffic, update.routing, update.model_flow)
