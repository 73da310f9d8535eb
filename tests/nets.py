"""What the tests of nets share."""

import pytest

import mc


def net(text, name="net.gspn", options=None, **constants):
    return mc.load(mc.Source.of(text, name), constants, options=options)


def assert_encloses(result, truth, rel=1e-6):
    """The interval holds `truth`, itself good to about 1e-12, and is narrow."""
    assert result.lower - 1e-12 * abs(truth) <= truth <= result.upper + 1e-12 * abs(truth)
    assert result.value == pytest.approx(truth, rel=rel, abs=0)
    assert result.upper - result.lower <= 2 * rel * abs(truth)
