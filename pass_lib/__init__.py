"""Element-wise beamforming for pinching-antenna systems.

A companion to Sun, Ouyang, Wu and Liu, "Multiuser Beamforming for Pinching-Antenna Systems: An
Element-wise Optimization Framework". The names exported here are the public interface.
"""

from ._version import __version__
from .alternating import optimize_alternating
from .bound import upper_bound
from .drops import draw_users
from .fixed_array import ArraySolution, optimize_fixed_array
from .optimizer import optimize
from .plots import plot_layout, plot_sweep
from .rates import Evaluation, evaluate
from .results import mean_interval
from .scenario import Scenario
from .scenario_file import read_scenario
from .search import Solution
from .storage import load, save
from .sweeps import rerun, sweep
from .tolerance import rate_with_errors
from .users_file import read_users

__all__ = [
    "ArraySolution",
    "Evaluation",
    "Scenario",
    "Solution",
    "__version__",
    "draw_users",
    "evaluate",
    "load",
    "mean_interval",
    "optimize",
    "optimize_alternating",
    "optimize_fixed_array",
    "plot_layout",
    "plot_sweep",
    "rate_with_errors",
    "read_scenario",
    "read_users",
    "rerun",
    "save",
    "sweep",
    "upper_bound",
]
