"""A path as it is lived: each episode up to the surprise that ends it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saddlepath.analysis.refine import Answer
from saddlepath.analysis.reported import Reported
from saddlepath.discretize import evaluate
from saddlepath.discretize.mesh import FIXED, FLOATING, Mesh
from saddlepath.discretize.paths import Paths
from saddlepath.discretize.problem import Problem

# Among the values of an episode: the objective as declared, before the past was put into it.
AS_DECLARED = "(objective)"


def _cut_at(episode: Answer, until: float, degree: int) -> Mesh:
    mesh = episode.paths.mesh.with_degree(degree)
    if until > mesh.end:
        mesh = mesh.extended(until, 1 / max(np.abs(episode.problem.rates).max(initial=0), 1e-9))
    edges = np.append(mesh.edges[mesh.edges < until - 1e-9 * (until - mesh.start)], until)
    return Mesh(edges, np.diff(edges), degree, mesh.ties[: len(edges)], mesh.arcs[: len(edges) - 1])


def integrals_until(
    episode: Answer, problem: Problem, until: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each integral over an episode up to a date, and its discount factor there."""
    if until == problem.start:
        return np.zeros(len(problem.rates)), np.ones(len(problem.rates))
    mesh = _cut_at(episode, until, episode.paths.mesh.degree)
    parts = np.clip(np.ceil(mesh.widths * np.abs(problem.rates).max(initial=0) / 2), 1, 100)
    mesh = mesh.cut({i: np.linspace(0, 1, int(n) + 1)[1:-1] for i, n in enumerate(parts)})
    flows = evaluate.flows(problem.equations)(
        *evaluate.instants(problem, episode.paths, mesh.dates, mesh.middles)
    )
    body = mesh.weights @ (flows * np.exp(-np.outer(mesh.dates - mesh.start, problem.rates)))
    return body, np.exp(-problem.rates * (until - mesh.start))


def lived_integrals(episodes: Sequence[Answer], problems: Sequence[Problem]) -> np.ndarray:
    """Each integral of these problems, one an episode, along the whole path."""
    total, weight = np.zeros(len(problems[0].rates)), np.ones(len(problems[0].rates))
    for episode, problem, later in zip(episodes, problems, episodes[1:], strict=False):
        body, factor = integrals_until(episode, problem, later.problem.start)
        total, weight = total + weight * body, weight * factor
    return total + weight * sum(evaluate.integrals(problems[-1], episodes[-1].paths))


def joined(episodes: list[Answer], problem: Problem) -> Answer:
    """The episodes as one answer, as yet without its numbers."""
    last, degree = episodes[-1], max(episode.paths.mesh.degree for episode in episodes)
    meshes = [
        _cut_at(e, later.problem.start, degree)
        for e, later in zip(episodes, episodes[1:], strict=False)
    ]
    meshes.append(last.paths.mesh.with_degree(degree))
    ties = np.concatenate([mesh.ties[:-1] for mesh in meshes])
    whole = Mesh(
        np.append(np.concatenate([mesh.edges[:-1] for mesh in meshes]), meshes[-1].end),
        np.concatenate([mesh.widths for mesh in meshes]),
        degree,
        np.append(np.where(ties == FLOATING, FLOATING, FIXED), FIXED),
        np.zeros(len(ties), dtype=int),
    )

    def glued(parts: list[Paths]) -> Paths:
        final = parts[-1]
        values = [
            part.only(final.names).on(mesh).with_trend(final.growth, final.drift).values
            * np.exp(-final.growth * (mesh.start - whole.start))
            for part, mesh in zip(parts, meshes, strict=True)
        ]
        return replace(final, mesh=whole, values=np.concatenate(values))

    paths, shown = glued([e.paths for e in episodes]), glued([e.shown.paths for e in episodes])
    notes = tuple(
        dict.fromkeys(
            n for e in episodes for n in (*e.problem.notes, *e.notes) if n not in problem.notes
        )
    )
    error = math.fsum(episode.error for episode in episodes)
    return Answer(
        problem,
        None,
        paths,
        Reported(shown, shown.sizes, last.shown.tails),
        None,
        {},
        error,
        notes,
        tuple(episodes),
    )
