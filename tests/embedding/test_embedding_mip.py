"""A grid model inside a user's own mip.Model, and the way back to exact AC."""

import mip
import numpy as np
import pytest
from small_grids import feeder, triangle

import pwlac_fast as pw
from pwlac_fast.solvers.mip_loading import new_model

both_solvers = pytest.mark.parametrize("solver", ["highs", "cbc"])


def near_optimum(grid, *switchable, **choices):
    return pw.build_model(grid, pw.fit(grid, around=pw.opf(grid)), switchable, **choices)


@pytest.fixture(scope="module")
def periods():
    grids = [triangle().updated("loads", p_mw=[20, load]) for load in (100, 150, 170)]
    return [near_optimum(grid, 2) for grid in grids]


@both_solvers
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("own_first", [False, True])
def test_copies_add_up_beside_the_users_own_objective(periods, solver, named, own_first):
    model, weights, expected = new_model(solver), (1, 2, 0.5), 0
    model.max_mip_gap = 1e-9
    if own_first:
        own = model.add_var("own", ub=10, var_type=mip.INTEGER)
        model += own >= 2.5
        model.objective = 7 * own + 11
        expected += 7 * 3 + 11
    copies = [
        period.to_mip(model, weight=weight, prefix=f"t{t}_" if named else None)
        for t, (period, weight) in enumerate(zip(periods, weights, strict=True))
    ]
    later = model.add_var(lb=4)
    model.objective += 3 * later + 1
    assert copies[0].optimize() == "optimal"
    alone = [period.solve(gap=1e-9) for period in periods]
    expected += 13 + sum(weight * each.objective for weight, each in zip(weights, alone, strict=True))
    assert model.objective_value == pytest.approx(expected, rel=1e-6)
    for copy, period, each in zip(copies, periods, alone, strict=True):
        assert copy["p"][1].x == pytest.approx(each.x[period.columns("p")[1]], abs=1e-4)
        assert copy.objective.x == pytest.approx(each.objective, rel=1e-6)
    if named:
        assert model.var_by_name("t1_p_from_branch_3").idx == copies[1]["p_from"][3].idx


@both_solvers
def test_a_cost_stays_a_cost_in_a_maximising_model(periods, solver):
    model = new_model(solver)
    model.objective = mip.maximize(5 * model.add_var(ub=1000))
    assert periods[0].to_mip(model).optimize() == "optimal"
    assert model.objective_value == pytest.approx(5000 - periods[0].solve().objective, rel=1e-4)


@both_solvers
def test_the_user_can_write_the_whole_objective(periods, solver):
    copy = periods[1].to_mip(solver=solver, weight=0)
    copy.model.objective = 2 * copy.objective
    copy.optimize()
    assert copy.model.objective_value == pytest.approx(2 * periods[1].solve().objective, rel=1e-4)
    assert copy.cost.x == pytest.approx(copy.check(ac=False).cost, rel=1e-6)


def test_balance_rows_give_the_price_of_load():
    model = near_optimum(feeder())
    copy = model.to_mip()
    copy.optimize()
    dearer = pw.opf(feeder().updated("loads", p_mw=81)).cost - pw.opf(feeder()).cost
    assert -copy.constraints("p_balance")[2].pi / 100 == pytest.approx(dearer, rel=5e-3)
    assert -model.solve().duals[model.row_numbers("p_balance")[2]] / 100 == pytest.approx(dearer, rel=5e-3)


@pytest.mark.parametrize("price", [10, 0])
def test_an_injection_acts_as_less_load(price):
    grid = feeder().updated("generators", cost_linear=price)
    copy = near_optimum(grid, p_injections=[2], q_injections=[2]).to_mip()
    copy.model += copy["p_injection"][2] == 0.1
    copy.model += copy["q_injection"][2] == -0.05
    copy.optimize()
    result, twin = copy.check(), pw.opf(grid.updated("loads", p_mw=70, q_mvar=35))
    assert result.status == "solved"
    assert (result.cost, result.model_cost) == (pytest.approx(twin.cost), pytest.approx(twin.cost, rel=1e-3))
    assert result.buses[1]["vm_pu"] == pytest.approx(twin.buses[1]["vm_pu"])
    assert (result.generators[1]["name"], result.served_mw) == ("injection", pytest.approx(80))


def test_the_check_keeps_shed_load_and_held_generators():
    copy = near_optimum(triangle(), sheddable=[1]).to_mip()
    copy.model += copy["served"][1] == 0.5
    copy.model += copy["p"][2] == 1.2
    copy.optimize()
    free, held = copy.check(), copy.check(hold=[2])
    assert (free.status, held.status) == ("solved", "solved")
    assert free.served_mw == held.served_mw == pytest.approx(160)
    assert free.generators[1]["p_mw"] < 100
    assert held.generators[1]["p_mw"] == pytest.approx(120, abs=1e-4)


def test_decisions_that_fail_in_exact_ac_get_their_cause():
    grid = triangle()
    model = near_optimum(grid, committable=[2])
    x = model.solve().x
    x[model.columns("on")[2]] = 0
    result = model.check(x)
    assert result.status == "infeasible"
    assert ("branch", 2, "rating_mva") in [(cause.element, cause.id, cause.limit) for cause in result.causes]


def test_load_that_a_solution_cuts_off_is_never_called_solved():
    model = near_optimum(feeder(), 1)
    x = model.solve().x
    x[model.columns("closed")[1]] = 0
    assert model.check(x).status != "solved"


def test_a_bus_with_nothing_on_it_goes_dark_when_cut_off():
    copy = near_optimum(triangle().updated("loads", p_mw=[0, 150], q_mvar=[0, 40]), 1, 3, 4).to_mip()
    copy.model += sum(copy["closed"].values()) == 0
    copy.optimize()
    result = copy.check()
    assert (result.status, [bus["energised"] for bus in result.buses]) == ("solved", [True, False, True])


def test_binaries_stop_a_branch_that_mixes_pieces():
    grid = feeder().updated("generators", cost_linear=-10)  # burning power pays
    surrogate = pw.fit(grid, around=pw.opf(grid), radius=0.5)
    relaxed = pw.build_model(grid, surrogate)
    assert relaxed.mixed(relaxed.solve()) == [1]
    strict = pw.build_model(grid, surrogate, piece_binaries=[1])
    assert strict.mixed(strict.solve()) == []
    assert strict.solve().objective == pytest.approx(pw.opf(grid).cost, rel=1e-4)


def test_an_infeasible_solve_leaves_no_stale_values(periods):
    copy = periods[0].to_mip()
    copy.optimize()
    copy.model += copy["p"][1] + copy["p"][2] <= 0.1
    assert copy.optimize() == "infeasible"
    with pytest.raises(pw.OptionError, match="no solution"):
        copy.check()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda model: model.to_mip()["power"], "no variables named 'power'; it has vm"),
        (lambda model: model.to_mip()["closed"][1], "no 'closed' for 1"),
        (lambda model: model.to_mip("cbc"), "takes a mip.Model"),
        (lambda model: model.to_mip(weight=np.nan), "weight is nan"),
        (lambda model: model.to_mip(model.to_mip(prefix="a").model, prefix="a"), "already has a copy"),
        (lambda model: model.check([1.0, 2.0]), "finite numbers"),
        (lambda model: model.check(None), "finite numbers"),
        (lambda model: model.check(model.solve(), out=[1]), "before the fit"),
        (lambda model: model.check(model.solve(), hold=[9]), "generator 9 is not in the grid"),
        (lambda model: pw.build_model(model.surrogate, model.grid), "takes a Grid"),
        (lambda model: pw.build_model(feeder(), model.surrogate), "another grid"),
        (lambda model: pw.build_model(model.grid, model.surrogate, p_injections=[8]), "bus 8 is not in the grid"),
        (lambda model: pw.build_model(model.grid, model.surrogate, window_cost=-1), "window_cost is -1"),
    ],
)
def test_misuse_is_named(periods, misuse, message):
    with pytest.raises(pw.PwlacError, match=message):
        misuse(periods[0])
