"""Routing as a reinforcement-learning problem, for Gymnasium and PettingZoo.

Importing this registers the environment "gradroute/Routing-v0".
"""

from typing import TYPE_CHECKING, Any

from gradroute._util.errors import import_extra

import_extra("gymnasium", "gym", "gradroute.gym").register(
    "gradroute/Routing-v0", entry_point="gradroute.gym:RoutingEnv"
)

from gradroute.gym.agent import as_policy  # noqa: E402
from gradroute.gym.env import RoutingEnv  # noqa: E402

if TYPE_CHECKING:
    from gradroute.gym.parallel import ParallelRoutingEnv

__all__ = ["RoutingEnv", "as_policy", "parallel_env"]


def parallel_env(scenario: Any = "nsfnet", **keys: Any) -> "ParallelRoutingEnv":
    """Create a PettingZoo parallel environment with one agent per node that has outgoing links.

    Each agent has its node's name. It observes its own links and the traffic that enters at its
    node, and it acts on its own links. All agents receive the same reward. `state()` returns the
    observation of the whole network. `scenario` and `keys` are the arguments of `RoutingEnv`,
    except that observations are always arrays.

    Returns:
        The environment. It also has `result()`, as `RoutingEnv` does.

    Raises:
        InputError: An argument is wrong, or PettingZoo is not installed.
    """
    import_extra("pettingzoo", "pettingzoo", "parallel_env")
    from gradroute.gym.parallel import ParallelRoutingEnv

    return ParallelRoutingEnv(scenario, **keys)
