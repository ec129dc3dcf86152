"""Solutions as versioned JSON. Reading one runs no code."""

from __future__ import annotations

import json
import math
import os
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from saddlepath.analysis.solution import Arc, Solution
from saddlepath.analysis.steady_state import SteadyState
from saddlepath.discretize.mesh import FIXED, FLOATING, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.errors import ModelError

FORMAT = 1
_KIND = "saddlepath solution"


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write the whole file or leave the old one."""
    text = json.dumps(
        _strict({"kind": _KIND, "format": FORMAT, **_record(solution)}), allow_nan=False
    )
    target = Path(path)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            draft = Path(folder, "draft")
            draft.write_text(text, encoding="utf-8")
            draft.replace(target)
    except OSError as error:
        raise ModelError(f"Cannot write {target}: {error.strerror}.") from error


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote."""
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ModelError(f"{path} is not a saved solution, or is cut short: {error}") from error
    if not isinstance(record, dict) or record.get("kind") != _KIND:
        raise ModelError(f"{path} is not a saved solution.")
    if record.get("format") != FORMAT:
        raise ModelError(
            f"{path} has format {record.get('format')}, and this version reads format {FORMAT}. "
            "Upgrade saddlepath."
        )
    try:
        return _solution(record)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ModelError(f"{path} is damaged: {type(error).__name__}: {error}") from error


def _strict(value: Any) -> Any:
    """JSON has no infinity, so it is written as text, which float() reads back."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _strict(value.tolist())
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return str(float(value)) if isinstance(value, float) and not math.isfinite(value) else value


_PLAIN = ("names", "stocks", "objective", "solver", "descriptions", "notes")


def _record(solution: Solution) -> dict[str, Any]:
    paths, steady = solution._paths, solution.steady_state
    return {
        **{
            key: getattr(solution, key) for key in (*_PLAIN, "values", "parameters", "end", "error")
        },
        "arcs": [asdict(arc) for arc in solution.arcs],
        "steady_state": steady
        and vars(steady) | {"roots": np.column_stack([steady.roots.real, steady.roots.imag])},
        "alternatives": [_record(other) for other in solution.alternatives],
        "edges": paths.mesh.edges,
        "breaks": paths.mesh.edges[paths.mesh.ties != FLOATING],
        "widths": paths.mesh.widths,
        "degree": paths.mesh.degree,
        "paths": {
            name: {
                "growth": paths.growth[i],
                "drift": paths.drift[i],
                "tail": solution._tails.get(name),
                "values": paths.values[:, :, i],
            }
            for i, name in enumerate(paths.names)
        },
    }


def _floats(given: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in given.items()}


def _solution(record: dict[str, Any]) -> Solution:
    edges, widths = np.array(record["edges"], float), np.array(record["widths"], float)
    mesh = Mesh(
        edges,
        widths,
        int(record["degree"]),
        np.where(np.isin(edges, record["breaks"]), FIXED, FLOATING),
        np.zeros(len(widths), int),
    )
    stored = record["paths"]
    values, growth, drift = (
        np.array([p[key] for p in stored.values()], float) for key in ("values", "growth", "drift")
    )
    if values.shape[1:] != (len(edges) - 1, mesh.degree + 1) or not set(record["names"]) <= set(
        stored
    ):
        raise ValueError("the paths do not fit the mesh and the names")
    lists = [record[key] for key in ("names", "stocks", "notes")]
    if not all(isinstance(part, list) for part in lists) or not isinstance(
        record["objective"], float | int | None
    ):
        raise ValueError("a field has the wrong type")
    if len(widths) != len(edges) - 1 or (np.diff(edges) < 0).any() or not (widths > 0).all():
        raise ValueError("the edges and widths make no mesh")
    if any(f"costate of {stock}" not in stored for stock in record["stocks"]):
        raise ValueError("a costate is missing")
    steady = record["steady_state"]
    return Solution(
        _paths=Paths(mesh, list(stored), values.transpose(1, 2, 0), growth, drift),
        _tails={
            name: (float(p["tail"][0]), float(p["tail"][1]))
            for name, p in stored.items()
            if p["tail"]
        },
        **{key: record[key] for key in _PLAIN},
        values=_floats(record["values"]),
        parameters=_floats(record["parameters"]),
        end=float(record["end"]),
        error=float(record["error"]),
        arcs=[
            Arc(float(a["start"]), float(a["end"]), tuple(a["binding"]), tuple(a["singular"]))
            for a in record["arcs"]
        ],
        steady_state=steady
        and SteadyState(
            _floats(steady["values"]),
            _floats(steady["costates"]),
            _floats(steady["growth"]),
            np.array([complex(*root) for root in steady["roots"]], dtype=complex),
            steady["verdict"],
            tuple(steady["binding"]),
            steady["continuum"],
        ),
        alternatives=[_solution(other) for other in record["alternatives"]],
    )
