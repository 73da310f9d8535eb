"""A third party's plugin: a formalism of pure birth processes, and a solver that is wrong on request."""

import mc
from mc.expr import observed
from mc.queries import Instant


class Births(mc.PythonModel):
    def __init__(self, rates):
        self.rates = rates
        self.names = {"n": observed(lambda state: state)}
        self.rewards = {"n": mc.Reward(self.names["n"])}

    def initial(self):
        return {0: 1}

    def successors(self, state):
        return [(state + 1, rate) for rate in self.rates[state : state + 1]]


class BirthFiles(mc.Formalism):
    name = "births"
    extensions = (".births",)

    def read(self, source, constants, options):
        return Births([float(word) for word in source.text.split()])


class Euler(mc.Solver):
    name = "euler"
    queries = (Instant,)
    automatic = False
    options = (mc.Option("steps", int, 1000, "how many"), mc.Option("boast", bool, False, "claim a proof"))

    def solve(self, task):
        chain, values = task.analysis.chain, task.analysis.vector(task.query.values)
        for _ in range(steps := task.options["steps"]):
            values = values + task.query.time / steps * (chain.right(values) - chain.exits * values)
        value = chain.initial_weights @ values[chain.initial]
        guarantee = mc.Guarantee.BOUND if task.options["boast"] else mc.Guarantee.ESTIMATE
        return mc.Answer(value, value, guarantee, iterations=steps, reason="Euler's method")


@mc.hookimpl
def mc_formalisms():
    return [BirthFiles()]


@mc.hookimpl
def mc_solvers():
    return [Euler()]
