"""What a measurement was made on."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path


def describe() -> str:
    """The processor and the versions that matter for speed."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        info = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", info)[0].strip()
        processor += next((f" ({x.upper()})" for x in ("avx512f", "avx2") if x in info), "")
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; Python "
        f"{platform.python_version()}, NumPy {version('numpy')}, Numba {version('numba')}"
    )
