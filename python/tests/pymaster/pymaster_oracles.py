"""Set-ups whose right answer is known without pymaster. Each takes the module to try."""

import numpy as np
from pymaster_cases import LMAX, bins, covariance, map_field, normal, sources, theory


def pair_kernels(nmt, positions, spin, lmax):
    """K[pair of components, ℓ, i, j], with pseudo-spectrum xᵀ K x and no self-pairs."""
    rows, count = 2 if spin else 1, positions.shape[1]
    units = np.eye(rows * count).reshape(-1, rows, count)
    alms = np.array([nmt.NmtFieldCatalog(positions, np.ones(count), u, lmax).alm for u in units])
    m, ell = np.triu_indices(lmax + 1)
    weights = (ell == np.arange(lmax + 1)[:, None]) * (2 - (m == 0)) / (2 * ell + 1)
    kernels = np.einsum("lk,iak,jbk->ablij", weights, alms, alms.conj(), optimize=True).real
    apart = 1 - np.tile(np.eye(count), (rows, rows))
    return kernels.reshape(rows**2, lmax + 1, *apart.shape) * apart


def pure_noise(nmt, spin):
    """The covariance of the pseudo-spectra of noise at ℓ ≥ 2, and the direct sum for it."""
    (positions, w), lmax = sources(1, 60), 7
    positions[0] *= 0.65
    values = normal(2, 2 if spin else 1, 60)
    f = nmt.NmtFieldCatalog(positions, w, values, lmax, lmax_mask=2 * lmax, retain_catalog=True)
    workspace = nmt.NmtWorkspace(f, f, nmt.NmtBin.from_lmax_linear(lmax, 3))
    pairs, legs = len(values) ** 2, nmt.NmtCovarianceWorkspace(f, f)
    found = legs.gaussian_covariance(*[np.zeros((pairs, lmax + 1))] * 4, workspace, coupled=True)

    scatter = np.tile(np.sqrt(np.mean((w * values) ** 2, axis=0)), len(values))
    k = pair_kernels(nmt, positions, spin, lmax).swapaxes(0, 1) * np.outer(scatter, scatter)
    k = (k + k.swapaxes(2, 3)).reshape(pairs * (lmax + 1), -1)
    return found[2 * pairs :, 2 * pairs :], (k @ k.T / 2)[2 * pairs :, 2 * pairs :]


def rescaled_weights(nmt):
    """Variances with the weights times 10⁻⁴, over those without."""

    def variances(scale):
        positions, w = sources(1, 900)
        f = nmt.NmtFieldCatalog(positions, scale * w, normal(2, 900), LMAX, retain_catalog=True)
        return np.diag(covariance(nmt, [f] * 4, [nmt.get_iNKA_cell(f, f, theory(1))] * 4))

    return variances(1e-4) / variances(1)


def swapped_pair(nmt):
    """Cov(map × catalogue, catalogue × map) over Var(map × catalogue): the same number."""
    c = nmt.NmtFieldCatalog(*sources(1, 900), 3 * normal(2, 900), LMAX, retain_catalog=True)
    m, cl, zero = map_field(nmt, 0, 1), theory(1), 0 * theory(1)
    swapped = covariance(nmt, [m, c, c, m], [zero, cl, cl, zero])
    return np.diag(swapped) / np.diag(covariance(nmt, [m, c, m, c], [cl, zero, zero, cl]))


def field_and_copy(nmt):
    """Bandpowers and their covariance for a field with itself, and with a copy of itself."""
    a, b = (
        nmt.NmtFieldCatalog(*sources(1, 900), normal(2, 2, 900), LMAX, retain_catalog=True)
        for _ in range(2)
    )
    for other in a, b:
        w = nmt.NmtWorkspace(a, other, bins(nmt))
        bandpowers = w.decouple_cell(nmt.compute_coupled_cell(a, other))
        yield bandpowers, covariance(nmt, [a, other, a, other])


def sparse_clustering(nmt, simulations):
    """Predicted variances of unclustered sources on the full sky, over those of simulations."""
    rng, mask = np.random.RandomState(1), np.ones(768)

    def field(retain):
        positions = [np.arccos(rng.uniform(-1, 1, 100)), rng.uniform(0, 2 * np.pi, 100)]
        return nmt.NmtFieldCatalogClustering(
            positions, np.ones(100), None, None, LMAX, mask=mask, retain_catalog=retain
        )

    f = field(True)
    w, predicted = nmt.NmtWorkspace(f, f, bins(nmt)), covariance(nmt, [f] * 4, [0 * theory(1)] * 4)
    fields = (field(False) for _ in range(simulations))
    bandpowers = [w.decouple_cell(nmt.compute_coupled_cell(g, g))[0] for g in fields]
    return np.diag(predicted) / np.var(bandpowers, axis=0, ddof=1)


def smoothed_overlap(nmt):
    """get_iNKA_cell's divisor for a catalogue and a map, over ⟨w̄ w⟩ summed on the pixels."""
    c = nmt.NmtFieldCatalog(*sources(1, 200), normal(2, 200), LMAX, retain_catalog=True)
    m = map_field(nmt, 0, 1, n_iter_mask=0)  # whose transform is then that same sum
    cloud = c.get_mask_alms() * c.get_cloud_kernel(LMAX)[np.triu_indices(LMAX + 1)[1]]
    direct = np.mean(nmt.alm2map(cloud[None], 0, m.minfo, m.ainfo) * m.get_mask())
    return nmt.compute_coupled_cell(c, m)[0, 5] / nmt.get_iNKA_cell(c, m)[0, 5] / direct


def noise_bias(nmt, spin):
    """The noise deprojection bias, the exact mean pseudo-spectra, and the mean shot noise."""
    (positions, w), rows, lmax = sources(1, 100), 2 if spin else 1, 7
    templates = normal(3, 2, rows, 100) + 3 * np.cos(positions[0])
    options = {"templates": templates, "noise_variance": np.ones(100), "retain_catalog": True}
    f = nmt.NmtFieldCatalog(positions, w, normal(2, rows, 100), lmax, **options)
    t = (templates * w).reshape(2, -1)
    residuals = (np.eye(rows * 100) - np.linalg.pinv(t) @ t) * np.tile(w, rows)
    exact = np.tensordot(pair_kernels(nmt, positions, spin, lmax), residuals @ residuals.T)
    return f.get_noise_deprojection_bias(), exact, np.sum(w**2) / (4 * np.pi)
