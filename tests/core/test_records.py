"""Components that are records name functions that exist, and every listed state space allows for rounding."""

import inspect
import pkgutil
from importlib import import_module

import mc
from mc.engine.registry import installed
from mc.plugin import Deferred
from mc.space import Unlisted
from mc_delays.clocks.space import TimedSpace
from mc_numerics.allowances import Rounded


def test_a_deferred_method_is_a_function_of_the_plugins_own_package():
    found = [
        (entry.module, value.target)
        for component, entry in installed().origins.items()
        for value in vars(component).values()
        if isinstance(value, Deferred)
    ]
    assert found
    for module, target in found:
        assert target.split(".")[0] == module.split(".")[0]
        assert module == "mc_distributed" or callable(pkgutil.resolve_name(target))  # that one needs MPI


def test_every_built_in_state_space_with_arrays_allows_for_its_roundings():
    for package in {entry.module.split(".")[0] for entry in installed().origins.values()} - {"mc_distributed"}:
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            import_module(module.name)
    spaces = [mc.StateSpace]
    for space in spaces:
        spaces += space.__subclasses__()
    built_in = [each for each in spaces if each.__module__.startswith("mc_") and not inspect.isabstract(each)]
    assert len(built_in) > 15
    # A timed automaton's questions are put to the spaces of its digital clocks or its zones.
    assert [each for each in built_in if not issubclass(each, Rounded | Unlisted | TimedSpace)] == []
