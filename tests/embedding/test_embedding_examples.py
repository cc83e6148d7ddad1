"""The scripts in docs/examples, against enumeration and their own rules."""

import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import pwlac_fast as pw

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_the_commitment_holds_in_exact_ac_with_its_ramp_and_battery():
    done = run("unit_commitment")
    results = done["results"]
    assert [result.status for result in results] == ["solved"] * 5
    on = [result.generators[1]["on"] for result in results]
    assert (on[0], on[3]) == (False, True)
    assert np.abs(np.diff([0] + [result.generators[1]["p_mw"] for result in results])).max() <= 150 + 1e-3
    battery = [sum(unit["p_mw"] for unit in result.generators[3:]) for result in results]
    assert -np.cumsum(battery).min() == pytest.approx(30, abs=1e-3)
    assert np.cumsum(battery).max() <= 1e-3
    for result in results:
        assert result.model_cost == pytest.approx(result.cost, rel=5e-3)


def test_the_expansion_is_the_best_of_all_plans():
    done = run("line_expansion")
    grid, price = done["grid"], done["PRICE"]
    plans = [list(plan) for size in range(4) for plan in combinations(price, size)]
    totals = [
        pw.opf(grid.updated("branches", plan, in_service=True)).cost + sum(price[line] for line in plan)
        for plan in plans
    ]
    assert done["built"] == plans[np.argmin(totals)] != []
    assert done["result"].status == "solved"
    assert done["total"] == pytest.approx(min(totals), rel=1e-6)


@pytest.mark.parametrize("name", ["with_scipy", "with_gurobipy"])
def test_other_solvers_open_the_best_branch(name):
    if name == "with_gurobipy":
        pytest.importorskip("gurobipy")
    done = run(name)
    plans = [[], [3], [6], [7]]
    costs = [pw.opf(done["grid"], out=plan).cost or np.inf for plan in plans]
    assert done["opened"] == plans[np.argmin(costs)] != []
    assert done["result"].status == "solved"
    assert done["result"].cost == pytest.approx(min(costs), rel=1e-6)
    ours = done["model"].to_mip()
    ours.model.add_constr(sum(ours["closed"].values()) >= 2)
    ours.optimize()
    assert done["objective"] == pytest.approx(ours.model.objective_value, rel=2e-4)
