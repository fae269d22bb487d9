"""The rules by which the chapter of claims turns measurements into verdicts."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pass_lib import mean_interval
from pass_lib.plots import SYSTEM_STYLES, scheme_label

from .prose import gain, mean, table

REPRODUCED, TREND, NOT, UNTESTED = "reproduced", "reproduced in trend only", "not reproduced", "n/a"
CLOSE, SUBSTANTIAL = 2.0, 10.0  # percent
NUMBER_SLACK = 0.1  # of the paper's number
CROSSOVER_SLACK_DB = 2.5
_UNITS = {
    "power_dbm": "{:g} dBm",
    "length_m": "{:g} m",
    "n_antennas": "N = {}",
    "n_users": "K = {}",
    "grid_points": "{:,} points",
}


def _case(samples: xr.DataArray) -> str:
    at = {str(name): coord.item() for name, coord in samples.coords.items() if coord.ndim == 0}
    words = [SYSTEM_STYLES[at["system"]][0]] if "system" in at else []
    words += [at["link"]] if "link" in at else []
    words += [scheme_label(at["scheme"], at.get("link"))] if "scheme" in at else []
    words += [
        unit.format(at[name]).replace("-", "−") for name, unit in _UNITS.items() if name in at
    ]
    return f" ({', '.join(words)})" if words else ""


def pick(rates: xr.DataArray, **labels: Any) -> xr.DataArray:
    """Select, and forget the selected labels: they no longer tell cases apart."""
    return rates.sel(labels, drop=True)


def steps(rates: xr.DataArray) -> xr.DataArray:
    """The gain of each swept value over the one before."""
    swept = str(rates.dims[0])
    return gain(rates, rates.shift({swept: 1}))


def peak_over_ends(rates: xr.DataArray) -> xr.DataArray:
    """The gain of the highest inner point over the higher of the two ends."""
    swept = str(rates.dims[0])
    rates = rates.dropna(swept, how="all").drop_vars(swept)
    if rates.sizes[swept] < 3:
        return rates.sum(swept) * np.nan

    def highest(part: xr.DataArray) -> xr.DataArray:
        return part.isel(part.mean("drop").argmax([swept]))

    return gain(highest(rates.isel({swept: slice(1, -1)})), highest(rates.isel({swept: [0, -1]})))


def crossover(rates: xr.DataArray) -> Any:
    """The power above which ZF's mean stays over MR's, then 1,000 bootstrap resamples of it.

    It is -inf if ZF leads throughout, inf if it never does, and NaN if there is no ZF.
    """
    lead, power = (
        (rates.sel(scheme="zf") - rates.sel(scheme="mr")).values,
        rates["power_dbm"].values,
    )

    def crossing(curve: Any) -> float:
        behind = np.flatnonzero(curve <= 0)
        if np.isnan(curve).any() or not len(behind):
            return math.nan if np.isnan(curve).any() else -math.inf
        i = behind[-1]
        return math.inf if i == len(curve) - 1 else np.interp(0, curve[i : i + 2], power[i : i + 2])

    drops = lead.shape[1]
    resamples = np.random.default_rng(0).integers(drops, size=(1000, drops))
    return np.array([crossing(lead[:, chosen].mean(1)) for chosen in (range(drops), *resamples)])


def _decibels(samples: Any, unit: str) -> tuple[float, float, str]:
    low, high = np.quantile(samples[1:], [0.025, 0.975], method="nearest")
    text = f"{samples[0]:.1f} {unit} ({low:.1f} to {high:.1f})".replace("-", "−")
    return low, high, text if np.isfinite(samples[0]) else "no crossover in the range"


@dataclass
class Ledger:
    """Collects rows of (what the paper says, what we measure, verdict)."""

    rows: list[tuple[str, str, str]] = field(default_factory=list)
    shown: int = 0

    def holds(
        self, claim: str, gains: xr.DataArray, low: float = 0, high: float = math.inf
    ) -> None:
        """A statement that every case's gain, in percent, lies between ``low`` and ``high``."""
        cases = gains.expand_dims("case").stack(
            flat=[d for d in ("case", *gains.dims) if d != "drop"]
        )
        cases = cases.dropna("flat")
        if not cases.sizes["flat"]:
            self.rows.append((claim, "does not exist here", UNTESTED))
            return
        found = mean_interval(cases)
        margin = np.nan_to_num(
            np.minimum(found["low"].values - low, high - found["high"].values), nan=-1
        )
        held, count = int((margin > 0).sum()), len(margin)
        weakest = cases.isel(flat=int(margin.argmin())).drop_vars("flat")
        text = mean(weakest, 1, "+", "%")
        if count > 1:
            text = f"Holds in {held} of {count} cases. Weakest: {text}{_case(weakest)}"
        verdict = REPRODUCED if held == count else TREND if held > count / 2 else NOT
        self.rows.append((claim, text, verdict))

    def number(self, claim: str, gains: xr.DataArray, stated: float) -> None:
        """A gain that the paper states, in percent."""
        found, slack = mean_interval(gains), NUMBER_SLACK * stated
        verdict = TREND if found["low"] > 0 else NOT
        if found["low"] - slack <= stated <= found["high"] + slack:
            verdict = REPRODUCED
        self.rows.append(
            (claim, mean(gains, 0, "+", "%"), UNTESTED if gains.isnull().all() else verdict)
        )

    def crosses_at(self, claim: str, samples: Any, stated: float) -> None:
        """A crossover that the paper states, in dBm."""
        low, high, text = _decibels(samples, "dBm")
        verdict = TREND if np.isfinite(samples[0]) else UNTESTED if np.isnan(samples[0]) else NOT
        if verdict == TREND and low - CROSSOVER_SLACK_DB <= stated <= high + CROSSOVER_SLACK_DB:
            verdict = REPRODUCED
        self.rows.append((claim, text, verdict))

    def crosses_lower(self, claim: str, ours: Any, theirs: Any) -> None:
        """A statement that one crossover lies below another."""
        with np.errstate(invalid="ignore"):
            low, _, text = _decibels(theirs - ours, "dB lower")
        if np.isinf(ours[0]) != np.isinf(theirs[0]):
            text = f"PASS: {_decibels(ours, 'dBm')[2]}; hMIMO: {_decibels(theirs, 'dBm')[2]}"
        self.rows.append(
            (claim, text, UNTESTED if np.isnan(low) else REPRODUCED if low > 0 else NOT)
        )

    def show(self) -> None:
        """Show the rows added since the last call."""
        rows = [(claim, text, f"**{verdict}**") for claim, text, verdict in self.rows[self.shown :]]
        table(["The paper says", "We measure", "Verdict"], rows)
        self.shown = len(self.rows)

    def count(self, verdict: str) -> int:
        return sum(row[2] == verdict for row in self.rows)
