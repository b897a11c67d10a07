"""Checking a plan by a method that shares no equations with the one that made it."""

from bassopt.solvers.verification.result import Check, VerificationResult
from bassopt.solvers.verification.verdict import verify

__all__ = ["Check", "VerificationResult", "verify"]
