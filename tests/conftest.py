import pytest
from hypothesis import HealthCheck, Phase, settings

from helpers import Outcome
from mc.cli import run

# No shrinking: against 120-digit references it takes many minutes.
_STEADY = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck), "phases": [Phase.generate]}
settings.register_profile("quick", max_examples=30, derandomize=True, **_STEADY)
settings.register_profile("long", max_examples=600, **_STEADY)
settings.load_profile("quick")


@pytest.fixture(params=["rows", "lanes"])
def either_layout(request, monkeypatch):
    """Run a test as it is, and again with the layout that only long runs on large models take."""
    for name, value in {"LEAST_WORK": 0, "LEAST_PASSES": 0}.items():
        if request.param == "lanes":
            monkeypatch.setattr(f"mc_numerics.ellpack.{name}", value)


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call
