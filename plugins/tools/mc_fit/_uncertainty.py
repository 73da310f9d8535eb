"""Standard errors from the observed information, and the unknowns that it leaves open."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from mc.space import Vector
from mc_fit._search import Point, Search

_STEP = 1e-4  # relative, for central differences, whose error is about its square
_FLAT = 1e-7  # of the information that there would be if nothing were hidden
_SINGULAR = 1e-5  # an eigenvalue of the scaled information that counts as 0; chosen by trial
_INVOLVED = 1e-3  # the share of an unknown in a flat direction that counts; chosen by trial


def covariance(search: Search, point: Point) -> tuple[Vector, list[list[int]]]:
    """Return the covariance, with infinite variances for the unknowns that are left open; and those, in groups."""
    assert point.counts
    information = _information(search, point)
    complete = point.family.information(point.theta, point.process, point.counts)
    curved = information.diagonal() > _FLAT * complete + 1e-12 * search.evidence.amount
    groups, kept = [[int(index)] for index in np.flatnonzero(~curved)], np.flatnonzero(curved)
    matrix = np.diag(np.full(len(point.theta), math.inf))
    if len(kept):
        scale = np.sqrt(information.diagonal()[kept])
        values, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] / np.outer(scale, scale))
        null = values < _SINGULAR
        linked = np.abs(vectors[:, null] @ vectors[:, null].T) > _INVOLVED
        roots = vectors[:, ~null] / np.sqrt(values[~null]) * (np.exp(point.theta[kept]) / scale)[:, None]
        matrix[np.ix_(kept, kept)] = np.where(np.diag(linked.diagonal()), math.inf, roots @ roots.T)
        labels = np.where(linked.diagonal(), connected_components(linked)[1], -1)
        groups += [kept[labels == label].tolist() for label in np.unique(labels[labels >= 0])]
    return matrix, sorted(groups)


def _information(search: Search, point: Point) -> Vector:
    """Return −v_i v_j ∂²loglik / ∂v_i ∂v_j, by central differences of the gradient."""
    rows = []
    for direction in np.eye(len(point.theta)):
        ends = []
        for step in (-_STEP, _STEP):
            near = search.at(point.family, point.theta + np.log1p(step * direction), search.evidence)
            near, step = (near, step) if near.counts else (point, 0.0)
            assert near.counts
            ends.append((step, near.family.gradient(near.theta, near.process, near.counts) / (1 + step * direction)))
        (left, before), (right, after) = ends
        rows.append((before - after) / ((right - left) or 1))
    return (np.array(rows) + np.transpose(rows)) / 2
