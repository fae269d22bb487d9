"""Every sweep that the book draws on, and how to compute one."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from pass_lib import Scenario, load, sweep

from . import RESULTS

PAPER_SYSTEMS = ("pass", "hmimo", "hmimo_matched")
POWERS = tuple(range(-30, 31, 5))


@dataclass(frozen=True)
class Study:
    """A sweep. ``rtol`` is how closely another machine should reproduce one of its rates."""

    name: str
    swept: str
    values: Sequence[Any]
    drops: int = 400
    options: dict[str, Any] = field(default_factory=lambda: {"systems": PAPER_SYSTEMS})
    fields: dict[str, Any] = field(default_factory=dict)
    rtol: float = 1e-6

    @property
    def path(self) -> Path:
        return RESULTS / f"{self.name}.nc"


def _beyond(name: str, swept: str, values: Any, rtol: float = 1e-6, **options: Any) -> Study:
    fields = options.pop("fields", {})
    return Study(name, swept, values, 100, options, fields, rtol)


FIGURES = (
    Study("power", "power_dbm", POWERS),
    Study("length", "length_m", tuple(range(20, 81, 10))),
    Study("antennas", "n_antennas", (2, 4, 6, 8, 10)),
    Study("users", "n_users", tuple(range(1, 9))),
    Study("resolution", "grid_points", tuple(10**e for e in range(2, 7))),
)
_SLIPS = (0, 1e-5, 3e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3)
_STRAYS = (0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1)
_RIVALS = ("pass", "hmimo", "digital_m", "digital_mn", "bound")
_ALTERNATING = ("pass", "alternating", "alternating_zf")
# Iterative solvers stop at slightly different points on different processors, hence their rtol.
BEYOND = (
    _beyond("rivals_power", "power_dbm", POWERS[::2], 1e-3, systems=_RIVALS),
    _beyond("rivals_users", "n_users", (1, 2, 4, 6, 8), 1e-3, systems=_RIVALS),
    _beyond("best_power", "power_dbm", POWERS[::2], 2e-3, systems=("pass",), strategy="best"),
    _beyond("best_users", "n_users", (1, 2, 4, 6, 8), 2e-3, systems=("pass",), strategy="best"),
    _beyond(
        "alternating",
        "power_dbm",
        POWERS[::2],
        1e-4,
        systems=_ALTERNATING,
        links=("downlink",),
        schemes=("zf", "mmse"),
    ),
    *(
        _beyond(
            f"noise_{model}",
            "attenuation_db_per_m",
            (0, 0.05, 0.1, 0.2, 0.3, 0.5),
            links=("uplink",),
            fields={"uplink_noise": model},
        )
        for model in ("antenna", "rf_chain")
    ),
    *(
        _beyond(f"{who}_error_{csi}", f"{who}_error_m", sizes, csi=csi)
        for who, sizes in (("antenna", _SLIPS), ("user", _STRAYS))
        for csi in ("measured", "assumed")
    ),
)
STUDIES = {study.name: study for study in (*FIGURES, *BEYOND)}


@dataclass(frozen=True)
class Job:
    """How to run a study. ``folder`` keeps checkpoints."""

    scenario: Scenario
    drops: int | tuple[int, ...]
    seed: int = 0
    folder: Path | None = None
    progress: bool = True

    def sweep(self, label: str, scenario: Scenario, *what: Any, **options: Any) -> xr.Dataset:
        key = hashlib.sha256(repr((scenario, what, options)).encode()).hexdigest()[:16]
        return sweep(
            scenario,
            what[0],
            what[1],
            self.drops,
            self.seed,
            checkpoint=self.folder and self.folder / f"{key}.checkpoint",
            progress=self.progress and label,
            **options,
        )


@cache
def _centre(job: Job) -> xr.Dataset:
    """The scenario itself, a point that all five figures share."""
    N = job.scenario.n_antennas
    return job.sweep("shared point", job.scenario, "n_antennas", [N], systems=PAPER_SYSTEMS)


def _is_centre(scenario: Scenario, swept: str, value: Any) -> bool:
    names = ("downlink_power_dbm", "uplink_power_dbm") if swept == "power_dbm" else (swept,)
    return all(getattr(scenario, name) == value for name in names)


def compute(study: Study, job: Job, values: Sequence[Any] | None = None) -> xr.Dataset:
    """Run a study at its own ``values`` or at others."""
    values = list(study.values if values is None else values)
    scenario = job.scenario.replace(**study.fields)
    rest = (
        [value for value in values if not _is_centre(scenario, study.swept, value)]
        if study in FIGURES
        else values
    )
    if len(rest) != len(values) - 1 or not rest:
        return job.sweep(study.name, scenario, study.swept, values, **study.options)
    data = job.sweep(study.name, scenario, study.swept, rest, **study.options)
    data = data.reindex({study.swept: [data[study.swept].dtype.type(value) for value in values]})
    centre = next(i for i, value in enumerate(values) if value not in rest)
    data["sum_rate"][centre] = _centre(job)["sum_rate"].values[0]
    return data


def stored(study: Study) -> xr.Dataset:
    """The committed results of a study."""
    if not study.path.exists():
        raise FileNotFoundError(
            f"there are no stored results for {study.name!r}; work in a checkout installed with "
            "pip install -e, run 'make reproduce', or set the parameter recompute to true"
        )
    return load(study.path)
