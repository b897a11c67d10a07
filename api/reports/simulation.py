"""The report on a simulation, with its picture and its table of adoption."""

from pathlib import Path

import numpy as np

from bassopt.display import simulations, words
from bassopt.display.summary import Summary
from bassopt.display.titles import subject_of, title_of
from bassopt.display.words import number
from bassopt.files.sheets import csv_text
from bassopt.formulations.problem.model import is_on_runs
from bassopt.reports.images import Chart, png
from bassopt.reports.page import Section, page
from bassopt.reports.parts import made_in_python, reproduction
from bassopt.results.plan import Plan
from bassopt.results.policy import Policy
from bassopt.results.simulation import Simulation

CAPTIONS = ("Adoption in the mean, and in single runs.", "How the profit varies from run to run.")


def summary(simulation: Simulation, subject: Plan | Policy) -> Summary:
    return Summary(_answer(simulation, subject), simulations.spread(simulation), simulations.constraints(simulation))


def files(
    simulation: Simulation, subject: Plan | Policy | None, title: str, folder: Path | None
) -> dict[str, str | bytes]:
    header = ["t", "mean", *(f"{level:.0%}" for level in simulation.bands)]
    table = np.column_stack([simulation.t, simulation.adoption, *simulation.bands.values()])
    return {
        "report.html": _report(simulation, subject, title, folder),
        "simulation.png": png(*simulations.charts(simulation)),
        "adoption.csv": csv_text(header, table.tolist()),
    }


def _report(simulation: Simulation, subject: Plan | Policy | None, title: str, folder: Path | None) -> str:
    charts, options = simulations.charts(simulation), ["--seed", str(simulation.seed), "--runs", str(simulation.runs)]
    if isinstance(subject, Policy):
        options += ["--observe", subject.observe]
    how = f"by {simulation.runs:,} runs of a plan or a policy in this scenario, with the seed {simulation.seed}"
    return page(
        title_of(simulation.problem, "Simulated promotion"),
        _answer(simulation, subject),
        Section("From run to run", *map(Chart, charts, CAPTIONS), simulations.spread(simulation)),
        Section("Constraints", simulations.constraints(simulation)),
        reproduction(simulation.problem, folder, "simulate", *options)
        if subject
        else made_in_python(simulation.problem, folder, how),
        subject=subject_of(title),
        headline=()
        if simulations.earns_nothing(simulation.problem)
        else {
            f"Mean profit{words.per_consumer(simulation.problem)}": words.money(simulation.problem, simulation.profit),
            "Standard error": number(simulation.standard_error, 2),
            "Runs": f"{simulation.runs:,}",
        },
        warnings=subject.warnings if subject else (),
    )


def _answer(simulation: Simulation, subject: Plan | Policy | None) -> str:
    if subject is None or simulations.earns_nothing(simulation.problem):
        return simulations.answer(simulation)
    is_bound = isinstance(subject, Plan) and not subject.model.exact
    model = "Message passing, which overstates adoption, gives" if is_bound else "The exact equations give"
    model = "The plan's own runs give" if is_on_runs(simulation.problem) and isinstance(subject, Plan) else model
    mean = words.money(simulation.problem, subject.profit, like=simulation.profit)
    return f"{simulations.answer(simulation)} {model} a mean of {mean}."
