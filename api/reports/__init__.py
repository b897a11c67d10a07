"""Reports: one self-contained HTML page for each kind of result, built from the same parts."""

from bassopt.reports.images import Chart, png
from bassopt.reports.page import Code, Section, page
from bassopt.reports.parts import reproduction

__all__ = ["Chart", "Code", "Section", "page", "png", "reproduction"]
