"""From the plug-ins that a scenario's keys name to the classes or objects that make them."""

from collections.abc import Callable, Container
from typing import Any

from gradroute.estimators.registry import ESTIMATORS, FROM_THE_LOOP, estimator_maker
from gradroute.model import plugins
from gradroute.model.costs import LinkCost, QueueCost
from gradroute.model.errors import InputError
from gradroute.policies.built_in import POLICIES
from gradroute.policies.registry import policy_maker
from gradroute.scenario.settings import Settings
from gradroute.scenario.validation import Origin
from gradroute.user_code.choices import Labelled, label_of, require_maker, unlabelled

DELAY_MODELS = {"mg1": QueueCost, "mm1": QueueCost}


def cost_maker(model: Any, folder: str) -> Any:
    """The class, partial or factory that `optimum.model` stands for."""
    maker = unlabelled(model)
    if isinstance(maker, str):
        maker = plugins.find("delay model", "costs", maker, DELAY_MODELS, LinkCost, folder)
    require_maker(maker, LinkCost, "delay model")
    if isinstance(maker, LinkCost):
        raise InputError("give a delay model's class or a partial: it is made for each capacity")
    return maker


def find_makers(settings: Settings, folder: str, origin: Origin) -> list[Any]:
    """Of the policy, the estimators and the delay model. An `InputError` names a wrong key."""
    routing = settings.routing
    with origin.at("routing", "policy"):
        makers = [policy_maker(routing.policy, folder)]
    for key, choices in [("estimator", [routing.estimator]), ("also_record", routing.also_record)]:
        with origin.at("routing", key):
            makers += [
                estimator_maker(each, folder) for each in choices if each not in FROM_THE_LOOP
            ]
    with origin.at("optimum", "model"):
        return [*makers, cost_maker(settings.optimum.model, folder)]


def with_plugins_loaded(settings: Settings, folder: str) -> Settings:
    """With each plug-in's name replaced by what it stands for now, under the same label."""

    def loaded(choice: Any, built_in: Container[str], find: Callable[..., Any]) -> Any:
        name = unlabelled(choice)
        if not isinstance(name, str) or name in built_in or name in FROM_THE_LOOP:
            return choice
        return Labelled(label_of(choice), find(name, folder), name)

    routing, optimum = settings.routing, settings.optimum
    choices = {
        "policy": loaded(routing.policy, POLICIES, policy_maker),
        "estimator": loaded(routing.estimator, ESTIMATORS, estimator_maker),
        "also_record": [loaded(each, ESTIMATORS, estimator_maker) for each in routing.also_record],
    }
    model = {"model": loaded(optimum.model, DELAY_MODELS, cost_maker)}
    sections = {
        "routing": routing.model_copy(update=choices),
        "optimum": optimum.model_copy(update=model),
    }
    return settings.model_copy(update=sections)
