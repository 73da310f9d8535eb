"""The names that properties use of a net, and the measures that are checked by default."""

from __future__ import annotations

from mc.expr import ONE, any_of, constant
from mc.model import Model, Reward
from mc_petri.net import Net


def publish_names(model: Model, net: Net) -> None:
    model.counts_are_conditions = True
    model.constants = net.constants
    model.names = {name: net.tokens(name) for name in net.places} | {n: constant(v) for n, v in net.constants.items()}
    model.labels = {"deadlock": ~any_of(map(net.concession, net.transitions)), **net.labels}
    rewards, measures = dict(net.rewards), {}
    built_in = {name: (f"mean of {name}", Reward(net.tokens(name))) for name in net.places}
    built_in |= {t.name: (f"throughput of {t.name}", Reward(actions=((t.name, ONE),))) for t in net.transitions}
    for name, (title, reward) in built_in.items():
        key = f"#{name}" if name in rewards else name
        rewards[key], measures[title] = reward, f'R{{"{key}"}}=? [ S ]'
    measures |= {f"probability of {name}": f'S=? [ "{name}" ]' for name in net.labels}
    measures |= {f"reward {name}": f'R{{"{name}"}}=? [ S ]' for name in net.rewards}
    model.rewards, model.measures = rewards, measures
