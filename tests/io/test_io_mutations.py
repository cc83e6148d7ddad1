"""A damaged file gives a grid or a `PwlacError`, and nothing else."""

import os
import random
import re

import pandapower
import pandapower.networks
import pytest
from io_samples import DATA, emitted
from test_io_matpower import mat_bytes

from pwlac_fast.errors import PwlacError
from pwlac_fast.io import read_case

ROUNDS = int(os.environ.get("PWLAC_MUTATIONS", 200))
WORDS = (
    b"""0 -1 2 3 1e308 -1e308 1e-320 Inf -Inf NaN 99999999999999999999 0.5 null true "x" [] {} [[1]] ' " [ ] { } ( ) , ;
% / ... Q end mpc.bus 1:9 = \xff \x00""".split()
    + [b"", b"\n"]
)
SAMPLES = {
    "case.m": lambda: (
        (DATA / "four_bus.m").read_bytes() + b"x = 2; if x > 1\nmpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / x;\nend"
    ),
    "case.raw": (DATA / "six_bus.raw").read_bytes,
    "grid.json": (DATA / "grid_v1.json").read_bytes,
    "powermodels.json": lambda: emitted("six_bus.raw", "powermodels-json").encode(),
    "plain.mat": mat_bytes,
    "packed.mat": lambda: mat_bytes(do_compression=True),
    "pandapower.json": lambda: pandapower.to_json(pandapower.networks.example_simple()).encode(),
}


def mutated(data, chance, binary):
    for _ in range(chance.choice([1, 1, 2, 3])):
        words = list(re.finditer(rb"[\w.+-]+" if chance.random() < 0.3 else rb"-?\d[\d.]*|true|false", data))
        start = chance.randrange(len(data))
        if binary or not words:
            data = data[:start] + bytes([chance.choice([0, 1, 14, 255, chance.randrange(256)])]) + data[start + 1 :]
        elif chance.random() < 0.8:
            word = chance.choice(words)
            data = data[: word.start()] + chance.choice(WORDS) + data[word.end() :]
        else:
            data = data[:start] + data[start : start + 60] * chance.choice([0, 2]) + data[start + 60 :]
    return data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(tmp_path, name):
    data, chance, outcomes = SAMPLES[name](), random.Random(name), set()
    for _ in range(ROUNDS // 50 if name == "pandapower.json" else ROUNDS):
        (tmp_path / name).write_bytes(mutated(data, chance, name.endswith(".mat")))
        try:
            outcomes.add(len(read_case(tmp_path / name).network.nodes) > 0)
        except PwlacError as error:
            assert name in str(error)
            outcomes.add(False)
    assert False in outcomes
