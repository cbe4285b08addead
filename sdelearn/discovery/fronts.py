"""The law from the raw samples' weak form, for shocks and kinks that no expansion resolves."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from sdelearn.discovery.ansatz import SearchScope
from sdelearn.discovery.score import COARSE, NEARLY_RIGHT
from sdelearn.discovery.weak.raw import RawSearch
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import BOTH, LOWER, UPPER, BoundaryCondition, finite_ends
from sdelearn.dynamics.equation.estimates import confounded
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.noise import Noise
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.forecasts import Forecasts
from sdelearn.estimation.output_error import OutputError


def across_fronts(scope: SearchScope) -> tuple[EquationDynamics, Encoder] | None:
    """The law from the raw weak form, with its encoder; None if it misses much of the change.

    The frames are fixed, since a moving one cannot follow the fronts.

    The raw weak form is blind to the ends, so forecasts tell a period from walls.
    """
    others, first = scope.others(), scope.first
    moving = any(basis.scales for basis in first.encoder.space.bases)
    raw = scope.raw_search(next(others, first)) if moving else scope.raw
    if raw.unexplained > COARSE or (moving and not (raw.shows_fronts or raw.hides_fronts)):
        return None
    law, encoder = _law(scope, raw)
    ring = law.space.dimensions == 1 and law.space.bases[0].periodic and not law.viscosity
    error = _forecast_error(law, raw.encoded) if ring else 0.0
    walled = next(others, None) if error > NEARLY_RIGHT else None
    if walled and (raw := scope.raw_search(walled)).unexplained <= COARSE:
        other = _law(scope, raw)
        if _forecast_error(other[0], raw.encoded) < error / 3:
            return other
    return law, encoder


def _forecast_error(law: EquationDynamics, encoded: EncodedData) -> float:
    try:
        return OutputError.of(Forecasts(encoded.in_terms_of(law)), law).unexplained
    except DivergenceError:
        return math.inf


def _law(scope: SearchScope, raw: RawSearch) -> tuple[EquationDynamics, Encoder]:
    """The raw weak form's law as a dynamics, with its verdict and uncertainty, and its encoder."""
    equations, encoded = raw.equations, raw.encoded
    known = scope.known.of_second_order() if raw.is_of_second_order else scope.known
    options = replace(scope.options, known="0", terms="none")
    ansatz = SearchScope(encoded, (), known, options, scope.any_order).ansatz(
        encoded, known, raw.levels
    )
    terms = raw.terms(known.names)
    dynamics = ansatz.assembly.of_terms(terms, ())
    steepens = any(len(flux.fields) > 1 and any(flux.orders) for e in equations for flux in e.terms)
    if steepens and not encoded.fixes_states:
        dynamics.viscosity = _speed(encoded)
        dynamics.conditions += _held_slopes(dynamics)
    scales = np.array([one.scale for one in terms])
    covariance = block_diag(*(one.covariance for one in equations)) / np.outer(scales, scales)
    loose = confounded(dynamics.law, dynamics.constants.tolist(), covariance)
    # Where noise could hide much of the change, it could hide a term.
    doubtful = bool(loose) or not all(e.settled and e.hidden < NEARLY_RIGHT for e in equations)
    dynamics.verdict = Verdict.of(
        raw.unexplained, only_noise=True, converged=True, doubtful=doubtful, by_weak_form=True
    )
    sizes = zip(raw.forms[0].noise, encoded.units.fields, strict=True)
    noise = Noise(tuple(((size / unit.amplitude) ** 2, 0.0, 1.0, 0.0) for size, unit in sizes))
    smoothed = float((encoded.misfits.max() ** 2 - encoded.misfits.min() ** 2).sqrt())
    rows = tuple(map(tuple, covariance.tolist()))
    dynamics.uncertainty = Uncertainty(noise, max(raw.unexplained, smoothed), rows)
    return dynamics, ansatz.encoded.encoder


def _held_slopes(dynamics: EquationDynamics) -> tuple[BoundaryCondition, ...]:
    """A condition on the slope at each end that has none, since ripples could enter there."""
    held = {
        (c.field, c.axis, end)
        for c in dynamics.conditions
        for end in (LOWER, UPPER)
        if c.end in (end, BOTH)
    }
    return tuple(
        BoundaryCondition(field, axis, end, 1)
        for field in range(len(dynamics.visible_units.fields))
        for axis, basis in enumerate(dynamics.space.bases)
        for end in finite_ends(basis)
        if (field, axis, end) not in held
    )


def _speed(encoded: EncodedData) -> float:
    """The speed of the fronts in inner units, from differences over many times to lower noise."""
    record, space = encoded.records[0], encoded.encoder.space
    values = space.decode(encoded.starts()[: len(record.times)], record.samples.points)
    stride = math.ceil(len(values) / 16)
    change = values[::stride].diff(dim=0).abs().mean() / record.times[::stride].diff().mean()
    slopes = [values.diff(dim=a).abs().mean() / step for a, step in enumerate(record.steps, 2)]
    return float(change / (sum(slopes) + 1e-300))
