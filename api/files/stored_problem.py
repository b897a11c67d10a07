"""A problem inside plan.json: its scenario, with the content of its files, bar a large graph's."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bassopt.files import sources
from bassopt.files.packing import pack, unpack
from bassopt.files.scenario import problem_of
from bassopt.files.scenario_text import draws_keys, path_text, plain_tables, table_keys
from bassopt.files.text import PathLike, as_path, is_file
from bassopt.formulations.errors import InputError
from bassopt.formulations.problem import (
    Control,
    Equations,
    Final,
    Graph,
    Integral,
    PastRates,
    Pointwise,
    Problem,
    State,
)
from bassopt.formulations.problem.ties import Ties
from bassopt.results.unsaved import Unsaved

MAX_INLINE_TIES = 10_000

_CUSTOM = {kind.on: kind for kind in (Integral, Pointwise, Final)}
_FUNCTIONS = ("rates", "reward", "salvage")


def problem_record(problem: Problem, folder: PathLike | None) -> tuple[dict[str, Any], dict[str, str]]:
    """The record of a problem, and the paths of the files that it came from."""
    record: dict[str, Any] = {"scenario": tomli_w.dumps(plain_tables(problem))}
    files = {}
    if isinstance(graph := problem.network, Graph):
        named = {"graph": getattr(graph, "file", None), "labels": getattr(graph.segments, "file", None)}
        files = {key: path_text(path, folder) for key, path in named.items() if path}
        record["graph"] = _graph_record(graph, inline="graph" not in files or graph.edges <= MAX_INLINE_TIES)
    if problem.seeding:
        record["seeds"] = problem.seeds
    if problem.history:
        record["history"] = [problem.history.elapsed, pack(problem.history.schedule)]
        record["seeded"] = problem.seeded
    if problem.draws is not None:
        record["draws"] = list(draws_keys(problem.draws).items())
    record["functions"] = [
        [place, constraint.on, pack(table_keys(constraint, "function"))]
        for place, constraint in enumerate(problem.constraints)
        if constraint.on in _CUSTOM
    ]
    if problem.own_parts:
        record["additions"] = _additions_record(problem)
    if _is_campaign(problem):
        record["campaign"] = True
    return record, files


def _is_campaign(problem: Problem) -> bool:
    """Whether it has any key or value that came with named channels. Its dates have become numbers by now."""
    market, past = problem.market, problem.history and problem.history.schedule
    repeats = any(getattr(constraint, "every", None) for constraint in problem.constraints)
    is_dated = isinstance(problem.promotion.periods, str | tuple)
    runs_on = past is not None and getattr(problem.network, "adopters", None)
    keys = (runs_on, problem.campaign_parts, problem.currency, market.churn, market.active)
    return any(keys) or repeats or is_dated or isinstance(past, PastRates)


def problem_from(record: Mapping[str, Any], files: Mapping[str, Any], folder: Path) -> Problem:
    paths = {key: (folder / as_path(path, f"files.{key}")).absolute() for key, path in files.items()}
    graph = _graph_from(record["graph"], paths) if "graph" in record else None
    graph = graph and graph.with_seeds(record.get("seeds", ()))
    scenario = tomllib.loads(record["scenario"])
    # Beside named adopters, the share adopted is valid only together with the history.
    adopted = scenario["market"].pop("adopted", 0.0)
    problem = problem_of(scenario, folder, graph)
    constraints = list(problem.constraints)
    for place, on, packed in record["functions"]:
        keys = unpack(packed)
        constraints.insert(place, _CUSTOM[on](function=Unsaved(f'the constraint "{keys["name"]}"'), **keys))
    history, seeded = record.get("history"), record.get("seeded", 0.0)
    return problem.replace(
        market=problem.market.replace(adopted=adopted),
        constraints=constraints,
        history=sources.History(history[0], schedule=unpack(history[1]), seeded=seeded) if history else None,
        draws=dict(record["draws"]) if "draws" in record else None,
        **(_additions_from(record["additions"]) if "additions" in record else {}),
    )


def _additions_record(problem: Problem) -> dict[str, Any]:
    """All of a user's own parts but their functions."""
    record: dict[str, Any] = {
        "controls": [table_keys(control) for control in problem.controls],
        "states": [table_keys(state, "rate") for state in problem.states],
        "functions": [key for key in _FUNCTIONS if getattr(problem, key)],
    }
    if isinstance(problem.network, Equations):
        record["equations"] = table_keys(problem.network, "rhs", "adoption")
    return record


def _additions_from(record: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "controls": [Control(**keys) for keys in record["controls"]],
        "states": [State(rate=Unsaved(f'the rate of state "{keys["name"]}"'), **keys) for keys in record["states"]],
        **{key: Unsaved(f"the {key}") for key in _FUNCTIONS if key in record["functions"]},
    }
    if "equations" in record:
        lost = Unsaved("the network's Equations")
        fields["network"] = Equations(rhs=lost, adoption=lost, **record["equations"])
    return fields


def _digest(ties: Ties) -> str:
    """A hash of the graph as it was read, which the file's line ends and compression don't change."""
    digest = hashlib.sha256(json.dumps([ties.names, ties.directed]).encode())
    for array in (ties.source.astype("<i8"), ties.target.astype("<i8"), ties.weight.astype("<f8")):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _graph_record(graph: Graph, *, inline: bool) -> dict[str, Any]:
    ties: Ties = graph.ties.as_read
    record: dict[str, Any] = {"keys": table_keys(graph, "file", "segments"), "sha256": _digest(ties)}
    if getattr(graph, "keep_isolates", False):
        record["isolates"] = graph.names[len(ties.names) :]
    if graph.labels is not None:
        segments, index = graph.label_index
        attribute = graph.segments if isinstance(graph.segments, str) else None
        note = getattr(graph.segments, "note", "")
        record["labels"] = {"segments": segments, "index": index.tolist(), "attribute": attribute, "note": note}
    if inline:
        arrays = {key: getattr(ties, key).tolist() for key in ("source", "target", "weight")}
        record["ties"] = {"names": ties.names, **arrays, "directed": ties.directed, "notes": ties.notes}
    return record


def _graph_from(record: Mapping[str, Any], paths: Mapping[str, Path]) -> Graph:
    from bassopt.files.graphs.labels import Labels

    keys, labels = dict(record["keys"]), record.get("labels")
    # An adopter may be one of the isolates, which come with the labels.
    later = {key: keys.pop(key) for key in ("keep_isolates", "adopters") if key in keys and "isolates" in record}
    named = [labels["segments"][int(i)] for i in labels["index"]] if labels else []
    if "ties" in record:
        attributes = {labels["attribute"]: named} if labels and labels["attribute"] else {}
        graph = sources.Graph(_ties_from(record["ties"], attributes, paths.get("graph"), keys), **keys)
    else:
        graph = _graph_in_file(paths.get("graph"), keys, record["sha256"])
    if not labels:
        return graph
    if [str(label) for label in graph.ties.attributes.get(labels["attribute"], ())] == named:
        return graph.replace(segments=labels["attribute"])
    segments = dict(zip((*graph.names, *record.get("isolates", ())), named, strict=True))
    segments = Labels(segments, paths["labels"], labels["note"]) if "labels" in paths else segments
    return graph.replace(segments=segments, **later)


def _ties_from(held: Mapping[str, Any], attributes: Mapping[str, Any], file: Path | None, keys: Any) -> Ties:
    from bassopt.files.graphs.listing import FileTies, Request

    source, target = (np.array(held[key], dtype=np.int64) for key in ("source", "target"))
    reading: dict[str, Any] = {key: unpack(keys.get(key)) for key in sources.READING_KEYS}
    request = Request(file, **reading) if file else None
    weight, notes = np.array(held["weight"], dtype=float), tuple(held["notes"])
    ties = Ties(tuple(held["names"]), source, target, weight, held["directed"], attributes, notes)
    return FileTies(**vars(ties), request=request) if request else ties


def _graph_in_file(file: Path | None, keys: Mapping[str, Any], digest: str) -> sources.Graph:
    way_out = 'Put the plan\'s graph there, or its new path under "files" in the plan.'
    if file is None or not is_file(file):
        raise InputError(f"its graph is too large to be stored in it, and {file} is missing. {way_out}")
    failure = InputError(f"the graph in {file} has changed since the plan was made. {way_out}")
    # The release that saved the plan may have passed over what this one heeds, such as the columns' names.
    earlier: list[dict[str, Any]] = [{"columns": (1, 2)}, {"columns": (2, 3)}, {"directed": False}, {"name": "all"}]
    for reading in ({}, *earlier, {"weight": False}, {"encoding": "cp1252"}):
        try:
            graph = sources.Graph(file=file, **{**keys, **reading})
        except InputError as error:
            failure = failure if reading else error
            continue
        if _digest(graph.ties) == digest:
            return graph
    raise failure
