"""The search forgets vanishing markings stage by stage. Where a stage ends must make no difference."""

import warnings

import pytest

import mc
from mc_explore import tangible
from nets import assert_encloses, net

#: A queue whose arrivals pass a vanishing loop, which admits one in four. So it is M/M/1/K with load 1/2.
QUEUE = """
const K = 30;
place Queue; place Room = K; place Gate; place Back;
transition arrive : Room -> Gate exp(4);
transition admit : Gate -> Queue immediate weight=1;
transition refuse : Gate -> Room immediate weight=3;
transition doubt : Gate -> Back immediate weight=8;
transition again : Back -> Gate immediate;
transition serve : Queue -> Room exp(2);
"""
COUNTER = """
place Left = {steps}; place Mid; place Count; place Spin;
transition tick : Left -> Mid exp(1);
transition tock : Mid -> Count immediate;
{more}
"""


@pytest.fixture(params=[1, 2, 7, 1000], autouse=True)
def stage(request, monkeypatch):
    monkeypatch.setattr(tangible, "_LEAST_STAGE", request.param)


def warnings_of(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net(text).space  # noqa: B018
    return "\n".join(str(each.message) for each in caught)


def test_a_queue_behind_a_vanishing_loop():
    model = net(QUEUE)
    full = 0.5**30 / sum(0.5**n for n in range(31))
    assert model.space.count == 31
    assert_encloses(model.check("S=? [ Room=0 ]"), full)
    assert_encloses(model.check('R{"admit"}=? [ S ]'), 1 - full)
    assert_encloses(model.check('R{"again"}=? [ S ]'), 8 * (1 - full))


def test_only_tangible_markings_count_towards_the_limit():
    source = mc.Source.of(QUEUE, "queue.gspn")
    assert mc.load(source, max_states=31).space.count == 31
    with pytest.raises(mc.LimitError, match="limit of 30 states"):
        mc.load(source, max_states=30).space  # noqa: B018


def test_endless_new_vanishing_markings_meet_the_limit():
    source = mc.Source.of("place A capacity=1000000000; transition grow : -> A immediate;", "grow.gspn")
    with pytest.raises(mc.LimitError, match="limit of 50 states"):
        mc.load(source, max_states=50).space  # noqa: B018


def test_a_late_trap_is_traced_through_forgotten_markings():
    spin = "transition enter : 4*Count -> Spin immediate; transition spin : Spin -> Spin immediate;"
    with pytest.raises(mc.InputError, match=r"(?s)timeless trap.*reached by: (tick, tock, ){4}enter$"):
        net(COUNTER.format(steps=9, more=spin)).space  # noqa: B018


def test_a_deadlock_is_traced_through_forgotten_markings():
    assert "after 6 steps: tick, tock, tick, tock, tick, tock" in warnings_of(COUNTER.format(steps=3, more=""))
    assert "after at least 70 steps: ..., tick, tock" in warnings_of(COUNTER.format(steps=50, more=""))


def test_confusion_in_an_early_stage_is_remembered():
    more = """place A = 1; place B = 1; place C;
        transition early : A -> C immediate; transition left : B -> immediate; transition right : B, C -> immediate;"""
    assert "confusion: early and left" in warnings_of(COUNTER.format(steps=20, more=more))


def test_rewards_see_the_roundings_that_the_search_counted():
    """A walk through a grid of vanishing markings is entered at a different point from each tangible one."""
    chain = net("""place X; place Y; place N; place Walk; place Idle = 1;
        transition more : Idle, !5*N -> Idle, N exp(1);
        transition begin : Idle -> Walk, (N)*X exp(1);
        transition east : Walk, !5*X -> Walk, X immediate; transition west : Walk, X -> Walk immediate;
        transition north : Walk, !3*Y -> Walk, Y immediate; transition south : Walk, Y -> Walk immediate;
        transition stop : Walk, (X)*X, (Y)*Y -> Idle immediate;""").space
    assert max(jump._eliminated().roundings for jump in chain._jumps()) == chain.extra_roundings
