"""A number as a formula in the constants, by Gaussian elimination on quotients of polynomials (Hahn et al. 2011)."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from operator import add, sub
from typing import Any

import numpy as np

from mc import InputError, LimitError, NotApplicable
from mc.engine.limits import within_limits
from mc.expr import Expr, parts, show, substitute
from mc.progress import track
from mc_guarded.fold import fold
from mc_uncertain._algebra import Field, Quotient, peeled
from mc_uncertain._chain import Arcs, Chain
from mc_uncertain._horizons import Bounded, Trial, Unbounded, Values
from mc_uncertain._problems import Problem
from mc_uncertain._residuals import GAIN_AT, ONE_AT, ZERO_AT
from mc_uncertain._signs import Signs
from mc_uncertain._slopes import View
from mc_uncertain.box import Box, Point
from mc_uncertain.family import Family, Question
from mc_uncertain.quantities import Solved

_MOST_TERMS = 3000  # of one quotient: nobody reads a longer formula
_MOST_WORK = 4_000_000  # terms computed: some ten seconds
_MARGIN = Fraction(1, 10**12)  # of each range: its faces, where a transition may vanish, are left out
_SMOOTH = ("+", "-", "*", "/", "^", "real", "exp")
_BINDING = {"?": 0, "|": 1, "&": 2, "+": 4, "-": 4, "*": 5, "/": 5, "^": 7} | dict.fromkeys(
    ["<", "<=", ">", ">=", "=", "!="], 3
)
_ATOM = 8  # binds more tightly than any operator


def formula_of(family: Family, question: Question) -> Expr:
    """It holds inside the box, where no transition vanishes."""
    with within_limits():
        formula, solved = family.read(question), dict[Expr, Solved]()
        if formula.type is bool:
            raise InputError("a formula is that of a number, and this is a verdict", hint="ask with =?")
        expr = family.expr(formula, solved)
        try:
            expr = substitute(expr, {leaf: _Elimination(each.problem).value() for leaf, each in solved.items()})
            field = Field([expr], _MOST_TERMS)
            return field.expr(field.quotient(expr))
        except ZeroDivisionError:
            raise InputError("the number has no value: it divides by 0") from None
        except OverflowError:
            raise LimitError(
                "the formula is too long", hint="fix some of the constants, or take a smaller model"
            ) from None


def _require_one_solution(stage: Unbounded, chain: Chain) -> None:
    """Inside the box, each state must keep a way out, or to the pivot of an average.

    A smooth rate is 0 on no open set, so it counts as a way unless a zero of it is met.
    """
    box, entries = chain.box, stage.equations.entries
    margins = [(high - low) * _MARGIN for low, high in zip(box.low, box.high, strict=True)]
    signs = Signs(Box(box.names, tuple(map(add, box.low, margins)), tuple(map(sub, box.high, margins))))

    def zero(rate: Expr) -> Point | None:
        seen, is_smooth = signs.survey(rate > 0), all(part.op in _SMOOTH or not part.args for part in parts([rate]))
        return seen.get(False) or (None if is_smooth else seen.get(None))

    arcs = Arcs(entries.rows, entries.plus % (chain.size + 3), entries.codes).at(entries.minus >= 0)
    ends = np.arange(chain.size + 3) == (stage.pivot if stage.is_average else GAIN_AT % (chain.size + 3))
    is_sure = chain.table.read(lambda rate: not zero(rate), arcs.weights)
    free = arcs.at(is_sure).reversed.closure(ends)
    for code in arcs.weights[~free[arcs.sources] & free[arcs.targets]][:1]:
        near = box.words(zero(chain.table.exprs[code]) or box.centre)
        message = f"the only way out of some states may vanish near {near}, so no one formula holds inside the box"
        raise NotApplicable(message, hint="narrow the ranges")


class _Elimination:
    def __init__(self, problem: Problem) -> None:
        if not problem.stages:
            raise NotApplicable("the number may be infinite, so it has no formula")
        self._problem, self._exprs, self._work = problem, problem.chain.table.exprs, 0
        stages = [each for each in problem.stages if isinstance(each, Bounded | Unbounded)]
        if any(isinstance(each, Bounded) and each.continuous for each in stages):
            raise NotApplicable("with a bound on real time, the number is no quotient of polynomials")
        for stage in (each for each in stages if isinstance(each, Unbounded)):
            _require_one_solution(stage, problem.chain)
        codes = np.unique(np.concatenate([each.equations.entries.codes for each in stages]))
        self._field = Field([self._exprs[code] for code in codes], _MOST_TERMS)
        self._zero = self._field.number(0)

    def value(self) -> Expr:
        chain = self._problem.chain
        trial = Trial(View.of(chain.box, chain.box.centre), (), 1)
        x, rest = trial.nothing(chain.size)
        x = x.astype(object)
        with track("eliminating states") as self._report:
            for stage in (*self._problem.stages, None):
                known = [each if isinstance(each, Quotient) else self._field.number(int(each)) for each in x[:, 0]]
                if isinstance(stage, Bounded | Unbounded):
                    x[:, 0] = np.fromiter(
                        self._solved(stage) if isinstance(stage, Unbounded) else self._stepped(stage, known), object
                    )
                elif stage:
                    x = stage(trial, Values(x, rest)).x
        return self._field.expr(known[chain.start])

    def _terms(self, stage: Bounded | Unbounded) -> list[tuple[int, int, int, Quotient]]:
        entries = zip(*(each.tolist() for each in stage.equations.entries), strict=True)
        return [(row, plus, minus, self._field.quotient(self._exprs[code])) for row, plus, minus, code in entries]

    def _added(self, total: Quotient, a: Quotient, b: Quotient) -> Quotient:
        found = total.plus(a.times(b))
        self._work += found.terms + 10
        if found.terms > _MOST_TERMS or self._work > _MOST_WORK:
            raise OverflowError
        return found

    def _stepped(self, stage: Bounded, x: list[Quotient]) -> list[Quotient]:
        terms = self._terms(stage)
        for _ in range(int(stage.time)):
            before, x = x, x.copy()
            for row, plus, minus, rate in terms:
                x[row] = self._added(x[row], rate, before[plus].minus(before[minus]))
            self._report(self._work, _MOST_WORK)
        return x

    def _solved(self, stage: Unbounded) -> list[Quotient]:
        """Each state's equation gives its own entry of x, and the pivot's gives the last, minus the gain."""
        zero, one = self._zero, self._field.number(1)
        rows: defaultdict[int, dict[int, Quotient]] = defaultdict(dict)
        readers: defaultdict[int, set[int]] = defaultdict(set)

        def enter(row: int, column: int, a: Quotient, b: Quotient) -> None:
            if column not in (stage.pivot, ZERO_AT):
                rows[row][column] = self._added(rows[row].get(column, zero), a, b)
                readers[column].add(row)

        for row, plus, minus, rate in self._terms(stage):
            enter(row, plus, rate, one)
            enter(row, minus, rate, zero.minus(one))
        pending, solved = set(rows) - {stage.pivot}, list[tuple[int, dict[int, Quotient]]]()
        while pending:
            pending.remove(state := min(pending, key=lambda each: len(rows[each]) * len(readers[each])))
            own = zero.minus(rows[state].pop(state))
            solved.append((state, ratios := {column: each.over(own) for column, each in rows.pop(state).items()}))
            for reader in readers.pop(state) & rows.keys():
                factor = rows[reader].pop(state)
                for column, each in ratios.items():
                    enter(reader, column, factor, each)
            self._work += len(pending) // 20
            self._report(self._work, _MOST_WORK)
        gain = rows[stage.pivot].get(ONE_AT, zero).over(rows[stage.pivot][GAIN_AT])
        x: Any = {ONE_AT: one, GAIN_AT: zero.minus(gain), stage.pivot: zero}
        for state, ratios in () if stage.is_average else reversed(solved):
            x[state] = zero
            for column, each in ratios.items():
                x[state] = self._added(x[state], each, x[column])
        values = [gain if stage.is_average else gain.plus(x[n]) if n in x else zero for n in range(len(stage.inside))]
        return [*values, zero, one, zero]


def text_of(expr: Expr) -> str:
    """Write it as a property or a PRISM model would."""
    number, rest = peeled(expr)
    if rest.op == "/" and isinstance(number.value, Fraction):
        expr = number.value.numerator * rest.args[0] / (number.value.denominator * rest.args[1])
    return fold(expr, _written, dict[Expr, tuple[str, int]]())[0]


def _written(expr: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    """Return the text, and how tightly it binds."""
    if not args:
        text = str(expr.value) if isinstance(expr.value, Fraction) or not expr.is_constant else show(expr.value)
        return text, _BINDING["*"] if "/" in text or text[0] == "-" else _ATOM
    if expr.op == "real":
        return args[0]
    if expr.op not in _BINDING:
        return f"{expr.op}({', '.join(text for text, _ in args)})", _ATOM
    binding = _BINDING[expr.op]
    least = [binding + (expr.op not in "+*" and (place > 0 or expr.op in "^?")) for place in range(len(args))]
    texts = [text if own >= needed else f"({text})" for (text, own), needed in zip(args, least, strict=True)]
    if expr.op == "+":
        texts.sort(key=lambda text: text[0] == "-")
        return " + ".join(texts).replace("+ -", "- "), binding
    if expr.op == "?":
        return "{} ? {} : {}".format(*texts), binding
    text = (expr.op if expr.op in "*^" else f" {expr.op} ").join(texts)
    return "-" + text[3:] if text.startswith("-1*") else text, binding
