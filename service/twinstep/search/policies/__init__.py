"""The policies, by name. Adding one takes a file here and a line in `POLICIES`."""

from importlib import import_module

from twinstep.config.schema import Config
from twinstep.config.validation import suggestion
from twinstep.errors import ConfigError
from twinstep.search.context import Policy

POLICIES = {
    "auto": "auto:Auto",
    "bayes-sgd": "bayes_sgd:BayesSgd",
    "budgeted": "budgeted:Budgeted",
    "continuing": "continuing:Continuing",
    "r-resa": "r_resa:RegularisedResa",
    "resa": "resa:Resa",
    "wait-then-solve": "wait_then_solve:WaitThenSolve",
    "wasa": "wasa:Wasa",
}


def uses_own_gradient(config: Config, has_gradient: bool | None) -> bool | None:
    """Whether the search takes the simulator's gradient; None until a run tells."""
    method = config.gradient.method
    return has_gradient if method == "auto" else method == "simulator"


def build_policy(config: Config, has_gradient: bool | None) -> Policy:
    name = config.policy.name
    if name not in POLICIES:
        raise ConfigError(f'policy.name must be a known policy; got "{name}". {suggestion(name, list(POLICIES))}')
    module, _, attribute = POLICIES[name].partition(":")
    policy: Policy = getattr(import_module(f"{__name__}.{module}"), attribute)(config)
    if config.objective.risk != "plugin" and name != "bayes-sgd":
        from twinstep.search.risk.policy import for_risk

        policy = for_risk(policy)
    policy.check(uses_own_gradient(config, has_gradient))
    return policy
