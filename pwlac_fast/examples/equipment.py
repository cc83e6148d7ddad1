"""Adds typical lines and transformers to a grid under construction, many at a time."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

BASE_MVA = 100.0
EMERGENCY_FACTOR = 1.2


@dataclass(frozen=True)
class Conductor:
    ohm_per_km: complex
    microsiemens_per_km: float
    kiloamps: float


FOUR_BUNDLE = Conductor(0.025 + 0.28j, 4.1, 1.9)
TWIN_BUNDLE = Conductor(0.045 + 0.30j, 3.7, 1.5)
HEAVY = Conductor(0.08 + 0.39j, 2.9, 0.9)
MEDIUM = Conductor(0.16 + 0.41j, 2.8, 0.6)
LIGHT = Conductor(0.28 + 0.42j, 2.7, 0.4)
FEEDER = Conductor(0.55 + 0.38j, 3.0, 0.25)

# 17 positions of 1.25 %
TAP_CHANGER = {"ratio_min": 0.9, "ratio_max": 1.1, "ratio_positions": 17}
_NO_CONTROLS = {
    "ratio": 1.0,
    "ratio_min": 1.0,
    "ratio_max": 1.0,
    "ratio_positions": 0,
    "shift_min_deg": 0.0,
    "shift_max_deg": 0.0,
    "shift_positions": 0,
}
_STANDARD_MVA = np.array([5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 120, 150, 200, 250, 300, 400, 500, 750])


def standard_size(mva: Any) -> np.ndarray:
    """The smallest standard transformer that carries this much."""
    return _STANDARD_MVA[np.searchsorted(_STANDARD_MVA[:-1], mva)]


class Builder:
    """Tables that grow by blocks of rows. A bus's number is its row, from 1."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.RandomState(seed)  # its stream is the same in every NumPy version
        self._blocks: dict[str, list[dict[str, np.ndarray]]] = defaultdict(list)
        self.kv = np.zeros(1)
        self._three_winding_count = 0

    def add(self, table: str, **columns: Any) -> None:
        arrays = np.broadcast_arrays(*columns.values())
        self._blocks[table].append({name: array.flatten() for name, array in zip(columns, arrays, strict=True)})

    def tables(self) -> dict[str, Any]:
        return {
            table: {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
            for table, blocks in self._blocks.items()
        }

    def around(self, middle: Any, spread: float, shape: Any) -> np.ndarray:
        """Evenly spread, up to the share `spread` to either side."""
        return middle * self.random.uniform(1 - spread, 1 + spread, shape)

    def buses(self, shape: Any, kv: Any) -> np.ndarray:
        kv = np.broadcast_to(kv, shape)
        numbers = len(self.kv) + np.arange(kv.size).reshape(kv.shape)
        self.kv = np.append(self.kv, kv)
        band = np.select([kv >= 220, kv >= 110], [0.05, 0.07], 0.1)
        self.add("buses", base_kv=kv, v_min_pu=1 - band, v_max_pu=1 + band)
        return numbers

    def lines(self, start: Any, end: Any, km: Any, conductor: Conductor, reactor_share: float = 0.0) -> None:
        """`reactor_share` of the charging is taken by reactors that are switched with the line."""
        kv = self.kv[start]
        base_ohm = kv**2 / BASE_MVA
        charging = km * conductor.microsiemens_per_km * 1e-6 * base_ohm
        reactor = -reactor_share * charging / 2
        rating = np.round(np.sqrt(3) * kv * conductor.kiloamps)
        self._branches(start, end, km * conductor.ohm_per_km / base_ohm, rating, charging, reactor, False)

    def transformers(self, high: Any, low: Any, mva: Any, **controls: Any) -> None:
        self._branches(high, low, self._leakage(mva, np.shape(low)), mva, 0.0, 0.0, True, **controls)

    def three_winding(self, high: Any, middle: Any, tertiary: Any, mva: Any, ratio: float) -> None:
        """With a tap changer on the high side. As is usual, the star's middle arm is slightly negative."""
        numbers = self._three_winding_count + 1 + np.arange(tertiary.size).reshape(tertiary.shape)
        self._three_winding_count += tertiary.size
        leakage = self._leakage(mva, tertiary.shape)
        for bus, arm, rating, controls in (
            (high, 1.06, mva, TAP_CHANGER | {"ratio": ratio}),
            (middle, -0.06, mva, {}),
            (tertiary, 1.5, np.round(mva / 3), {}),
        ):
            self.add(
                "windings",
                transformer=numbers,
                bus=bus,
                r_pu=leakage.real * max(arm, 1) / 2,
                x_pu=leakage.imag * arm,
                **_ratings(rating),
                **_NO_CONTROLS | controls,
            )

    def _leakage(self, mva: Any, shape: Any) -> np.ndarray:
        """Larger units have more reactance on their own base, and a higher x/r."""
        reactance = self.around(0.06 + 0.012 * np.log(mva), 0.12, shape) * BASE_MVA / mva
        return reactance * (1j + 1 / (8 * np.log(mva)))

    def _branches(
        self,
        start: Any,
        end: Any,
        impedance: Any,
        rating: Any,
        charging: Any,
        reactor: Any,
        transformer: bool,
        **controls: Any,
    ) -> None:
        self.add(
            "branches",
            from_bus=start,
            to_bus=end,
            r_pu=impedance.real,
            x_pu=impedance.imag,
            charging_pu=charging,
            b_from_pu=reactor,
            b_to_pu=reactor,
            transformer=transformer,
            angle_min_deg=-30,
            angle_max_deg=30,
            **_ratings(rating),
            **_NO_CONTROLS | controls,
        )


def _ratings(mva: Any) -> dict[str, Any]:
    return {"rating_mva": mva, "emergency_rating_mva": EMERGENCY_FACTOR * mva}
