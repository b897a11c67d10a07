"""What a modeler's additions to an export cost, and what the Pontryagin module needs to know of them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bassopt.formulations.arrays import Array, Mask
from bassopt.nlp.exports.optimality import Candidate
from bassopt.solvers.collocation.export_times import row_sizes, rows_in_time, where_it_binds
from bassopt.solvers.collocation.measures import multiplier_of
from bassopt.solvers.prices import TOLERANCE, UNBOUNDED_PRICE, UNKNOWN_PRICE, ConstraintResult, Marginals, Multiplier


def results_of(found: Candidate, built_in: Mapping[str, ConstraintResult]) -> dict[str, ConstraintResult]:
    """Every constraint's result. If the objective was changed, prices are in its units, as a gain."""
    algebra, banning = found.algebra, _ban_prices(found)
    aim = algebra.export.problem.objective
    gain = aim if algebra.keeps_objective() else "gain in the objective"
    results = {name: replace(result, unit=result.unit.replace(aim, gain, 1)) for name, result in built_in.items()}
    if found.estimated:
        # The estimate stays as the multiplier, since the costates rest on it. A ban's price never needed a dual.
        for name in algebra.built_in:
            estimate = results[name].charge
            results[name] = replace(
                results[name], shadow_price=None, price_of_min=None, multiplier=estimate, note=UNKNOWN_PRICE
            )
    for name, block in algebra.blocks.items():
        if name in algebra.built_in:
            continue
        binding = _binding(found, name)
        prices = np.where(binding, found.prices[name], 0.0)
        for row, place in enumerate(algebra.places[name].tolist()):
            prices[row] = banning.get((not block.bounds, place), prices[row])
        notes = [UNKNOWN_PRICE] if found.estimated else [UNBOUNDED_PRICE] if np.isinf(prices).any() else []
        if every := rows_in_time(found, name):
            notes.append(where_it_binds(algebra.export.transcription.mesh, every, binding))
        known = [None if found.estimated or math.isinf(price) else price for price in prices.tolist()]
        value, price = (_by_key(block.keys, part) for part in (found.values[name].tolist(), known))
        unit = f"{gain} per unit of its bound"
        results[name] = ConstraintResult(value, bool(binding.any()), price, unit, "; ".join(notes) or None)
    return results


def _by_key(keys: Any, values: list[Any]) -> Any:
    return values[0] if keys is None else dict(zip(keys, values, strict=True))


def _binding(found: Candidate, name: str) -> Mask:
    """A solver with a looser tolerance than ours leaves more slack. There it is the multiplier that tells."""
    block, values, sizes = found.algebra.blocks[name], found.values[name], row_sizes(found, name)
    slack = np.minimum(values - block.lower, block.upper - values) / sizes
    stake = np.abs(found.prices[name]) * sizes / found.algebra.money
    return np.asarray(slack <= np.clip(stake, TOLERANCE["integral"], TOLERANCE["pointwise"]))


def _ban_prices(found: Candidate) -> dict[tuple[bool, int], float]:
    """What the first unit of spend would return under each ban, by whether it is a row and by its place."""
    algebra, slopes, bans = found.algebra, found.slopes, found.presolved.bans
    if not bans:
        return {}
    of_rows, of_variables = found.multipliers.copy(), found.bound_multipliers * algebra.dependent
    of_rows[: algebra.equations] = 0.0
    gradients = np.zeros((1 + len(bans), len(found.x)))
    for gradient, ban in zip(gradients[1:], bans, strict=True):
        (of_rows if ban.is_row else of_variables)[ban.place], gradient[ban.columns] = 0.0, np.abs(ban.weights)
    gradients[0] = slopes.gradient - slopes.jacobian.T @ of_rows - of_variables
    gain, *uses = algebra.reduced(slopes, gradients)[0]

    # An effort is released only if all that hold it give way, as the rows of one constraint do together.
    owner = {(not algebra.blocks[name].bounds, p): name for name, places in algebra.places.items() for p in places}
    holders = Counter((owner.get((ban.is_row, ban.place)), effort) for ban in bans for effort in ban.efforts)
    held = Counter(effort for _, effort in holders)
    transcription, prices = algebra.export.transcription, {}
    laws = (transcription.campaign.laws[control] for control in transcription.column)
    steep = {effort for effort, law in zip(algebra.columns.effort, laws, strict=True) if math.isinf(law.first_yield)}
    for ban, use in zip(bans, uses, strict=True):
        name = owner.get((ban.is_row, ban.place))
        returns = [
            math.inf if effort in steep or use[effort] <= 0 else gain[effort] / use[effort] / holders[name, effort]
            for effort in ban.efforts
            if held[effort] == 1 and gain[effort] > 0
        ]
        prices[ban.is_row, ban.place] = float(np.sign(ban.weights[0]) * max(returns, default=0.0))
    return prices


def marginals_of(found: Candidate, breaches: Mapping[str, float]) -> Marginals | None:
    """None if nothing was changed that bears on the plan."""
    algebra, mesh = found.algebra, found.algebra.export.transcription.mesh
    added, touches_inside = found.changes()
    keeps_objective, own = algebra.keeps_objective(), set(algebra.blocks) - set(algebra.built_in)
    fixed = (algebra.bounds.lower == algebra.bounds.upper) & ~algebra.own
    fixed[algebra.columns.effort] &= np.less(*algebra.export.effort_bounds)
    if keeps_objective and not (own or fixed.any()):
        return None
    unchecked = None
    if not keeps_objective:
        unchecked = "the objective was changed"
    elif touches_inside or any(len(ban.efforts) for ban in found.presolved.bans):
        unchecked = "a change acts on the states, the efforts or your own controls, or rules spend out altogether"

    def measure(masses: Array) -> Multiplier:
        return multiplier_of(mesh, masses.reshape(mesh.times.shape))

    spend = [measure(masses) for masses in added.spend.T]
    return Marginals(
        Multiplier(
            mesh.curve(np.stack([each.density.values for each in spend], axis=-1)),
            np.stack([each.atoms for each in spend], axis=-1),
        ),
        measure(added.adoption),
        measure(added.sales),
        unchecked,
        None if keeps_objective else found.objective,
        breaches,
    )
