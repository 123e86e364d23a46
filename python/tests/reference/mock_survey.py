"""A seeded survey with every kind of field, for comparisons with pymaster."""

import healpy as hp
import numpy as np

from catell import sht

NSIDE, LMAX = 64, 127
EDGES = np.array([2, 10, 20, 35, 50, 70, 95, 128])
ELL = np.arange(LMAX + 1)
CL = 2e-4 / (ELL + 10.0) * (ELL >= 2)
BEAM = np.exp(-2e-5 * ELL * (ELL + 1))
SPINS = {"s0": 0, "s2": 2, "g": 0, "h": 0, "p0": 0, "p2": 2, "m0": 0, "m2": 2}


def theory(first, second):
    """Every scalar and every E is one field; every B is another, with a third of its power."""
    zero = np.zeros_like(CL)
    rows = {0: [CL], 2: [CL, zero], 4: [CL, zero, zero, CL / 3]}
    return np.array(rows[SPINS[first] + SPINS[second]])


def pixel_centres():
    theta, phi = [], []
    for ring in range(1, 4 * NSIDE):
        i = min(ring, 4 * NSIDE - ring)
        z = 1 - i * i / (3 * NSIDE**2) if i < NSIDE else (4 - 2 * i / NSIDE) / 3
        count, shift = 4 * min(i, NSIDE), 0.5 * (i < NSIDE or (i - NSIDE) % 2 == 0)
        theta.append(np.full(count, np.arccos(z if ring <= 2 * NSIDE else -z)))
        phi.append((np.arange(count) + shift) * 2 * np.pi / count)
    return np.concatenate(theta), np.concatenate(phi)


def depth(theta, phi):
    return np.clip((1.6 - theta) / 0.2, 0, 1) * (0.85 + 0.15 * np.sin(theta) * np.cos(phi))


def templates(theta, phi, spin):
    waves = [np.sin(theta) ** k * np.cos(k * phi + 9 * k * theta) for k in (1, 2, 3, 4)]
    return np.array([waves[t : t + 1 + spin // 2] for t in (0, 2)])


def draw():
    """By field: its arrays. Each is contaminated by its templates."""
    random = np.random.RandomState(1)
    ells = np.concatenate([ELL[m:] for m in ELL])
    alm = (random.randn(2, ells.size) + 1j * random.randn(2, ells.size)) / np.sqrt(2)
    alm[:, : LMAX + 1] = np.sqrt(2) * alm[:, : LMAX + 1].real
    alm *= np.sqrt([CL[ells], CL[ells] / 3])

    def signal(theta, phi, spin, factor=1.0):
        own = (alm * factor)[: 1 + spin // 2]
        clean = np.atleast_2d(sht.synthesise_points(theta, phi, own, spin=spin, epsilon=1e-10))
        return clean + 0.02 * templates(theta, phi, spin)[0]

    def sources(count, clustered=False):
        theta, phi = np.arccos(random.uniform(-0.05, 1, count)), random.uniform(0, 2 * np.pi, count)
        chance = depth(theta, phi) * (0.7 + 0.7 * signal(theta, phi, 0)[0] if clustered else 1)
        # catell drops the sources in empty pixels of a completeness map, and pymaster keeps them.
        is_inside = depth(*pixel_centres())[hp.ang2pix(NSIDE, theta, phi)] > 0
        kept = (random.rand(count) < chance) & is_inside
        return theta[kept], phi[kept]

    pixels, survey = pixel_centres(), {}
    for name, spin in SPINS.items():
        field = survey[name] = {}
        if name[0] == "m":
            field["values"] = signal(*pixels, spin, BEAM[ells])
        else:
            field["sources"] = sources(400_000, clustered=name in "gh")
        if name[0] in "sp":
            values = signal(*field["sources"], spin)
            field["values"] = values + 0.3 * random.randn(*values.shape)
        if name in ("g", "p0"):
            field["randoms"] = sources(1_000_000)
        elif name[0] != "s":
            field["mask"] = depth(*pixels)
        home = pixels if "mask" in field else field.get("randoms", field["sources"])
        field["templates"] = templates(*home, spin)
        if name in "gh":
            # catell centres the templates of clustering, and pymaster leaves that to its user.
            mean = np.average(field["templates"], -1, field.get("mask"), keepdims=True)
            field["templates"] = field["templates"] - mean
    return survey
