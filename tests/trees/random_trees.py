"""Seeded random dynamic fault trees, small enough to list."""

import random


def random_tree(seed, repair=False):
    draw = random.Random(seed)
    events = [f"e{n}" for n in range(draw.randint(4, 7))]
    lines, free, gates, primaries = [], list(events), [], set()
    for name in events:
        law = f"lambda={draw.choice([0.5, 1, 1, 1, 2])} dorm={draw.choice([0, 0.5, 0.5, 1])}"
        extra = draw.choice(["", "", "", " phases=2"]) + draw.choice(["", " repair=2"]) * repair
        lines.append(f"{name} {'prob=0.25' if seed % 3 == 0 and draw.random() < 0.2 else law + extra};")
    while len(free) > 1 or not gates:
        children = [free.pop(draw.randrange(len(free))) for _ in range(min(len(free), draw.randint(2, 3)))]
        if draw.random() < 0.4 and (shared := [each for each in events + gates if each not in children]):
            children.append(draw.choice(shared))
        kind = draw.choice(["and", "or", "vot2", "wsp", "wsp"] + ["pand", "por"] * (not repair))
        kind = "and" if kind == "wsp" and children[0] in primaries else kind
        primaries |= {children[0]} if kind == "wsp" else set()
        gates.append(f"g{len(gates)}")
        lines.append(f"{gates[-1]} {kind} {' '.join(children)};")
        free.append(gates[-1])
    for number in range(0 if repair else draw.choice([0, 0, 1, 2])):
        kind = draw.choice(["fdep", "fdep", "pdep=0.4"] + ["seq", "mutex"] * bool(seed % 3))
        first = draw.choice(events + gates[:-1])
        others = draw.sample([each for each in events if each != first], draw.randint(1, 2))
        lines.append(f"r{number} {kind} {first} {' '.join(others)};")
    return "\n".join([f"toplevel {gates[-1]};", *lines])


def copied_tree(seed):
    """Copies of a module with a shared spare, tied by triggers and events outside. Some differ in one small way."""
    draw = random.Random(seed)
    repair = " repair=2" * (seed % 4 == 3)
    module = [f"{name}# lambda={draw.choice([1, 2])} dorm={draw.choice([0, 0.5])}{repair};" for name in "abs"]
    first, second = (draw.choice([own, own, f"o{own}"]) for own in "ab")
    module += [f"o{own}# or {own}# {draw.choice(['x', 'y', 'c#'])};" for own in "ab" if f"o{own}" in (first, second)]
    module += [f"c# lambda=0.5{repair};"] * any("c#" in line for line in module)
    module += [f"l# wsp {first}# s#;", f"r# wsp {second}# {draw.choice(['s#'] * 5 + ['y'])};"]
    module.append(f"m# {draw.choice(['and', 'or', 'or'] + ['pand', 'por'] * (not repair))} l# r#;")
    count, lines = draw.choice([2, 2, 3]), [f"x lambda=0.7{repair};", f"y lambda=0.4{repair};"]
    for number in range(count):
        lines += [line.replace("#", str(number)) for line in module]
    for trigger in draw.sample("xy", 0 if repair else draw.randint(1, 2)):
        hit = [f"{own}{n}" for own in draw.sample("abs", draw.randint(1, 2)) for n in range(count)]
        lines.append(
            f"d{trigger} {draw.choice(['fdep', 'pdep=0.4'])} {trigger} {' '.join(hit[draw.random() < 0.2 :])};"
        )
    if draw.random() < 0.4:
        draw.shuffle(lines)  # of two gates that claim at once, the one that is defined first wins
    top = f"top {draw.choice(['and', 'or', 'vot2'])} {' '.join(f'm{n}' for n in range(count))};"
    return "\n".join(["toplevel top;", top, *lines])
