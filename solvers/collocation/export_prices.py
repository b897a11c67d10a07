"""What a modeler's additions to an export cost, and what the Pontryagin module needs to know of them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from bassopt.formulations.arrays import Array
from bassopt.nlp.exports.algebra import Algebra, Solution
from bassopt.nlp.exports.casadi_model import Block
from bassopt.nlp.mesh import Mesh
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
            float(part[0]) if block.keys is None else dict(zip(block.keys, part.tolist(), strict=True))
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
        unchecked = "a change acts on the states or the efforts, or rules spend out altogether"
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
        {name: _between_points(slack, mesh) for name, slack in slacks_in_time(algebra, solution, mesh).items()},
    )


def _slack(block: Block, values: Array) -> Array:
    return np.asarray(np.minimum(values - block.lower, block.upper - values))


def _sizes(algebra: Algebra, name: str) -> Array:
    """Each row's bound or, where that is 0, the size of its terms."""
    block = algebra.blocks[name]
    bound = np.abs(np.nan_to_num([block.lower, block.upper], posinf=0.0, neginf=0.0)).max(axis=0)
    return np.asarray(np.where(bound > 0, bound, algebra.row_sizes()[name]))


def slacks_in_time(algebra: Algebra, solution: Solution, mesh: Mesh) -> dict[str, Array]:
    """For each added constraint with a row for each time, its relative slack at the nodes: NaN where it has no row."""
    times, slacks = algebra.export.times, {}
    by_time: dict[Hashable, int] = {time: node for node, time in enumerate(times)}
    for name, block in algebra.blocks.items():
        if name in algebra.built_in or block.keys is None:
            continue
        nodes = list(block.keys) if block.keys == range(len(times)) else [by_time.get(key) for key in block.keys]
        if None not in nodes and len(nodes) >= mesh.degree:
            slacks[name] = np.full(mesh.times.shape, np.nan)
            slacks[name].flat[np.array(nodes)] = _slack(block, solution.values[name]) / _sizes(algebra, name)
    return slacks


def _between_points(slack: Array, mesh: Mesh) -> float:
    """How far a slack's collocation polynomials fall below 0."""
    between = mesh.curve(slack)(mesh.halved().halved().times, before=True)
    return max(0.0, -float(np.nan_to_num(between, posinf=0.0).min()))
