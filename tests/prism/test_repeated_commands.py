"""A file with many commands of one shape reads as it does command by command."""

import random

import pytest

import mc
from helpers import prism

SHAPES = [
    "[{a}] {v}={n} & {w}<={m} -> {p}:({v}'={m}) + 1-{p}:({w}'=min({n},3))&(b'=!b);",
    "[] {v}+{e}>{m} | b -> ({w}'=b ? {n} : -{m}+3);",
    "[{a}] !({v}={e}) & true\n    -> {p} : true + (1-{p}) : (b'={v}>{n});",
    "[] {v}={n} -> ({v}'={e}); [] b=false -> (b'=true);",
    "// [] {v}={n} -> ({v}'={m});",
    "[] {v}={n} // not; yet\n -> ({v}'={m});",
]


def commands(seed, shapes=SHAPES):
    draw = random.Random(seed)

    def words():
        v, w = draw.sample(["x1", "y"], 2)
        options = {"a": ["go", "a1", "init", "true"], "p": ["0.5", ".25", "1e-1", "q"], "e": ["2", "y", "K", "x1"]}
        return {"v": v, "w": w, "n": draw.randrange(4), "m": draw.randrange(4)} | {
            key: draw.choice(each) for key, each in options.items()
        }

    return "\n".join(draw.choice(shapes).format(**words()) for _ in range(150))


def model(body):
    head = "mdp const K=1; const double q=0.3; module M x1:[0..3]; y:[0..3]; b:bool;"
    return f"{head}\n{body}\nendmodule\nmodule N = M [x1=u, y=v, b=c, go=stay] endmodule"


def plainly(monkeypatch):
    monkeypatch.setattr("mc_prism._lowering.FEWEST_COMMANDS", 10**9)


@pytest.mark.parametrize("more", [[], ["[] b -> ({v}'=func(min,{n},{m}));", "[] b -> ({v}'=func(max,{n},{m}));"]])
@pytest.mark.parametrize("seed", range(2))
def test_the_commands_and_their_places_are_the_same(seed, more, monkeypatch):
    text = model(commands(seed, SHAPES + more))
    quick = prism(text).model.commands.actions
    plainly(monkeypatch)
    plain = prism(text).model.commands.actions
    assert quick == plain
    assert [each.move.place for each in quick] == [each.move.place for each in plain]


def test_most_commands_are_not_parsed():
    from mc_prism._parser import parse

    program = parse(mc.Source.of(model(commands(0, SHAPES[:1])), "m"), by_shapes=True)
    guards = [each.guard for each in program.modules["M"].commands]
    assert len({each.place for each in guards}) <= 2 < len(set(guards))


@pytest.mark.parametrize(
    "wrong", ["[] y=1 -> (y'=0.5);", "[] z=1 -> (y'=1);", "[] y=1 -> (2'=1);", "[] y=1e999 -> (y'=1);"]
)
def test_an_error_has_its_own_line(wrong):
    with pytest.raises(mc.InputError) as caught:
        prism(model(commands(0, ["[] {v}={n} -> ({w}'={m});"]) + f"\n{wrong}"))
    assert caught.value.place.line == 152


def test_guards_that_fix_other_values_do_not_hide_an_overlap():
    text = "dtmc module M x:[0..2]; y:[0..1]; [] x=0 -> (x'=1); [] x=1 & y=0 -> (x'=2); [] x=2 -> true; {} endmodule"
    assert not prism(text.format("[] x=1 & y=1 -> true;")).model.cautions
    with pytest.warns(match=r"guards overlap.*x=1"):
        prism(text.format("[] x=1 & y<1 -> true;")).check("P=? [ F x=2 ]")
