"""Each element in the linear model alone, with no nonlinear solve, against a value derived by hand."""

import numpy as np
import pytest
from small_grids import feeder

import pwlac_fast as pw

LOSSLESS = {"from_bus": 1, "to_bus": 2, "x_pu": 0.1, "rating_mva": 200}
ONE_BUS = {"id": [1], "v_min_pu": 1.0, "v_max_pu": 1.0}


def voltage_behind(p, q, x, source=1.0):
    half = source**2 / 2 - x * q
    return np.sqrt(half + np.sqrt(half**2 - x**2 * (p**2 + q**2)))


def linear(grid, **options):
    result = pw.opf(grid, ac=False, **options)
    assert result.status == "unverified"
    assert result.ac_check.max_mismatch_pu < 1e-2
    return result


@pytest.mark.parametrize("rounds", [0, None])
@pytest.mark.parametrize(
    ("generators", "points", "outputs", "cost"),
    [
        # Equal marginal costs: 10 + 0.2 a = 20 + 0.1 b.
        ({"cost_quadratic": [0.1, 0.05], "cost_linear": [10, 20]}, None, [200 / 3, 100 / 3], 5500 / 3),
        ({"cost_linear": [0, 20]}, {"p_mw": [0, 40, 100], "cost": [0, 400, 2200]}, [40, 60], 1600),
        # Concave: a model that filled the cheap segment first would give 40 and 60.
        ({"cost_linear": [0, 20]}, {"p_mw": [0, 60, 100], "cost": [0, 1800, 1900]}, [100, 0], 1900),
        ({"cost_linear": [-5, 3], "cost_fixed": [7, 11]}, None, [100, 0], -482),
    ],
    ids=["quadratic", "convex points", "concave points", "negative"],
)
def test_cost_curves(generators, points, outputs, cost, rounds):
    grid = pw.Grid(
        buses=ONE_BUS,
        generators={"bus": [1, 1], "p_max_mw": 100, **generators},
        loads={"bus": 1, "p_mw": 100},
        **({"cost_points": {"generator": 1, **points}} if points else {}),
    )
    result = linear(grid, rounds=rounds)
    assert [unit["p_mw"] for unit in result.generators] == pytest.approx(outputs, abs=2)
    assert result.cost == pytest.approx(cost, rel=5e-4)
    assert result.model_cost == pytest.approx(cost, rel=5e-4)


def test_a_fixed_ratio_and_shift():
    result = linear(feeder(branches=LOSSLESS | {"ratio": 0.96, "shift_deg": 10}))
    v = voltage_behind(0.8, 0.3, 0.1, source=1 / 0.96)
    assert result.buses[1]["vm_pu"] == pytest.approx(v, abs=1e-4)
    assert result.buses[1]["va_deg"] == pytest.approx(-10 - np.degrees(np.arcsin(0.08 * 0.96 / v)), abs=0.01)


def test_a_controllable_shunt_holds_a_voltage():
    held = {"id": [1, 2], "v_min_pu": 1.0, "v_max_pu": 1.0}
    grid = feeder(buses=held, branches=LOSSLESS, controllable_shunts={"bus": 2, "q_min_mvar": 0, "q_max_mvar": 60})
    line_takes = (1 - np.sqrt(1 - 0.08**2)) / 0.1
    assert linear(grid, free="shunts").shunts[0]["q_mvar"] == pytest.approx(-30 - 100 * line_takes, abs=0.05)
    assert pw.opf(grid, ac=False).status == "infeasible"


@pytest.mark.parametrize("rounds", [0, None])
def test_sections_are_whole(rounds):
    """Three sections of 10 MVAr are the only count that leaves the generator within its 4 MVAr."""
    grid = pw.Grid(
        buses=ONE_BUS,
        generators={"bus": 1, "p_max_mw": 100, "q_min_mvar": -4, "q_max_mvar": 4},
        loads={"bus": 1, "p_mw": 10, "q_mvar": 32},
        sectioned_shunts={"bus": 1, "b_mvar": 10, "sections": 5},
    )
    result = linear(grid, free="shunts", rounds=rounds)
    assert result.shunts[0]["sections_on"] == 3
    assert result.generators[0]["q_mvar"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(("bypassed", "x"), [(True, 0.1), (False, 0.06)])
def test_a_series_compensator_is_a_short_circuit_when_bypassed(bypassed, x):
    grid = feeder(
        buses={"id": [1, 2, 3], "v_min_pu": [1, 0.8, 0.8], "v_max_pu": [1, 1.2, 1.2]},
        branches=LOSSLESS | {"to_bus": 3},
        series_compensators={"from_bus": 3, "to_bus": 2, "x_pu": -0.04, "bypassed": bypassed},
    )
    assert linear(grid).buses[1]["vm_pu"] == pytest.approx(voltage_behind(0.8, 0.3, x), abs=1e-4)


@pytest.mark.parametrize("ac", [False, True])
@pytest.mark.parametrize(("x", "given"), [(-0.04, True), (0.04, False)], ids=["capacitor", "reactor"])
def test_a_free_compensator_is_set_to_hold_the_voltage(x, given, ac):
    """With 0.1 pu between them the load stands at 0.9655 pu, and with 0.06 at 0.9804."""
    grid = feeder(
        buses={"id": [1, 2, 3], "v_min_pu": [1, 0.975, 0.8], "v_max_pu": [1, 1.2, 1.2]},
        branches=LOSSLESS | {"to_bus": 3, "x_pu": 0.1 if x < 0 else 0.06},
        series_compensators={"from_bus": 3, "to_bus": 2, "x_pu": x, "bypassed": given},
    )
    assert pw.opf(grid, ac=ac).status == "infeasible"
    result = pw.opf(grid, ac=ac, free="compensators")
    assert result.status == ("solved" if ac else "unverified")
    assert result.tables["series_compensators"][0]["bypassed"] is not given
    assert result.buses[1]["vm_pu"] == pytest.approx(voltage_behind(0.8, 0.3, 0.06), abs=1e-4)


@pytest.mark.parametrize(("positions", "ratio"), [(0, 1 / 0.9), (5, 1.1)])
def test_a_tap_changer_lowers_a_resistive_load_to_the_voltage_limit(positions, ratio):
    tap = {"x_pu": 1e-3, "ratio_min": 0.8, "ratio_max": 1.2, "ratio_positions": positions}
    result = linear(feeder(branches=LOSSLESS | tap, loads={"bus": 2, "p_impedance_mw": 50}), free="taps")
    assert result.branches[0]["ratio"] == pytest.approx(ratio, abs=1e-4)
    assert result.served_mw == pytest.approx(50 / ratio**2, abs=0.02)


def test_a_phase_shifter_moves_power_off_the_weaker_of_two_lines():
    """Unshifted, each line carries half, so the 30 MVA one holds the cheap unit to about 60 MW."""
    grid = feeder(
        buses={"id": [1, 2], "v_min_pu": 1.0, "v_max_pu": 1.0},
        branches=LOSSLESS | {"rating_mva": [30, 200], "shift_min_deg": [0, -10], "shift_max_deg": [0, 10]},
        generators={"bus": [1, 2], "p_max_mw": 200, "cost_linear": [10, 50]},
        loads={"bus": 2, "p_mw": 100},
    )
    assert linear(grid).generators[0]["p_mw"] == pytest.approx(60, abs=0.05)
    freed = linear(grid, free="shifters")
    assert freed.cost == pytest.approx(1000, abs=0.1)
    assert freed.branches[1]["shift_deg"] <= -np.degrees(0.04) + 0.01


@pytest.mark.parametrize("in_service", [True, False])
def test_three_windings_make_a_star_that_results_do_not_list(in_service):
    grid = pw.Grid(
        buses={"id": [1, 2, 3], "v_min_pu": [1, 0.8, 0.8], "v_max_pu": [1, 1.2, 1.2]},
        windings={"transformer": 1, "bus": [1, 2, 3], "x_pu": [0.06, 0.04, 0.1], "in_service": [1, 1, in_service]},
        generators={"bus": 1, "p_max_mw": 200},
        loads={"bus": 2, "p_mw": 80, "q_mvar": 30},
    )
    buses = linear(grid).buses
    assert [(bus["id"], bus["energised"]) for bus in buses] == [(1, True), (2, True), (3, in_service)]
    assert buses[1]["vm_pu"] == pytest.approx(voltage_behind(0.8, 0.3, 0.1), abs=1e-3)


@pytest.mark.parametrize("exponents", [(1, 3), (2, 2), (0, 0)])
@pytest.mark.parametrize(("p", "q"), [(40, 10), (0, 0), (-20, 5), (0, 15)])
def test_a_load_responds_to_voltage(p, q, exponents):
    grid = pw.Grid(
        buses={"id": [1], "v_min_pu": 0.95, "v_max_pu": 0.95},
        generators={"bus": 1, "p_min_mw": -100, "p_max_mw": 100},
        loads={"bus": 1, "p_mw": p, "q_mvar": q},
    )
    unit = linear(grid, load_exponents=exponents).generators[0]
    assert [unit["p_mw"], unit["q_mvar"]] == pytest.approx([p * 0.95 ** exponents[0], q * 0.95 ** exponents[1]])


@pytest.mark.parametrize("exponents", [(1, 3), (2, 2)])
def test_shedding_keeps_p_and_q_in_proportion(exponents):
    grid = pw.Grid(
        buses={"id": [1], "v_min_pu": 0.95, "v_max_pu": 1.05},
        generators={"bus": 1, "p_min_mw": 30, "p_max_mw": 30},
        loads={"bus": 1, "p_mw": 60, "q_mvar": 20, "p_exponent": exponents[0], "q_exponent": exponents[1]},
    )
    model = pw.build_model(grid, pw.fit(grid), sheddable=[1])
    state = model.state(model.solve().x)
    share, v = state.served[0], state.vm[0]
    # McCormick's envelope of share * v is wrong by at most a quarter of the voltage range.
    assert 0.6 * share * v ** exponents[0] == pytest.approx(0.3, abs=0.6 * exponents[0] * 0.026)
    assert state.source_q[0] == pytest.approx(0.2 * share * v ** exponents[1], abs=0.2 * exponents[1] * 0.026)


def test_a_very_short_line_keeps_its_rating_and_can_be_opened():
    grid = feeder(
        branches={"from_bus": 1, "to_bus": 2, "x_pu": 1e-7, "rating_mva": 50},
        generators={"bus": [1, 2], "p_max_mw": 200, "cost_linear": [10, 50]},
        loads={"bus": 2, "p_mw": 80},
    )
    assert grid.network.ports.short.all()
    assert linear(grid).branches[0]["p_from_mw"] == pytest.approx(50, abs=0.05)

    embedding = pw.build_model(grid, pw.fit(grid), switchable=[1]).to_mip()
    embedding.model.add_constr(embedding["closed"][1] == 0)
    assert embedding.optimize() == "optimal"
    assert embedding.model.objective_value == pytest.approx(80 * 50)


def test_a_dc_line_loses_what_it_says():
    grid = pw.Grid(
        buses={"id": [1, 2]},
        dc_lines={"from_bus": 1, "to_bus": 2, "p_max_mw": 50, "loss_mw": 1, "loss_fraction": 0.04},
        generators={"bus": [1, 2], "p_max_mw": 200, "cost_linear": [10, 50]},
        loads={"bus": 2, "p_mw": 80},
    )
    assert [unit["p_mw"] for unit in linear(grid).generators] == pytest.approx([50, 80 - 47])
