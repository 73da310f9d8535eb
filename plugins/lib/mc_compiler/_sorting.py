"""Code that sorts the interchangeable blocks of a packed state, in place."""

from __future__ import annotations

from collections.abc import Sequence

from mc.guarded import Copies
from mc_compiler.assembly import Assembler
from mc_compiler.packing import Layout


def sorting_targets(layout: Layout, expand: int, target: int, groups: Sequence[Copies]) -> str:
    """Write a successor function that calls the one at `expand`, and sorts each entry's words from `target` on."""
    code, parameters = Assembler(layout), "ptr %state, ptr %entries, ptr %scratch, i64 %capacity"
    count = code.let(f"call i64 {code.let(f'inttoptr i64 {expand} to ptr')}({parameters})")
    with code.when(code.let(f"icmp sle i64 {count}, %capacity")), code.loop("0", count) as entry:
        start = code.let(f"add i64 {code.let(f'mul i64 {entry}, {target + layout.words}')}, {target}")
        _sort(code, code.element("%entries", start), groups)
    code.do(f"ret i64 {count}")
    return code.module("expand", parameters)


def _sort(code: Assembler, state: str, groups: Sequence[Copies]) -> None:
    """Do to the words at the address `state` what `Copies.sort` does to a valuation."""
    words = [code.let(f"load i64, ptr {code.element(state, word)}") for word in range(code.layout.words)]
    for copies in groups:
        if copies.is_ring:
            _rotate(code, words, copies)
            continue
        keys = code.slot("0", len(copies.blocks))
        for number in range(len(copies.blocks)):
            code.do(f"store i64 {_key(code, words, copies, number)}, ptr {code.element(keys, number)}")
        code.sort(keys, len(copies.blocks))
        for number in range(len(copies.blocks)):
            _put(code, words, copies, number, code.let(f"load i64, ptr {code.element(keys, number)}"))
    for word, value in enumerate(words):
        code.do(f"store i64 {value}, ptr {code.element(state, word)}")


def _rotate(code: Assembler, words: list[str], copies: Copies) -> None:
    """The keys stand side by side in one wide integer, whose least rotation is taken."""
    count = len(copies.blocks)
    bits = sum(code.layout.fields[each].bits for each in copies.blocks[0]) + len(copies.pointers)
    width = count * bits
    wide = f"i{max(64, 1 << (width - 1).bit_length())}"

    def on(operation: str, first: str, second: object) -> str:
        return code.let(f"{operation} {wide} {first}, {second}")

    whole = "0"
    for number in range(count):
        key = _key(code, words, copies, number)
        whole = on("or", on("shl", whole, bits), key if wide == "i64" else code.let(f"zext i64 {key} to {wide}"))
    least = whole
    for shift in range(bits, width, bits):
        turned = on("and", on("or", on("shl", whole, shift), on("lshr", whole, width - shift)), 2**width - 1)
        least = code.select(on("icmp ult", turned, least), wide, turned, least)
    for number in range(count):
        key = on("lshr", least, width - bits * (number + 1))
        _put(code, words, copies, number, key if wide == "i64" else code.let(f"trunc {wide} {key} to i64"))


def _bits(code: Assembler, word: str, shift: int, bits: int) -> str:
    return code.let(f"and i64 {code.let(f'lshr i64 {word}, {shift}')}, {(1 << bits) - 1}")


def _key(code: Assembler, words: list[str], copies: Copies, number: int) -> str:
    """Return a block's fields side by side, the first one highest, and then a bit for each pointer."""
    key, fields = "0", code.layout.fields
    for word, shift, bits in map(fields.__getitem__, copies.blocks[number]):
        key = code.let(f"or i64 {code.let(f'shl i64 {key}, {bits}')}, {_bits(code, words[word], shift, bits)}")
    for pointer, values in copies.pointers:
        word, shift, bits = fields[pointer]
        named = code.let(f"icmp eq i64 {_bits(code, words[word], shift, bits)}, {values[number] - pointer.low}")
        key = code.let(f"or i64 {code.let(f'shl i64 {key}, 1')}, {code.let(f'zext i1 {named} to i64')}")
    return key


def _put(code: Assembler, words: list[str], copies: Copies, number: int, key: str) -> None:
    def written(word: int, shift: int, bits: int, value: str) -> str:
        cleared = code.let(f"and i64 {words[word]}, {2**64 - 1 - ((1 << bits) - 1 << shift)}")
        return code.let(f"or i64 {cleared}, {code.let(f'shl i64 {value}, {shift}')}")

    place, fields = 0, code.layout.fields
    for pointer, values in reversed(copies.pointers):
        named, field = code.let(f"icmp ne i64 {_bits(code, key, place, 1)}, 0"), fields[pointer]
        moved = written(*field, str(values[number] - pointer.low))
        words[field.word], place = code.select(named, "i64", moved, words[field.word]), place + 1
    for field in map(fields.__getitem__, reversed(copies.blocks[number])):
        words[field.word], place = written(*field, _bits(code, key, place, field.bits)), place + field.bits
