"""Derivatives against closed forms, where differences cannot be taken or are known to trip."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from test_gradients import QUICKLY, noise

import jaxfcg as fcg
from jaxfcg.solvers import converged, dense, iterative

GRID = fcg.Grid((5, 6))
POINTS = np.reshape(GRID.points, (-1, 2))


def quickly(function):
    return jax.jit(function, compiler_options=QUICKLY)


def waves(freqs):
    return jnp.exp(-2j * np.pi * freqs @ POINTS.T) / len(POINTS)


def close(result, truth, tolerance):
    return np.linalg.norm(result - truth) <= tolerance * np.linalg.norm(truth)


def test_gradient_in_the_frequencies_alone_under_vmap_is_the_direct_sums():
    rng = np.random.default_rng(0)
    freqs = rng.uniform(-2.5, 2.5, (3, 12, 2))
    # Zero, a node, a node of the finer grid (so the kernel's edge), the band's edge, repeats.
    freqs[0, :6] = [[0, 0], [1, -2], [0.625, 0.375], [2.5, -3], [0.3, 0.7], [0.3, 0.7]]
    image, data = noise(rng, np.zeros(GRID.shape, complex)), noise(rng, np.zeros(12, complex))

    def fast(freqs):
        plan = fcg.plan(freqs, GRID, fcg.Gridding(np.ones(12)))
        return fcg.forward(plan, image), fcg.adjoint(plan, data), fcg.reconstruct(plan, data)

    def direct(freqs):
        back = waves(freqs).conj().T @ data
        return waves(freqs) @ image.ravel(), back, back * len(POINTS)

    def gradients(function):
        def powers(freqs):
            return jnp.stack([jnp.sum(jnp.abs(part - 1) ** 2) for part in function(freqs)])

        return np.moveaxis(quickly(jax.vmap(jax.jacrev(powers)))(freqs), 1, 0)

    for result, truth in zip(gradients(fast), gradients(direct), strict=True):
        assert close(result, truth, 1e-7)


def test_gradient_at_a_truncated_kernels_edge_holds_its_cells_fixed():
    beta, space = 9.0, fcg.Grid((8,))
    freqs, data = np.array([0.0, 1.0, -1.5, 0.3]), np.array([1, 2j, -1, 0.5 + 1j])
    method, window = fcg.Gridding(np.ones(4), q=1.0), fcg.windows.KaiserBessel(beta)
    slopes = quickly(
        jax.jacfwd(lambda k: fcg.coefficients(fcg.plan(k, space, method, window), data))
    )

    nu = np.arange(-8, 8)[:, None] / 2 - freqs
    rho = beta * np.sqrt(np.clip(1 - nu**2, 1e-30, None))
    kernel_slope = scipy.special.i1(rho) / rho * beta**2 * nu * (abs(nu) <= 1)
    assert close(slopes(freqs), kernel_slope * data / (4 * np.sinh(beta) / beta), 1e-12)


def test_gradient_in_the_data_alone_is_the_transposed_map():
    plan = fcg.plan(fcg.sampling.jittered(8), fcg.Interval(8))
    data = noise(np.random.default_rng(0), np.zeros(17, complex))
    gradient = quickly(jax.grad(lambda y: fcg.reconstruct(plan, y)[3].real))(data)
    assert np.isclose((gradient @ data).real, fcg.reconstruct(plan, data)[3].real, rtol=1e-12)


def test_least_norm_derivatives_are_the_pseudoinverses():
    rng = np.random.default_rng(0)
    left, right = (noise(rng, np.zeros(shape, complex)) for shape in [(7, 3), (3, 5)])
    b, probe = noise(rng, np.zeros(7, complex)), noise(rng, np.zeros(5))

    def normal_equations(a, b):
        normal = jax.tree_util.Partial(jnp.matmul, a.conj().T @ a)
        return converged.to_convergence(normal, a.conj().T @ b, 1e-13, singular=True)[0]

    def gradient(solve):
        def loss(left, right, b):
            return (probe @ solve(left @ right, b)).real

        return np.concatenate(quickly(jax.grad(loss, (0, 1, 2)))(left, right, b), axis=None)

    truth = gradient(lambda a, b: jnp.linalg.pinv(a, rtol=1e-10) @ b)
    assert close(gradient(dense.lstsq), truth, 1e-12)
    assert close(gradient(normal_equations), truth, 1e-10)


def test_no_ridge_on_an_undersampled_grid_gives_the_least_norm_image_and_its_gradient():
    rng = np.random.default_rng(0)
    freqs, data = rng.uniform(-2.5, 2.5, (12, 2)), noise(rng, np.zeros(12, complex))

    def corner(data):
        plan = fcg.plan(freqs, GRID, fcg.Frame(ridge=0.0), fcg.windows.Exponential(0.0))
        return fcg.reconstruct(plan, data)[0, 0].real

    value, gradient = quickly(jax.value_and_grad(corner))(data)
    row = np.linalg.pinv(waves(freqs))[0]
    assert close(value, (row @ data).real, 1e-6)
    assert close(gradient, row, 1e-6)


def test_memory_of_a_converged_solves_gradient_is_a_few_vectors():
    size = 4096

    def loss(diagonal):
        normal = jax.tree_util.Partial(jnp.multiply, diagonal)
        x, steps, _ = converged.to_convergence(normal, jnp.ones(size), 1e-10)
        return x.sum(), steps

    diagonal = np.geomspace(1e-3, 1, size)
    compiled = quickly(jax.grad(loss, has_aux=True)).lower(diagonal).compile()
    gradient, steps = compiled(diagonal)
    assert steps > 300
    assert close(gradient, -(diagonal**-2), 1e-9)
    assert compiled.memory_analysis().temp_size_in_bytes < 30 * 8 * size


def test_a_late_stop_is_differentiated_through_the_steps_it_took():
    diagonal = np.geomspace(0.02, 1, 200)

    def stalled(diagonal):
        normal = jax.tree_util.Partial(jnp.multiply, diagonal)
        x, steps, _ = iterative.until_stalled(
            normal, jnp.ones(200), jnp.sum(1 / diagonal), None, 1e-4
        )
        return x[0], steps

    gradient, steps = quickly(jax.grad(stalled, has_aux=True))(diagonal)
    assert steps > 23  # past the steps that are stored, and past the first block

    def textbook(diagonal):
        x, residual, direction = 0, np.ones(200), np.ones(200)
        for _ in range(steps):
            length = residual @ residual / (direction @ (diagonal * direction))
            x, left = x + length * direction, residual - length * diagonal * direction
            residual, direction = left, left + left @ left / (residual @ residual) * direction
        return x[0]

    change = noise(np.random.default_rng(0), diagonal)
    assert close(gradient @ change, textbook(diagonal + 1e-20j * change).imag / 1e-20, 1e-9)
