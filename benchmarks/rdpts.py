"""Class graphs and probabilised graphs of 10,000 and 100,000 nodes: time and memory should grow tenfold.

The net is a queue of K places between a jittery source and a server, beside a periodic task. Each figure comes from a
process of its own. Times are the best CPU seconds of three; memory is the peak allocated while the graph is built.
"""

import json
import subprocess
import sys
import time
import tracemalloc

NET = """
const K;
place Free = K; place Queue; place Source = 1; place Task = 1;
transition arrive : Source, Free -> Source, Queue uniform(2, 6);
transition serve  : Queue -> Free                 uniform(3, 5);
transition tick   : Task -> Task                  det(5);
"""
GRAPHS = {
    "class graph": ({"graph": "classes"}, "A [ G Queue<=K ] & E [ F Free=0 ]"),
    "probabilised graph": ({"grid": 0.5}, "T=? [ F Free=0 ]"),
}


def load(kind, capacity):
    import mc

    return mc.load(mc.Source.of(NET, "queue.rdpts"), K=capacity, options=GRAPHS[kind][0], max_states=10**7)


def measure(kind, nodes):
    small, smaller = load(kind, 12), load(kind, 10)
    small.check(GRAPHS[kind][1])  # imports and kernels
    capacity = round(nodes * 2 / (small.space.size - smaller.space.size)) + 2
    runs = []
    for _ in range(3):
        model, start = load(kind, capacity), time.process_time()
        size, built = model.space.size, time.process_time()
        model.check(GRAPHS[kind][1])
        runs.append((built - start, time.process_time() - built))
    tracemalloc.start()
    assert load(kind, capacity).space.size == size
    build, check = map(min, zip(*runs, strict=True))
    return size, build, tracemalloc.get_traced_memory()[1] / 2**20, check


def main():
    print(f"{'graph':20}{'nodes':>9}{'build s':>9}{'MB':>7}{'check s':>9}")
    for kind in GRAPHS:
        commands = [[sys.executable, __file__, kind, str(nodes)] for nodes in (10_000, 100_000)]
        small, large = (json.loads(subprocess.check_output(command)) for command in commands)
        for size, build, memory, check in (small, large):
            print(f"{kind:20}{size:9,}{build:9.2f}{memory:7.1f}{check:9.2f}")
        print(
            "{:20}{:9.1f}{:9.1f}{:7.1f}".format(
                "  ratio", *(b / max(a, 1e-9) for a, b in zip(small, large, strict=True))
            )
        )


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2])))) if sys.argv[1:] else main()
