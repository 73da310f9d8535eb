"""One function in LLVM's assembly language, written instruction by instruction."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import reduce
from typing import Any

from numpy.typing import NDArray

from mc_compiler._precise import Precise

_DECLARATIONS = "".join(
    [f"declare double @llvm.{name}.f64(double)\n" for name in ("exp", "log", "sqrt", "fabs", "floor", "ceil")]
    + [f"declare {{i64, i1}} @llvm.s{name}.with.overflow.i64(i64, i64)\n" for name in ("add", "sub", "mul")]
    + ["declare double @llvm.pow.f64(double, double)\n", "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)\n"]
    + ["declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)\n"]
)
_LIBRARY = {
    "sort": """
define internal void @sort(ptr %keys, i64 %count) {
entry:
  br label %take
take:
  %next = phi i64 [1, %entry], [%after, %put]
  %from = getelementptr i64, ptr %keys, i64 %next
  %key = load i64, ptr %from
  br label %compare
compare:
  %gap = phi i64 [%next, %take], [%left, %shift]
  %here = getelementptr i64, ptr %keys, i64 %gap
  %left = sub i64 %gap, 1
  %there = getelementptr i64, ptr %keys, i64 %left
  %other = load i64, ptr %there
  %greater = icmp ugt i64 %other, %key
  br i1 %greater, label %shift, label %put
shift:
  store i64 %other, ptr %here
  %more = icmp ne i64 %left, 0
  br i1 %more, label %compare, label %put
put:
  %place = phi ptr [%here, %compare], [%there, %shift]
  store i64 %key, ptr %place
  %after = add i64 %next, 1
  %again = icmp slt i64 %after, %count
  br i1 %again, label %take, label %done
done:
  ret void
}
""",
    "power": """
define internal i64 @power(i64 %base, i64 %exponent) {
entry:
  br label %loop
loop:
  %result = phi i64 [1, %entry], [%next, %loop]
  %square = phi i64 [%base, %entry], [%squared, %loop]
  %rest = phi i64 [%exponent, %entry], [%halved, %loop]
  %odd = trunc i64 %rest to i1
  %product = mul i64 %result, %square
  %next = select i1 %odd, i64 %product, i64 %result
  %squared = mul i64 %square, %square
  %halved = lshr i64 %rest, 1
  %more = icmp ne i64 %halved, 0
  br i1 %more, label %loop, label %done
done:
  ret i64 %next
}
""",
    "binomial": """
define internal double @binomial(i64 %n, i64 %k) {
entry:
  %other = sub i64 %n, %k
  %fewer = icmp slt i64 %other, %k
  %steps = select i1 %fewer, i64 %other, i64 %k
  %outside = icmp slt i64 %steps, 0
  %start = select i1 %outside, double 0.0, double 1.0
  br label %test
test:
  %done = phi i64 [0, %entry], [%next, %step]
  %result = phi double [%start, %entry], [%quotient, %step]
  %left = icmp slt i64 %done, %steps
  %finite = fcmp olt double %result, 0x7FF0000000000000
  %more = and i1 %left, %finite
  br i1 %more, label %step, label %end
step:
  %next = add i64 %done, 1
  %top = sub i64 %n, %done
  %above = sitofp i64 %top to double
  %below = sitofp i64 %next to double
  %product = fmul double %result, %above
  %quotient = fdiv double %product, %below
  br label %test
end:
  ret double %result
}
""",
}


def real_literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


class Module(str):
    """Assembly, with the Python objects that its code calls or reads."""

    helpers: Sequence[Precise] = ()
    arrays: Sequence[NDArray[Any]] = ()


class Function:
    def __init__(self) -> None:
        self._lines: list[str] = []
        self._slots: list[str] = []
        self._library: set[str] = set()
        self._helpers: list[Precise] = []
        self._arrays: list[NDArray[Any]] = []
        self._names = 0

    def module(self, name: str, parameters: str) -> Module:
        """Return the module that holds the function. It returns an i64."""
        body = "\n".join([*self._slots, *self._lines])
        library = "".join(_LIBRARY[function] for function in sorted(self._library))
        module = Module(f"{_DECLARATIONS}{library}define i64 @{name}({parameters}) nounwind {{\nentry:\n{body}\n}}\n")
        module.helpers, module.arrays = self._helpers, self._arrays
        return module

    def fresh(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = "%" + self.fresh()
        self._lines.append(f"{name} = {instruction}")
        return name

    def slot(self, start: str, words: int = 1) -> str:
        """Return the address of a new mutable i64, or of the first of several."""
        name = "%" + self.fresh()
        self._slots.append(f"{name} = alloca i64, i64 {words}")
        self.do(f"store i64 {start}, ptr {name}")
        return name

    def array(self, values: NDArray[Any]) -> str:
        """Return the address of an array, which then lives as long as the module."""
        self._arrays.append(values)
        return self.let(f"inttoptr i64 {values.ctypes.data} to ptr")

    def element(self, array: str, index: str | int, kind: str = "i64") -> str:
        return self.let(f"getelementptr {kind}, ptr {array}, i64 {index}")

    def either(self, *bits: str) -> str:
        bits = tuple(bit for bit in dict.fromkeys(bits) if bit != "false")
        return reduce(lambda a, b: self.let(f"or i1 {a}, {b}"), bits) if bits else "false"

    def select(self, condition: str, kind: str, then: str, otherwise: str) -> str:
        if condition == "false" or then == otherwise:
            return otherwise
        return self.let(f"select i1 {condition}, {kind} {then}, {kind} {otherwise}")

    def sort(self, keys: str, count: int) -> None:
        """Sort two or more unsigned words by insertion, which is quick where few are out of place."""
        self._library.add("sort")
        self.do(f"call void @sort(ptr {keys}, i64 {count})")

    def call(self, function: str, *args: str) -> str:
        """Call one of LLVM's functions of doubles."""
        return self.let(f"call double @llvm.{function}.f64({', '.join(f'double {arg}' for arg in args)})")
