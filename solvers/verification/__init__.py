"""Checking a plan by a method that shares no equations with the one that made it."""

from bassopt.solvers.verification.result import Check, Verification
from bassopt.solvers.verification.verdict import verify

__all__ = ["Check", "Verification", "verify"]
