"""The iteration counts of Brenner (2009, chapter 5), as the first step that passes each test."""

import pytest

import mc
from helpers import EXAMPLES, assert_encloses

COUNTS = {
    ("fas", 5): {"none": (1031, 1086), "cai": (41, 78), "caa": (50, 86), "csw": (50, 86), "cri": (56, 93)},
    ("fas", 10): {"none": (1562, 1630), "cai": (83, 197), "caa": (151, 265), "csw": (129, 243)},
    ("msa", 16): {"none": (1677, 1747), "cai": (62, 141), "caa": (68, 147), "csw": (86, 165), "cri": (230, 348)},
    ("msa", 256): {"none": (1692, 1763), "cai": (63, 142), "caa": (69, 148), "csw": (87, 166)},
    ("cfr", 5): {"cai": (1813, 8515), "caa": (2873, 13766), "csw": (6967, 18497)},
}
AVAILABILITY = 'R{"up"}=? [ I=1000 ]'


@pytest.mark.parametrize(("name", "size"), COUNTS)
def test_iteration_counts(name, size):
    model = mc.load(EXAMPLES / f"{name}.san", N=size)
    for detection, counts in COUNTS[name, size].items():
        for epsilon, count in zip((1e-5, 1e-9), counts, strict=True):
            result = model.check(AVAILABILITY, options={"detection": detection, "factor": 1}, epsilon=epsilon)
            assert abs(result.iterations - count) <= 1, (detection, epsilon)
            assert result.guarantee == ("bound" if detection in ("none", "csw") else "estimate")


def test_sericola_reports_the_steady_value_and_when_it_is_reached():
    model = mc.load(EXAMPLES / "fas.san")
    details = model.check(AVAILABILITY, options={"detection": "csw"}, epsilon=1e-7).details
    assert details["steady_value"] == pytest.approx(0.7151321787, abs=1e-7)
    for share, settled in ((1, True), (0.4, False)):
        then = model.check(f'R{{"up"}}=? [ I={share * details["time_to_stationarity"]} ]', epsilon=1e-10)
        assert (abs(then.value - 0.7151321787) < 1e-7) == settled


def test_sericola_keeps_a_relative_precision():
    result = mc.load(EXAMPLES / "cfr.san").check('R{"down"}=? [ I=1000 ]', options={"detection": "csw"})
    assert_encloses(result, 2.98811825e-5, slack=1e-8)


@pytest.mark.parametrize("space", ["explicit", "kronecker"])
@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("form", ["full", "sparse", "function"])
def test_the_forms_of_the_constant_vector_agree(form, direction, space):
    model = mc.load(EXAMPLES / "msa.san", options={"space": space})
    assert_encloses(
        model.check(AVAILABILITY, options={"constant": form, "direction": direction}), 0.1105102563, slack=1e-9
    )
