"""The report on a policy, with its picture and its full table."""

from pathlib import Path

from bassopt.display import words
from bassopt.display.titles import subject_of, title_of
from bassopt.display.words import percent
from bassopt.files.sheets import csv_text
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import reproduction
from bassopt.results.policy import Policy, answer, charts, guide


def files(policy: Policy, title: str, folder: Path | None) -> dict[str, str | bytes]:
    columns = policy.columns()
    return {
        "report.html": _report(policy, title, folder),
        "policy.png": png(*charts(policy)),
        "policy.csv": csv_text(list(columns), list(zip(*columns.values(), strict=True))),
    }


def _report(policy: Policy, title: str, folder: Path | None) -> str:
    captions = [f"How much to spend on {name}, by time and by the adoption so far." for name in words.CHANNELS.values()]
    return page(
        title_of(policy.problem, "Promotion that reacts to sales"),
        answer(policy),
        Section("What to spend", *map(Chart, charts(policy), captions), guide(policy)),
        reproduction(policy.problem, folder, "feedback", "--observe", policy.observe),
        headline={
            f"Profit{words.per_consumer(policy.problem)}": words.money(policy.problem, policy.profit),
            "Best fixed plan": words.money(policy.problem, policy.open_loop_profit, like=policy.profit),
            "Advantage": percent(policy.advantage, signed=True),
        },
        subject=subject_of(title),
        warnings=policy.warnings,
    )
