"""The report on a verification by itself."""

from bassopt.display.verification import FAILED, checks, verdict
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction_from
from bassopt.results.verification import Verification


def files(verification: Verification, title: str) -> dict[str, str | bytes]:
    report = page(
        f"Verification: {title}",
        verdict(verification),
        Section("The checks", checks(verification)) if verification.passed else None,
        reproduction_from("Call verify on the plan. The plan's own report states its scenario."),
        warnings=() if verification.passed else (FAILED,),
    )
    return {"report.html": report}
