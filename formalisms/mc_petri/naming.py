"""The names that properties use of a net, and the measures that are checked by default."""

from __future__ import annotations

from mc.expr import ONE, any_of, constant, total
from mc.model import Model, Reward
from mc_petri.net import Net


def publish_names(model: Model, net: Net) -> None:
    model.counts_are_conditions = True
    model.constants = net.constants
    counts = {name: total(map(net.tokens, members)) for name, members in net.place_groups.items()}
    counts |= {name: net.tokens(name) for name in net.places}
    firings = {**net.transition_groups, **{t.name: [t.name] for t in net.transitions}}
    model.names = counts | {n: constant(v) for n, v in net.constants.items()}
    model.labels = {"deadlock": ~any_of(map(net.concession, net.transitions)), **net.labels}
    rewards, measures = dict(net.rewards), {}
    built_in = {name: (f"mean of {name}", Reward(count)) for name, count in counts.items()}
    for name, members in firings.items():
        built_in[name] = f"throughput of {name}", Reward(actions=tuple((member, ONE) for member in members))
    unlisted = {name for name, members in net.place_groups.items() if not members}
    unlisted.update(*net.place_groups.values(), *net.transition_groups.values())
    for name, (title, reward) in built_in.items():
        key = f"#{name}" if name in rewards else name
        rewards[key] = reward
        if name not in unlisted:
            measures[title] = f'R{{"{key}"}}=? [ S ]'
    measures |= {f"probability of {name}": f'S=? [ "{name}" ]' for name in net.labels}
    measures |= {f"reward {name}": f'R{{"{name}"}}=? [ S ]' for name in net.rewards}
    model.rewards, model.measures = rewards, measures
