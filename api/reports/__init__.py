"""Reports: one self-contained HTML page for each kind of result, built from the same parts.

Each kind has a module, whose `files` are what its command writes for `--out`.
"""

from bassopt.reports.images import Chart, png
from bassopt.reports.page import Code, Section, page
from bassopt.reports.parts import reproduction, reproduction_from

__all__ = ["Chart", "Code", "Section", "page", "png", "reproduction", "reproduction_from"]
