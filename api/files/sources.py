"""The tables that may name files."""

from bassopt.formulations.problem import Graph, History

__all__ = ["Graph", "History"]
