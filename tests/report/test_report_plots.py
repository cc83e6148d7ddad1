"""What the pictures hold, and that they are written whole."""

import json
from pathlib import Path

import numpy as np
import pytest

import pwlac_fast as pw
from pwlac_fast.report.figures import save_figure
from pwlac_fast.report.layout import positions

MESH = pw.read("example:small-mesh")


def test_a_branch_shows_its_exact_and_fitted_flows():
    surrogate = pw.fit(MESH, 3)
    exact, fitted = pw.plot_branch(MESH, 7, surrogate).axes[1].lines
    v_from, v_to, _ = surrogate.domain[6].mean(axis=1)
    for line, flows in ((exact, lambda *at: pw.branch_flows(MESH, *at)), (fitted, surrogate.evaluate)):
        angle, q = line.get_data()
        assert q == pytest.approx(100 * flows(v_from, v_to, np.radians(angle)[:, None])[:, 6, 1])
    assert len(fitted.get_xdata()) == 4


def test_errors_show_every_branch():
    surrogate = pw.fit(MESH)
    spread, by_rating = pw.plot_errors(MESH, surrogate).axes
    assert spread.lines[0].get_xdata()[-1] == pytest.approx(100 * surrogate.rmse[:, ::2].mean(axis=1).max())
    assert len(by_rating.collections[0].get_offsets()) == 11


def test_the_network_shows_what_is_open_and_dark():
    result = pw.deliver(MESH.updated("generators", [3], in_service=False), out=[7, 11])
    closed, opened, live, dark = pw.plot_network(result).axes[0].collections
    assert (len(closed.get_segments()), len(opened.get_segments()), len(dark.get_offsets())) == (9, 2, 1)
    assert live.get_array().tolist() == [bus["vm_pu"] for bus in result.buses[:7]]
    with pytest.raises(pw.OptionError, match="another grid"):
        pw.plot_network(result.to_dict(), pw.read("example:long-line"))


def test_neighbours_lie_closer_than_others():
    network = pw.read("pglib:case118_ieee").network
    place = positions(network) @ [1, 1j]
    lengths = np.abs(place[network.ports.from_node] - place[network.ports.to_node])
    assert lengths.mean() < 0.25 * np.abs(place - place[:, None]).mean()


def test_a_name_stays_text(tmp_path):
    save_figure(pw.plot_errors(MESH.replace(name="$\\frac{$ \x1b<b>")), tmp_path / "named.SVG")
    assert "$\\frac{$ \\x1b&lt;b&gt;" in (tmp_path / "named.SVG").read_text()


def test_the_command_draws_every_kind(pwlac):
    pwlac("restore", "example:small-mesh", "--black-start", 1, "-o", "plan.json")
    plan = json.loads(Path("plan.json").read_text())
    served = pw.plot_restoration(plan).axes[0].patches[0].get_data().values
    assert served.tolist() == [step["served_mw"] for step in plan["steps"]]
    for number, options in enumerate(([], ["--branch", 1], ["--kind", "network"], ["--result", "plan.json"])):
        assert pwlac("plot", "example:small-mesh", "-o", f"{number}.png", *options).status == 0
        assert Path(f"{number}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "a.gif"], "a.gif"),
        (["-o", "a.png", "--branch", 99], "branch 99"),
        (["-o", "a.png", "--kind", "restoration"], "--result"),
        (["-o", "a.png", "--result", "cut.json"], "not a study's result"),
    ],
)
def test_bad_input(pwlac, options, message):
    Path("cut.json").write_text('{"format_version": 1, "status": "solved", "buses": [{}]}')
    ran = pwlac("plot", "example:small-mesh", *options)
    assert ran.status == 2 and message in ran.err and not Path("a.png").exists()


def test_a_restoration_stored_in_version_1_is_still_drawn(pwlac):
    stored = Path(__file__).with_name("restoration_v1.json")
    assert pwlac("plot", "example:long-line", "--result", stored, "-o", "plan.svg").status == 0
    assert "restoration, 0 MWh served" in Path("plan.svg").read_text()
