"""A Kalman smoother that ties a count of charge to its anchors.

Its state is the SOC, the model's capacity over the true one, and the drift that an offset of the current causes. It
steps from node to node, and the count fills in between them. The backward pass is that of Bryson and Frazier, which
also shows how far each gap and each anchor departs from the rest.

An error that all anchors share, such as the OCV's, is not estimated: with many anchors, the smoother would bend the OCV
to explain the noise. Each such error goes through the smoother beside the anchors, and its effect adds to the variance.
"""

from typing import NamedTuple

import numpy as np

SOC, SCALE, DRIFT = 0, 1, 2
"""The indices in the state. The drift is the current's offset, as a C-rate of the model's capacity."""
SCALES = (0.3, 5.0)
"""The model's capacity is taken to be between these multiples of the true one."""
_ITERATIONS, _SETTLED = 8, 1e-3
"""The iterations end when the scale changes by less than this share."""


class Course(NamedTuple):
    """What happens between each node and the next."""

    taken: np.ndarray
    """The charge that is logged as taken out, over the model's capacity."""
    hours: np.ndarray
    """The time in which a current is logged."""
    variances: np.ndarray
    """Indexed [interval, state]: what each state gains by chance."""


class Observations(NamedTuple):
    node: np.ndarray
    """They are sorted."""
    soc: np.ndarray
    variance: np.ndarray
    shared: np.ndarray
    """Indexed [anchor, cause]: its error for one deviation of each cause that all anchors share."""


class Smoothed(NamedTuple):
    mean: np.ndarray
    """Indexed [node, state]."""
    variance: np.ndarray
    gap_scores: np.ndarray
    """For each interval, the change of SOC that the count lacks, in its own standard deviations."""
    anchor_scores: np.ndarray
    """For each anchor, its difference from what all the others say, in its own standard deviations."""


def smooth(course: Course, seen: Observations, first_mean: np.ndarray, first_std: np.ndarray) -> Smoothed:
    """The logged charge has errors, and a fit that took it as exact would shrink them by finding a huge capacity.

    So the scale acts on the charge that is estimated to have flowed, and the two are found in turn.
    """
    scale = np.full(len(course.taken), first_mean[SCALE])
    found = _smooth_once(course, seen, first_mean, first_std, scale, flowed=np.zeros(len(scale)))
    for _ in range(_ITERATIONS):
        flowed = -np.diff(found.mean[:, SOC]) / scale
        found = _smooth_once(course, seen, first_mean, first_std, scale, flowed)
        scale, before = found.mean[:-1, SCALE].clip(*SCALES), scale
        if np.allclose(scale, before, rtol=_SETTLED):
            break
    return found


def _smooth_once(
    course: Course,
    seen: Observations,
    first_mean: np.ndarray,
    first_std: np.ndarray,
    scale: np.ndarray,
    flowed: np.ndarray,
) -> Smoothed:
    """The count is linearised at this `scale`, and at this true charge in each interval."""
    nodes = len(course.taken) + 1
    transitions = np.tile(np.eye(3), (nodes - 1, 1, 1))
    transitions[:, SOC, SCALE], transitions[:, SOC, DRIFT] = -flowed, scale * course.hours
    inputs = scale * (flowed - course.taken)
    variances = course.variances * scale[:, None] ** [2, 4, 0]  # They are given for the model's capacity.
    bounds = np.searchsorted(seen.node, np.arange(nodes + 1))

    # The first column of `values` and of `means` is for the anchors. Each further one is for a shared error.
    values = np.column_stack([seen.soc, seen.shared])
    means = np.column_stack([first_mean, np.zeros((3, seen.shared.shape[1]))])
    covariance = np.diag(first_std**2)
    predicted, updates = [], []
    for node in range(nodes):
        predicted.append((means, covariance))
        for at in range(bounds[node], bounds[node + 1]):
            variance = covariance[SOC, SOC] + seen.variance[at]
            gain, innovations = covariance[SOC] / variance, values[at] - means[SOC]
            means, covariance = means + np.outer(gain, innovations), covariance - np.outer(gain, covariance[SOC])
            updates.append((gain, innovations, variance))
        if node < nodes - 1:
            means = transitions[node] @ means
            means[SOC, 0] += inputs[node]
            covariance = transitions[node] @ covariance @ transitions[node].T + np.diag(variances[node])

    found = Smoothed(np.zeros((nodes, 3)), np.zeros((nodes, 3)), np.zeros(nodes - 1), np.zeros(len(seen.soc)))
    pull, information, row = np.zeros_like(means), np.zeros((3, 3)), np.eye(3)[SOC]
    for node in reversed(range(nodes)):
        for at in reversed(range(bounds[node], bounds[node + 1])):
            gain, innovations, variance = updates[at]
            surprises = innovations / variance - gain @ pull
            found.anchor_scores[at] = surprises[0] / np.sqrt(1 / variance + gain @ information @ gain)
            kept = np.eye(3) - np.outer(gain, row)
            pull = pull + np.outer(row, surprises)
            information = np.outer(row, row) / variance + kept.T @ information @ kept
        means, covariance = predicted[node]
        means = means + covariance @ pull
        found.mean[node] = means[:, 0]
        found.variance[node] = np.diag(covariance - covariance @ information @ covariance)
        found.variance[node] += np.sum(means[:, 1:] ** 2, axis=1)
        if node:
            found.gap_scores[node - 1] = pull[SOC, 0] / np.sqrt(max(information[SOC, SOC], 1e-12))
            back = transitions[node - 1].T
            pull, information = back @ pull, back @ information @ back.T
    return found
