"""Each slip is reported with its place, its cause and, where there is one, its mend. `§` marks the place."""

import pytest

import mc

MODULE = "ctmc module M x:[0..1]; {} endmodule"
SAN = "identifiers r = 2; events loc e (r); reachability = 1; network N (continuous) aut A stt a to (b) e stt b {}"


def refusal(text, read):
    with pytest.raises(mc.InputError) as caught:
        read(text.replace("§", ""))
    assert caught.value.place.offset == text.index("§")
    return f"{caught.value.message} / {caught.value.hint}"


@pytest.mark.parametrize(
    ("kind", "text", "said"),
    [
        ("prism", "ctmc §modul M endmodule", "expected a declaration, found 'modul' / did you mean module?"),
        ("prism", "ctmc const N = 3 §module M endmodule", "expected ';', found 'module'"),
        ("prism", MODULE.format("[] x=0 -> mu §(x'=1);"), "expected ':', found '('"),
        ("prism", MODULE.format("[] x=0 -> 1:(x§=1);"), "expected ''', found '='"),
        ("prism", MODULE.format("[] x=0 & §-> 1:(x'=1);"), "expected an expression, found '->'"),
        ("prism", MODULE.format("[] x=0 -> §mim(1,2):(x'=1);"), "mim is not a function"),
        ("prism", MODULE.format("y : §real;"), "expected '[', 'bool', 'clock' or 'int', found 'real'"),
        ("prism", MODULE.format("§c : clock;"), "belong in a model of type pta"),
        ("prism", MODULE.format("§endmodul"), "a variable, a command or 'endmodule'"),
        ("prism", "§smg player p M endplayer module M endmodule", "smg models"),
        ("prism", MODULE.format("") + ' system "a" §"a" endsystem', "in terms of itself"),
        ("prism", "ctmc module §A = B [x=y] endmodule module B = A [y=x] endmodule", "copy of itself"),
        ("pepa", "P = (a, 1).P §Q = (b, 1).P; P", "expected ';', found 'Q'"),
        ("pepa", "P = (a, 1)§P; P", "expected '.', found 'P'"),
        ("pepa", "P = Q §(a, 1).P; P", "expected '+' or ';'"),
        ("pepa", "P = (a, infty§.P; P", "expected ')'"),
        ("pepa", "P = (a, 1).P; P <a §P", "expected ',' or '>'"),
        ("pepa", "§p = (a, 1).p; p", "named like a rate, but defined like a process / start its name with a capital"),
        ("pepa", "P = §a.P; P", "give it a rate: (a, r)."),
        ("pepa", "P = (a, 1).P;§", "the system equation is missing"),
        ("pepa", "P = (a, 1).P; §/* P", "never closed"),
        ("spn", "place A; transition t: A -> §ex(1);", "found 'ex' / did you mean exp?"),
        ("spn", "place A; transition t: A -> A§;", "a delay, such as exp(rate)"),
        ("spn", "place A; transition t: A -> §uniform(1);", "write uniform(low, high)"),
        ("spn", "place A; transition t: A -> exp(1) §server=2;", "did you mean servers?"),
        ("spn", "place A; transition t: A -> det(1) memory=§old;", "'age' or 'resample' or 'repeat', found 'old'"),
        ("spn", "place A; transition t: A -> exp(1) §place B;", "expected ';' or an option, found 'place'"),
        ("spn", "§plaice A;", "const, place, transition, label or reward, found 'plaice' / did you mean place?"),
        ("san", SAN.format("to (a) §st"), "expected a name, found 'st' / that word is reserved"),
        ("san", SAN.format("to §a e"), "expected '(', found 'a'"),
        ("san", SAN.format("results u = st A ==§;"), "expected an expression, found ';'"),
        ("net", "tr t [1,§x] a -> b", "expected a time, found 'x'"),
        ("net", "tr t a*§b -> b", "expected a whole number"),
        ("net", "|0|\n|\nf 0 1 0 0 0 0 0\nP §many 1 1", "expected a number of tokens, found 'many'"),
        ("ndr", "t 1 1 a 0 w n\nt 2 2 b 0 w n\n§e a b 1 n\nh n", "priorities"),
    ],
)
def test_models(kind, text, said):
    assert said in refusal(text, lambda plain: mc.load(mc.Source.of(plain, f"m.{kind}")))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("P=? [ F x=1§", "expected ']', found the end"),
        ("P=? §F x=1", "expected '[', found 'F'"),
        ("P §[ F x=1 ]", "expected '=?' or a comparison such as '>=0.9'"),
        ("P§? [ F x=1 ]", "expected '=?' or a comparison such as '>=0.9'"),
        ("P=? [ F §]", "an expression, found ']'"),
        ("P=? [ F x=1 ] §x", "expected an operator or the end of the property"),
        ("§fliter(min, x)", "did you mean filter?"),
    ],
)
def test_properties(text, said):
    assert said in refusal(text, mc.load(mc.Source.of(MODULE.format(""), "m.prism")).check)
