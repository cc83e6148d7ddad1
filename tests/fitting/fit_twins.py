"""Slow, obvious twins of the kernels, and grids to try them on."""

import numpy as np

from pwlac_fast.grid import Grid


def separate_branches(count=None, v_from=(0.9, 1.1), v_to=(0.9, 1.1), **columns):
    """A grid in which each branch has two buses of its own."""
    count = count or max(np.size(values) for values in columns.values())
    low, high = (np.concatenate([np.broadcast_to(end[k], count) for end in (v_from, v_to)]) for k in (0, 1))
    ids = np.arange(1, count + 1)
    columns = {name: np.broadcast_to(values, count) for name, values in columns.items()}
    return Grid(
        buses={"id": np.arange(1, 2 * count + 1), "v_min_pu": low, "v_max_pu": high},
        branches={"id": ids, "from_bus": ids, "to_bus": ids + count, **columns},
    )


def random_branches(count, seed=0):
    """Thin and wide regions, taps, shifts, charging, and series capacitors."""
    rng = np.random.default_rng(seed)

    def sometimes(share, values, otherwise):
        return np.where(rng.random(count) < share, values, otherwise)

    size, lean = 10 ** rng.uniform(-4.5, -0.3, count), sometimes(0.2, rng.uniform(0, 1.5, count), 0.15)
    rating = 10 ** rng.uniform(1.3, 3.3, count)
    return separate_branches(
        v_from=(rng.uniform(0.88, 0.97, count), rng.uniform(1.03, 1.12, count)),
        v_to=(rng.uniform(0.88, 0.97, count), rng.uniform(1.03, 1.12, count)),
        r_pu=sometimes(0.1, 0.0, size * np.sin(lean)),
        x_pu=sometimes(0.1, -1, 1) * size * np.cos(lean),
        charging_pu=sometimes(0.5, np.minimum(rng.uniform(0, 0.4, count) * rating / 100, 0.2 / size), 0.0),
        ratio=sometimes(0.3, rng.uniform(0.93, 1.07, count), 1.0),
        shift_deg=sometimes(0.1, rng.uniform(-10, 10, count), 0.0),
        rating_mva=rating,
        angle_min_deg=-rng.uniform(12, 40, count),
        angle_max_deg=rng.uniform(12, 40, count),
    )


def exact(ports, row, v_from, v_to, angle):
    """(..., 4), from complex voltages and currents."""
    near, far = v_from * np.exp(1j * angle), v_to + 0 * angle
    s_from = near * np.conj(ports.yff[row] * near + ports.yft[row] * far)
    s_to = far * np.conj(ports.ytf[row] * near + ports.ytt[row] * far)
    return np.stack([s_from.real, s_from.imag, s_to.real, s_to.imag], axis=-1)


def loading(ports, row, v_from, v_to, angle):
    flows = exact(ports, row, v_from, v_to, angle)
    larger = np.maximum(np.hypot(flows[..., 0], flows[..., 1]), np.hypot(flows[..., 2], flows[..., 3]))
    return larger / ports.rating[row]


def feasible_points(ports, row, box, count=20_000):
    """Evenly spread points of box ∩ region, by rejection from a band that holds the region."""
    from scipy.stats import qmc

    unit = qmc.Sobol(3, seed=1).random_base2(int(np.ceil(np.log2(count)))).T
    v_from, v_to, angle = box[:, :1] + np.diff(box) * unit
    band = ports.rating[row] / (box[0, 0] * abs(ports.yft[row]))
    if 2 * band < box[1, 1] - box[1, 0]:
        v_to = abs(ports.yff[row] / ports.yft[row]) * v_from + band * (2 * unit[1] - 1)
    keep = (loading(ports, row, v_from, v_to, angle) <= 1) & (box[1, 0] <= v_to) & (v_to <= box[1, 1])
    return v_from[keep], v_to[keep], angle[keep]


def design_matrix(knots, v_from, v_to, angle):
    hats = [np.interp(angle, knots, unit) for unit in np.eye(len(knots))]
    return np.column_stack([v_from - v_from.mean(), v_to - v_to.mean(), *hats])


def least_squares(ports, row, knots, points, weights=1.0):
    """The best continuous fit at these points: its (point, 4) values."""
    matrix, root = design_matrix(knots, *points), np.sqrt(np.reshape(weights, (-1, 1)))
    return matrix @ np.linalg.lstsq(root * matrix, root * exact(ports, row, *points), rcond=None)[0]


def fitted(surrogate, row, v_from, v_to, angle):
    piece = np.searchsorted(surrogate.knots[row, 1:-1], angle)
    point = np.stack([v_from, v_to, angle, np.ones_like(angle)], axis=-1)
    return np.einsum("fnk,nk->nf", surrogate.coefficients[row][:, piece], point)


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def awkward_branches(count, seed=0):
    """Every oddity at once, so that many regions are empty, flat, cut by limits or far from no load."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return np.choose(rng.integers(len(choices), size=count), choices)

    def limits():
        low = pick(0.9, 0.9, 0.95, 1.0, 1.02, 0.5, 0.0)
        return low, np.maximum(low + pick(0.2, 0.2, 0.1, 0.0, 1e-4, 1.0), 0.9)

    size = 10 ** rng.uniform(-6, 1.5, count)
    angle_min = pick(-np.inf, -30, -30, -2, 0, 5, -170)
    return separate_branches(
        v_from=limits(),
        v_to=limits(),
        r_pu=size * pick(0, 0.1, 0.1, 1, 5, -0.1),
        x_pu=size * pick(1, 1, 1, -1, 0, 1e-6),
        charging_pu=pick(0, 0, 0.05, 3, -0.2),
        ratio=pick(1, 1, 0.9, 1.05, 1.6),
        shift_deg=pick(0, 0, 0, 4, -30, 150, 180),
        rating_mva=pick(np.inf, 10 ** rng.uniform(0, 4, count), 10 ** rng.uniform(1, 3, count)),
        angle_min_deg=angle_min,
        angle_max_deg=np.maximum(angle_min, pick(np.inf, 30, 30, 2, 0, -5, 170)),
    )
