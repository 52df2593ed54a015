"""One wide block, in g or in f, needs no more epochs than small ones do."""

import numpy as np
from numpy.testing import assert_allclose

import cdframe as cd

LOG_DET = """
/* Gauss-Jordan elimination on the symmetric part of x. */
static double invert(const double *x, int k, double *a) {
    double log_det = 0;
    for (int i = 0; i < k; i++)
        for (int j = 0; j < k; j++) a[i * k + j] = (x[i * k + j] + x[j * k + i]) / 2;
    for (int p = 0; p < k; p++) {
        double *row = a + p * k, pivot = row[p];
        if (!(pivot > 0)) return -INFINITY;
        log_det += log(pivot);
        row[p] = 1;
        for (int j = 0; j < k; j++) row[j] /= pivot;
        for (double *other = a; other < a + k * k; other += k) {
            if (other == row) continue;
            double factor = other[p];
            other[p] = 0;
            for (int j = 0; j < k; j++) other[j] -= factor * row[j];
        }
    }
    return log_det;
}
double value(const double *x, int64_t n, const double *p) {
    double inverse[n];
    return -invert(x, sqrt(n), inverse);
}
void gradient(const double *x, int64_t n, const double *p, double *out) {
    double sign = isfinite(invert(x, sqrt(n), out)) ? -1 : NAN;
    for (int64_t i = 0; i < n; i++) out[i] *= sign;
}
"""


def test_the_graphical_lasso():
    rng, k, weight = np.random.default_rng(2), 25, 0.08
    samples = rng.standard_normal((k, 2)) @ rng.standard_normal((2, 200))
    S = np.corrcoef(samples + rng.standard_normal((k, 200)))
    weights = weight * (1 - np.eye(k))
    problem = cd.Problem(
        f=cd.compile_atom("log_det", LOG_DET, separable=False),
        blocks_f=[0, k * k],
        q=S.ravel(),
        g="abs",
        cg=weights.ravel(),
        x_init=np.eye(k).ravel(),
    )
    result = cd.solve(problem, tol=1e-8, max_epochs=2000)
    precision = (result.x.reshape(k, k) + result.x.reshape(k, k).T) / 2
    slack, support = np.linalg.inv(precision) - S, precision != 0
    assert result.status == "optimal" and (abs(slack) <= weights + 1e-4).all()
    assert_allclose(slack[support], (weights * np.sign(precision))[support], atol=1e-4)


def test_least_squares_on_one_simplex():
    rng = np.random.default_rng(1)
    trends = rng.standard_normal((120, 4)).cumsum(axis=0) @ rng.random((4, 601))
    series = 50 + trends + rng.standard_normal((120, 601))
    A, b = series[:, 1:], series[:, 0]
    problem = cd.Problem(f="square", Af=A, bf=b, g="simplex", blocks=[0, 600])
    result = cd.solve(problem, max_epochs=2000)
    gradient = 2 * A.T @ (A @ result.x - b)
    assert result.status == "optimal"
    assert gradient @ result.x - gradient.min() <= 1e-6 * result.objective  # Frank and Wolfe's gap
