"""Figures that compare results from several sweeps."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from pass_lib.plots import AXIS_LABELS, RATE_LABEL, SCHEME_STYLES, add_legend, draw_mean

from .prose import pair_table, percent, say

Curves = dict[str, xr.DataArray]
_LINES = {"PASS": "-", '"paper"': "-", "hMIMO": "--", '"best"': (0, (4, 1, 1, 1))}


def compare_panels(panels: dict[str, Curves], ylabel: str = RATE_LABEL) -> Any:
    """Two panels to a row. Each holds named arrays over one swept field, schemes and drops."""
    rows = -(-len(panels) // 2)
    figure, axes = plt.subplots(rows, 2, figsize=(7.6, 1.2 + 2.9 * rows), sharey="row")
    for ax, (title, curves) in zip(axes.flat, panels.items(), strict=False):
        for name, rates in curves.items():
            for scheme in rates["scheme"].values:
                style = {"linestyle": _LINES.get(name, ":"), **SCHEME_STYLES[scheme]}
                draw_mean(ax, rates.sel(scheme=scheme), **style)
        ax.set(title=title, ylabel=ylabel)
        ax.tick_params(labelleft=True)
    add_legend(figure, rates["scheme"].values, [(name, _LINES.get(name, ":")) for name in curves])
    return figure


def compare(curves: Curves, ylabel: str = RATE_LABEL) -> Any:
    """A panel for each link."""
    links = min((rates["link"].values for rates in curves.values()), key=len)
    by_link = {link: {name: x.sel(link=link) for name, x in curves.items()} for link in links}
    return compare_panels({link.capitalize(): panel for link, panel in by_link.items()}, ylabel)


def errors_figure(by_csi: Curves) -> Any:
    """The rate against an error in millimetres: a row for each link, a column for each CSI."""
    panels = {}
    for link in ("downlink", "uplink"):
        for csi, rates in by_csi.items():
            swept = str(rates.dims[0])
            rates = rates[1:].sel(link=link).assign_coords({swept: 1e3 * rates[swept][1:]})
            systems = {"PASS": rates.sel(system="pass"), "hMIMO": rates.sel(system="hmimo")}
            panels[f"{link.capitalize()}, {csi} channel"] = systems
    figure = compare_panels(panels)
    for ax in figure.axes:
        ax.set_xlabel(AXIS_LABELS[swept].replace("(m)", "(mm)"))
    return figure


def _holds_to(ratio: xr.DataArray, level: float) -> str:
    """The error at which ``ratio`` first falls to ``level``, interpolated on a log axis."""
    error, y = 1e3 * ratio[ratio.dims[0]].values, ratio.values
    if (y >= level).all():
        return f"over {error[-1]:g} mm"
    i = int(np.argmax(y < level))
    if i <= 1:
        return f"under {error[1]:g} mm"
    crossing = np.exp(np.interp(level, y[[i, i - 1]], np.log(error[[i, i - 1]])))
    return f"{float(f'{crossing:.2g}'):g} mm"


def errors_table(by_csi: Curves, pairs: Iterable[tuple[str, str]]) -> dict[Any, str]:
    """Tabulate the errors that PASS tolerates; return those at which it still leads hMIMO."""
    leads = {}
    for csi, rates in by_csi.items():
        ours, theirs = rates.sel(system="pass"), rates.sel(system="hmimo")
        kept, ahead = (
            ours.mean("drop") / ours[0].mean("drop"),
            ours.mean("drop") / theirs.mean("drop"),
        )
        for link, scheme in pairs:
            leads[csi, link, scheme] = _holds_to(ahead.sel(link=link, scheme=scheme), 1)
        at = {rates.dims[0]: 1e-3}
        columns: dict[str, Any] = {
            "Change at 1 mm": lambda x=ours, at=at, **p: percent(x.sel(at | p), x[0].sel(p)),
            "Keeps 95% to": lambda x=kept, **pair: _holds_to(x.sel(pair), 0.95),
            "Leads hMIMO to": lambda link, scheme, csi=csi: leads[csi, link, scheme],
        }
        say(f"**PASS with the {csi} channel**, over {rates.sizes['drop']} drops:")
        pair_table(columns, pairs)
    return leads
