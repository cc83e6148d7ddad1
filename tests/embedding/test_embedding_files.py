"""MPS and LP files, read and solved by other programs."""

import re

import pytest
from small_grids import triangle
from typer.testing import CliRunner

import pwlac_fast as pw
from pwlac_fast.cli.app import app
from pwlac_fast.solvers.mip_backend import optimise
from pwlac_fast.solvers.mip_loading import new_model
from pwlac_fast.solvers.quiet import silenced

HOSTILE = "x\nENDATA\nEnd\n\\ <= 1e9: é*"


def optimum(path, solver):
    if solver == "gurobipy":
        gp = pytest.importorskip("gurobipy")
        with gp.Env(params={"OutputFlag": 0, "MIPGap": 1e-9}) as env, gp.read(str(path), env) as model:
            model.optimize()
            return model.ObjVal, [variable.VarName for variable in model.getVars()]
    model = new_model(solver)
    with silenced(True):
        model.read(str(path))
    model.max_mip_gap = 1e-9
    assert optimise(model) == "optimal"
    return model.objective_value, [variable.name for variable in model.vars]


@pytest.fixture(scope="module", params=["whole range", "around a state"])
def model(request):
    grid = triangle().updated("generators", cost_quadratic=[0.02, 0], cost_fixed=[500, -70])
    grid = grid.updated("branches", id=[-1, 2, 1, 40])
    for table in ("buses", "branches", "generators"):
        grid = grid.updated(table, name=HOSTILE)
    around = pw.opf(grid) if request.param == "around a state" else None
    return pw.build_model(grid.replace(name=HOSTILE), pw.fit(grid, around=around), [2], committable=[2])


@pytest.mark.parametrize("solver", ["highs", "gurobipy", "cbc"])
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_a_file_solves_to_our_optimum(model, tmp_path, solver, suffix):
    assert model.matrices().offset != 0
    model.write(path := tmp_path / f"grid{suffix}")
    objective, names = optimum(path, solver)
    assert objective == pytest.approx(model.solve(gap=1e-9).objective, rel=1e-7)
    assert {"p_generator_1", "closed_branch_2", "q_to_branch_m1", "vm_bus_3"} <= set(names)
    assert len(set(names)) == model.variable_count + 1
    assert all(re.fullmatch(r"[a-z_0-9]+", name) for name in names)
    assert "1e9" not in path.read_text(encoding="ascii")


def test_a_prefix_stays_a_name(model):
    assert re.fullmatch(r"\w+", model.to_mip(prefix=HOSTILE)["p"][1].name, re.ASCII)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_the_command_exports_a_model_of_the_exact_optimum(tmp_path, suffix):
    path = tmp_path / f"mesh{suffix}"
    assert CliRunner().invoke(app, ["export", "example:small-mesh", "--refit", "-o", str(path)]).exit_code == 0
    assert optimum(path, "highs")[0] == pytest.approx(pw.opf(pw.read("example:small-mesh")).cost, rel=1e-4)


def test_a_file_that_cannot_be_written_is_named(model, tmp_path):
    with pytest.raises(pw.OptionError, match="as .mps or .lp"):
        model.write(tmp_path / "grid.txt")
    with pytest.raises(pw.FileError, match="grid.lp: cannot be written"):
        model.write(tmp_path / "missing" / "grid.lp")
    assert not list(tmp_path.iterdir())
