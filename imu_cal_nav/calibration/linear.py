"""Weighted least squares for three axes with one design matrix, under errors of unknown size.

Besides the noise seen within each hold, there are errors that only show between holds: bias that
drifts, or a fixture that is not square. Their size and correlation time are not known, so the
fit is averaged over a grid of both, weighted by the restricted likelihood.
"""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import Floats

_SIZES = 30
_CORRELATION_STEPS = (1.0, 3.0, 10.0, 30.0)  # in typical times from one hold to the next


@dataclass(frozen=True, eq=False)
class LinearFit:
    """values ≈ design @ coefficients.T + drift."""

    coefficients: Floats  # (3, p)
    covariance: Floats  # (3, p, p)
    drift: Floats  # (n, 3), the part of the residuals that is not noise
    left_out: Floats  # (n, 3), each row's residual in a fit without it; NaN if it is needed
    variance_factor: float  # of the weights from within the holds; NaN without redundancy

    @property
    def std(self) -> Floats:
        """The standard deviations of the coefficients."""
        return np.sqrt(np.einsum("aii->ai", self.covariance))


def fit_linear(
    design: Floats,
    values: Floats,
    variance: Floats,
    time: Floats | None = None,
    exposure: Floats | None = None,
) -> LinearFit:
    """Fit. The unknown error correlates over `time`, if given, and grows with `exposure`."""
    scale = np.abs(design).max(axis=0)
    design = design / scale
    plain = np.linalg.lstsq(design, values, rcond=None)[0].T
    rest = values - design @ plain.T
    exposure = np.ones_like(values) if exposure is None else exposure
    freedom = rest.size - plain.size
    noise = np.sqrt(np.median(variance))
    sizes = np.geomspace(noise / 10, max(10 * np.abs(rest).max(), noise), _SIZES if freedom else 1)
    trials = [
        [
            _axis(design, rest[:, i], variance[:, i], kernel * np.outer(row, row), sizes)
            for i, row in enumerate(exposure.T)
        ]
        for kernel in _kernels(len(values), time)
    ]
    # Each of these is indexed by kernel, axis and size.
    likelihood, steps, covariances, drifts, squares = (
        np.array([[axis[k] for axis in trial] for trial in trials]) for k in range(5)
    )
    total = likelihood.sum(axis=1)
    weight = np.exp(total - total.max())
    weight /= weight.sum()
    step = np.einsum("ks,kasp->ap", weight, steps)
    apart = steps - step[:, None]
    covariance = np.einsum(
        "ks,kaspq->apq", weight, covariances + apart[..., None] * apart[..., None, :]
    )
    spread = variance + (weight.sum(axis=0) @ sizes**2) * exposure**2
    return LinearFit(
        coefficients=(plain + step) / scale,
        covariance=covariance / np.outer(scale, scale),
        drift=np.einsum("ks,kasn->na", weight, drifts),
        left_out=np.column_stack(
            [_left_out(design, *pair) for pair in zip(rest.T, spread.T, strict=True)]
        ),
        variance_factor=float(squares[0, :, 0].sum() / freedom) if freedom else np.nan,
    )


def solver(design: Floats) -> Floats:
    """Return the matrix that takes values to their plain least-squares coefficients."""
    size = np.maximum(np.abs(design).max(axis=0), 1e-300)  # powers of temperature differ widely
    return np.linalg.pinv(design / size, rcond=np.finfo(float).eps * len(design)) / size[:, None]


def is_determined(design: Floats) -> bool:
    """Tell whether every column of a design matrix stands clear of the others."""
    lengths = np.linalg.norm(design, axis=0)
    if len(design) < design.shape[1] or not lengths.all():
        return False
    return bool(np.linalg.svd(design / lengths, compute_uv=False)[-1] > 0.1)


def _kernels(count: int, time: Floats | None) -> list[Floats]:
    if time is None or count < 2:
        return [np.eye(count)]
    apart = np.abs(time[:, None] - time) / np.median(np.diff(np.sort(time)))
    return [np.eye(count), *(np.exp(-apart / steps) for steps in _CORRELATION_STEPS)]


def _axis(
    design: Floats, values: Floats, variance: Floats, kernel: Floats, sizes: Floats
) -> tuple[Floats, ...]:
    """Solve for every size at once, in the basis where noise and kernel are both diagonal."""
    std = np.sqrt(variance)
    strength, basis = np.linalg.eigh(kernel / np.outer(std, std))
    a, y = basis.T @ (design / std[:, None]), basis.T @ (values / std)
    weight = 1 / (1 + np.outer(sizes**2, np.maximum(strength, 0)))
    normal = np.einsum("sn,np,nq->spq", weight, a, a)
    covariance = np.linalg.pinv(normal, hermitian=True)
    step = np.einsum("spq,sq->sp", covariance, (weight * y) @ a)
    residual = y - step @ a.T
    squares = (weight * residual**2).sum(axis=1)
    likelihood = (np.log(weight).sum(axis=1) - np.linalg.slogdet(normal)[1] - squares) / 2
    return likelihood, step, covariance, ((1 - weight) * residual) @ basis.T * std, squares


def _left_out(design: Floats, values: Floats, variance: Floats) -> Floats:
    std = np.sqrt(variance)
    basis = np.linalg.qr(design / std[:, None])[0]
    free = 1 - (basis**2).sum(axis=1)
    residual = values - std * (basis @ (basis.T @ (values / std)))
    return residual / np.where(free > 1e-12, free, np.nan)
