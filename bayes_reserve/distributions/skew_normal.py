"""The multivariate skew normal of Pigeon and Denuit (2014), as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.op import RandomVariable

from bayes_reserve.distributions.maths import ARRAYS, LOG_ROOT_2PI, TENSORS


def standard_moments(xp: Any, shape: Any) -> tuple[Any, Any]:
    """The mean and variance of a skew normal with location zero and scale one."""
    mean = np.sqrt(2 / np.pi) * shape / xp.sqrt(1 + shape**2)
    return mean, 1 - mean**2


def standard_log_density(xp: Any, z: Any, shape: Any) -> Any:
    r"""The log of :math:`2 \phi(z) \Phi(\Delta z)`, where :math:`\Delta` is the shape."""
    return np.log(2) - LOG_ROOT_2PI - z**2 / 2 + xp.log_ndtr(shape * z)


def _of_present(scale: Any, present: Any) -> Any:
    """The sub-matrix, with rows and columns of the identity in place of those left out.

    Its Cholesky factor is that of the sub-matrix, padded in the same way.
    """
    identity = (pt if isinstance(scale, pt.TensorVariable) else np).eye(scale.shape[-1])
    both = present[..., :, None] * present[..., None, :]
    return scale * both + identity * (1 - both)


class _Draws(RandomVariable):
    name = "multivariate_skew_normal"
    signature = "(n),(n,n),(n),(n)->(n)"
    dtype = "floatX"
    _print_name = ("MSN", "\\operatorname{MSN}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, mu: Any, scale: Any, alpha: Any, present: Any, size: Any
    ) -> Any:
        factor = np.linalg.cholesky(_of_present(scale, present))
        shape = np.broadcast_shapes((*(size or ()), 1), mu.shape, alpha.shape, factor.shape[:-1])
        folded, plain = rng.standard_normal((2, *shape))
        z = (alpha * np.abs(folded) + plain) / np.sqrt(1 + alpha**2)
        return (mu + (factor @ z[..., None])[..., 0]) * present


class MultivariateSkewNormal(pm.Continuous):
    r"""The multivariate skew normal of Pigeon and Denuit (2014), for use in any PyMC model.

    It is the distribution of :math:`\mu + L z`, where :math:`L` is the Cholesky factor of the scale
    matrix and the :math:`z_j` are independent skew normals. It is not Azzalini's distribution of
    that name. Like any PyMC distribution it takes a name first, and options such as ``observed``.

    Parameters
    ----------
    mu : tensor_like of float
        The locations, which are not the means.
    scale : tensor_like of float
        The positive definite scale matrix, which is not the covariance.
    alpha : tensor_like of float
        The shapes. Zeros give the multivariate normal.
    present : tensor_like of bool, optional
        Which elements each vector has, for sub-vectors of differing length. A sub-vector uses the
        Cholesky factor of its sub-matrix. Other elements are drawn as zero, and their values do
        not count.

    See Also
    --------
    LinkRatios : The reserving model that uses this distribution.

    Notes
    -----
    The density is the paper's equation (2.5):

    .. math:: f(x) = \frac{2^n}{\det L} \prod_{j=1}^n \phi(z_j) \Phi(\alpha_j z_j),
        \qquad z = L^{-1} (x - \mu).

    The paper's :math:`\Sigma = L L'` is `scale`, and its :math:`\Delta` is `alpha`.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> import pymc as pm
    >>> scale = [[1.0, 0.3], [0.3, 0.5]]
    >>> with pm.Model() as model:
    ...     alpha = pm.Normal("alpha", 0, 4, shape=2)
    ...     x = br.MultivariateSkewNormal("x", 0, scale, alpha, observed=[[0.5, 0.1], [1.2, -0.4]])

    With shapes other than zero, the mean differs from the location.

    >>> mean, covariance = br.MultivariateSkewNormal.moments([0, 0], scale, [3, 0])
    >>> mean.round(2).tolist()
    [0.76, 0.23]
    """

    rv_op = _Draws()

    @classmethod
    def dist(cls, mu: Any, scale: Any, alpha: Any, present: Any = 1, **kwargs: Any) -> Any:
        """The distribution, outside any model."""
        mu, scale, alpha, present = (
            pt.as_tensor(each).astype("floatX") for each in (mu, scale, alpha, present)
        )
        ones = pt.ones(scale.shape[-1:])
        return super().dist([mu * ones, scale, alpha * ones, present * ones], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, scale: Any, alpha: Any, present: Any) -> Any:
        """The mean."""
        factor = pt.linalg.cholesky(_of_present(scale, present))
        shift = (factor * standard_moments(TENSORS, alpha)[0][..., None, :]).sum(axis=-1)
        return pt.full_like(rv, (mu + shift) * present)

    def logp(value: Any, mu: Any, scale: Any, alpha: Any, present: Any) -> Any:
        """The log-density of the elements that are present."""
        factor = pt.linalg.cholesky(_of_present(scale, present))
        diagonal = pt.diagonal(factor, axis1=-2, axis2=-1)
        centred = pt.switch(present, value - mu, 0.0)
        z = pt.linalg.solve_triangular(factor, centred, lower=True, b_ndim=1, check_finite=False)
        terms = standard_log_density(TENSORS, z, alpha) - pt.log(diagonal)
        return check_parameters(
            (terms * present).sum(axis=-1), diagonal > 0, msg="scale is positive definite"
        )

    @staticmethod
    def moments(
        mu: ArrayLike, scale: ArrayLike, alpha: ArrayLike
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The mean and the covariance matrix, as in section 3.3 of the paper.

        Parameters
        ----------
        mu, scale, alpha : array_like
            The locations, the scale matrix and the shapes, as numbers.

        Returns
        -------
        mean : numpy.ndarray
            The mean vector.
        covariance : numpy.ndarray
            The covariance matrix.
        """
        factor = np.linalg.cholesky(np.asarray(scale, dtype=float))
        mean, variance = standard_moments(ARRAYS, np.asarray(alpha, dtype=float))
        return np.asarray(mu) + factor @ mean, factor * variance @ factor.T
