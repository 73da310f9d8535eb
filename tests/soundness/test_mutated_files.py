"""Whatever is done to a file or a property, mc answers or explains. `make soak` tries many more."""

import gzip
import re
from random import Random

import pytest
from hypothesis import settings

import mc
import mc_fit
from helpers import EXAMPLES
from mc.progress import time_limit

ROUNDS = settings().max_examples
_NO_MODELS = (".props", ".csv", ".obs", ".png", ".toml", ".ipynb")
SMALL = sorted(p for p in EXAMPLES.iterdir() if p.is_file() and p.suffix not in _NO_MODELS)
NASTY = [
    "0", "-1", "1e308", "1e-320", "1e999", "99999999999999999999", "2147483647", "0.5", "(0/0)", "(1/0)",
    "(", ")", "[", "]", "{", "}", '"', ";", ",", "..", "\0", "é", "\n", "true", "null", "[]", "{}",
    "-", "x", "(" * 600, "²", "٣",
]  # fmt: skip
PROPERTIES = [
    'P>=0.5 [ up>1 U[1,2] "down" | P<0.1 [ X busy ] ]',
    'filter(avg, R{"repairs"}=? [ C<=10 ] / 2 ^ up - floor(S=? [ busy ]), mod(up, 2)=0)',
    'const double T = 2; label "a" = up=1;\n"p": R{1}=? [ F "a" {up>1}{max} ]; "p" > T ? 1 : log(up, 2)',
]


def mutations(text, seed):
    random, tokens = (
        Random(seed if settings().derandomize else None),
        re.findall(r"(?s)\w+|\s+|.", re.sub(r"(?m)^\s*// .*\n", "", text)),
    )
    words = [index for index, token in enumerate(tokens) if token.strip()]
    for _ in range(ROUNDS):
        changed = list(tokens)
        for index in random.choices(words, k=random.choice([1, 1, 2, 4])):
            alike = [
                tokens[i]
                for i in words
                if (tokens[i].isdigit(), tokens[i].isidentifier())
                == (tokens[index].isdigit(), tokens[index].isidentifier())
            ]
            changed[index] = random.choice(
                ["", tokens[index] * 2, random.choice(NASTY), random.choice(NASTY[:10]), *random.choices(alike, k=3)]
            )
        yield "".join(changed[: random.choice([None] * 9 + [random.choice(words)])])


def outcome(source, property):
    """Anything but a McError escapes, and fails the test."""
    try:
        with time_limit(2):
            mc.load(source, max_states=300).check(property)
    except mc.McError as error:
        return str(error)
    except Exception as error:
        error.add_note(f"{source.name} was:\n{source.data[:3000]!r}\nand the property: {property!r}")
        raise
    return "answered"


def exported(extension, folder):
    mc.load(EXAMPLES / "cluster.prism", N=2, K=1).export(folder / f"chain{extension}")
    return (folder / f"chain{extension}").read_bytes()


@pytest.mark.parametrize("path", [p for p in SMALL if p.stat().st_size < 4000], ids=lambda path: path.name)
def test_models(path):
    sources = [mc.Source.of(text, path.name) for text in mutations(path.read_text(), path.name)]
    assert len({outcome(source, "P=? [ F<=1 false ]") for source in sources}) > 3


@pytest.mark.parametrize("extension", [".pexp", ".drn", ".mtx", ".hbf", ".umb"])
def test_exported_chains(extension, tmp_path):
    data = exported(extension, tmp_path)
    text = (gzip.decompress(data) if extension == ".umb" else data).decode("latin-1")
    sources = [mc.Source(f"chain{extension}", each.encode("latin-1", "replace")) for each in mutations(text, extension)]
    assert len({outcome(source, 'S=? [ "init" ]') for source in sources}) > 2


@pytest.mark.parametrize("property", PROPERTIES)
def test_properties(property, command):
    codes = set()
    for text in mutations(property, property):
        with time_limit(2):
            codes.add(command("check", EXAMPLES / "cluster.prism", "--", text).code)
    assert 2 in codes <= {0, 1, 2, 3} and codes != {2}


@pytest.mark.parametrize("path", [p for p in SMALL if p.stat().st_size < 4000], ids=lambda path: path.name)
def test_ordinary_variants_read_like_the_clean_file(path, tmp_path):
    def names(path):
        model = mc.load(path).model
        return [list(table) for table in (model.names, model.labels, model.rewards)]

    text, variant = path.read_text(), tmp_path / f"un modèle{path.suffix.upper()}"
    for encoding in ("utf-8-sig", "utf-16", "latin-1"):
        variant.write_bytes(text.replace("  ", "\t").replace("\n", "\r\n").rstrip().encode(encoding, "replace"))
        assert names(variant) == names(path)


@pytest.mark.parametrize("name", ["latency.csv", "transfers.csv", "upload-runs.obs"])
def test_measurements(name):
    outcomes = set()
    for text in mutations("".join((EXAMPLES / name).read_text().splitlines(keepends=True)[:25]), name):
        try:
            outcomes.add(type(mc_fit.read_observations(mc.Source.of(text, name))))
        except mc.McError as error:
            outcomes.add(str(error))
    assert len(outcomes) > 2
