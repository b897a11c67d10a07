"""What a modeler's additions to an export cost, and what the Pontryagin module needs to know of them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.exports.algebra import Algebra, Solution
from bassopt.nlp.exports.casadi_model import Block
from bassopt.nlp.mesh import DEGREE, Mesh
from bassopt.solvers.collocation.measures import multiplier_of
from bassopt.solvers.prices import TOLERANCE, ConstraintResult, Marginals, Multiplier


def results_of(
    algebra: Algebra, solution: Solution, built_in: Mapping[str, ConstraintResult]
) -> dict[str, ConstraintResult]:
    """Every constraint's result. If the objective was changed, prices are in its units, as a gain."""
    gain = "profit" if algebra.keeps_objective() else "gain in the objective"
    results = {name: replace(result, unit=result.unit.replace("profit", gain, 1)) for name, result in built_in.items()}
    for name, block in algebra.blocks.items():
        if name in algebra.built_in:
            continue
        values = solution.values[name]
        binding = _slack(block, values) <= TOLERANCE["integral"] * _sizes(algebra, name)
        prices = np.where(binding, solution.prices[name], 0.0)
        value, price = (
            float(part[0]) if block.index is None else dict(zip(block.index, part.tolist(), strict=True))
            for part in (values, prices)
        )
        results[name] = ConstraintResult(value, bool(binding.any()), price, f"{gain} per unit of its bound")
    return results


def marginals_of(algebra: Algebra, solution: Solution, mesh: Mesh) -> Marginals | None:
    """None if nothing was changed that bears on the plan."""
    added, touches_inside = algebra.changes(solution)
    keeps_objective, at = algebra.keeps_objective(), algebra.split(solution.x)
    effect = sum(np.abs(mass * value).sum() for mass, value in zip(added[2:], at[2:], strict=True))
    own = [name for name in algebra.blocks if name not in algebra.built_in]
    if keeps_objective and not (own or touches_inside or effect > 1e-9 * abs(solution.objective)):
        return None
    unchecked = None
    if not keeps_objective:
        unchecked = "the objective was changed"
    elif touches_inside:
        unchecked = "a change acts on the states or the efforts, not only on spend, adoption and sales"
    spend = [multiplier_of(mesh, masses.reshape(mesh.times.shape)) for masses in added.spend.T]
    return Marginals(
        Multiplier(
            mesh.curve(np.stack([measure.density.values for measure in spend], axis=-1)),
            np.stack([measure.atoms for measure in spend], axis=-1),
        ),
        multiplier_of(mesh, added.adoption.reshape(mesh.times.shape)),
        multiplier_of(mesh, added.sales.reshape(mesh.times.shape)),
        unchecked,
        None if keeps_objective else solution.objective,
        {name: breach for name in own if (breach := _between_points(algebra, solution, name, mesh)) is not None},
    )


def _slack(block: Block, values: Array) -> Array:
    return np.asarray(np.minimum(values - block.lower, block.upper - values))


def _sizes(algebra: Algebra, name: str) -> Array:
    """Each row's bound or, where that is 0, the size of its terms."""
    block = algebra.blocks[name]
    bound = np.abs(np.nan_to_num([block.lower, block.upper], posinf=0.0, neginf=0.0)).max(axis=0)
    return np.asarray(np.where(bound > 0, bound, algebra.row_sizes()[name]))


def _between_points(algebra: Algebra, solution: Solution, name: str, mesh: Mesh) -> float | None:
    """How far a constraint with a row for each time is broken between them, by its collocation polynomials."""
    block, times = algebra.blocks[name], algebra.blueprint.times
    if block.index is None:
        return None
    by_time = dict(zip(times, range(len(times)), strict=True))
    nodes = list(block.index) if block.index == range(len(times)) else [by_time.get(key) for key in block.index]
    if None in nodes or len(set(nodes)) < DEGREE:
        return None
    worst = 0.0
    for slack in (solution.values[name] - block.lower, block.upper - solution.values[name]):
        at_nodes = np.full(len(times), np.nan)
        at_nodes[np.array(nodes)] = np.where(np.isfinite(slack), slack / _sizes(algebra, name), np.nan)
        between = mesh.curve(at_nodes.reshape(mesh.times.shape))(mesh.halved().halved().times, before=True)
        worst = max(worst, -float(np.nan_to_num(between).min()))
    return worst
