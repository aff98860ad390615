"""The network null of docs/method.md with n × n matrices. It shares no code with the package.

Rows must be in the store's order, because the random probes are a hash of each node's position.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats


def splitmix(number):
    number = (number + 0x9E3779B97F4A7C15) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        number = (number ^ number >> shift) * factor % 2**64
    return number ^ number >> 31


def signs(n, stream, count):
    hashes = [splitmix(node ^ splitmix(stream)) for node in range(n)]
    return np.array([[2.0 * (h >> bit & 1) - 1 for bit in range(count)] for h in hashes])


def row_mean(a):
    return a / np.maximum(a.sum(axis=1, keepdims=True), 1e-300)


def solve(gram, right):
    size = np.sqrt(np.where(np.diag(gram) > 1e-14 * gram.max(), np.diag(gram), np.inf))
    return np.linalg.pinv(gram / np.outer(size, size), 1e-6) / np.outer(size, size) @ right


def residual(rows, *columns):
    x = np.column_stack(columns)
    return rows - x @ solve(x.T @ x, x.T @ rows)


def principal(kernel, mask):
    """Features of a kernel matrix, centred on some nodes, in order of variance."""
    h = np.diag(mask * 1.0) - np.outer(mask, mask) / mask.sum()
    values, vectors = np.linalg.eigh(h @ kernel @ h)
    return (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9 * values[-1]][:, ::-1]


def scatter(features):
    return (features**2).sum(axis=0)


def main(features):
    shares = np.cumsum(scatter(features)) / scatter(features).sum()
    return features[:, : np.sum(shares < 0.99) + 1]


def linear(features, plain):
    """The mixing matrix of the linear feature; the identity for a label."""
    if plain is None:
        return np.eye(features.shape[1])
    direction = np.linalg.lstsq(features, plain[:, None])[0]
    return direction / np.linalg.norm(direction)


def imhof(value, weights):
    value, weights = value / weights.max(), weights / weights.max()

    def part(wave):
        def f(u):
            decay = np.exp(-0.25 * np.log1p((weights * u) ** 2).sum())
            return wave(0.5 * np.arctan(weights * u).sum(), u) * decay / u

        return f

    total = integrate.quad(part(lambda a, u: np.sin(a - value * u / 2)), 0, 1, limit=2000)[0]
    for weight, wave in (("cos", lambda a, _: np.sin(a)), ("sin", lambda a, _: -np.cos(a))):
        total += integrate.quad(part(wave), 1, np.inf, weight=weight, wvar=value / 2)[0]
    return max(0.5 + total / np.pi, 0)


def classes_of(degree, mask):
    classes = np.floor(np.log2(np.maximum(degree, 0.5)))
    return [mask & (classes == each) for each in np.unique(classes[mask])]


def own_covariance(u, v, classes, related):
    """Each node's own terms, and the share of their squared covariances that is noise."""
    terms = np.einsum("ia,ib->iab", u, v).reshape(len(u), -1)
    block, n = terms.T @ terms, np.sum(classes)
    seen = np.diag(block)
    expected = sum(np.kron(scatter(u[c]), scatter(v[c])) / c.sum() for c in classes)
    chance = 2 * np.sqrt(np.kron(scatter(u**2), scatter(v**2)) / n)
    variances, leeway = np.maximum(expected, seen - chance), np.linalg.norm(chance)
    bounds = (seen.sum(), seen.sum() + leeway) if related else (seen.sum() - leeway, np.inf)
    variances *= np.clip(expected.sum(), *bounds) / variances.sum()
    apart = ~np.eye(len(block), dtype=bool)
    noise, squares = ((terms**2).T @ terms**2)[apart].sum(), (block[apart] ** 2).sum()
    shrunk = np.sqrt(np.minimum(variances / seen, 1))
    own = np.where(apart, block * np.outer(shrunk, shrunk), np.diag(variances))
    return own, noise / squares if squares else 1


@dataclass
class Sigma:
    own: np.ndarray
    noise: float
    between: np.ndarray | float = 0.0

    @property
    def variances(self):
        return np.maximum(np.diag(self.own + self.between), 0.1 * np.diag(self.own))

    @property
    def inflation(self):
        return self.variances.sum() / np.trace(self.own)

    def pvalue(self, cross, weights=None):
        clump = 1 if weights is None else max(self.inflation, 1)
        signal = np.sqrt(max(1 - clump * self.noise, 0))
        sigma = signal * self.own + self.between * (1 if weights is None else signal)
        np.fill_diagonal(sigma, self.variances)
        scale = 1 if weights is None else np.sqrt(weights / self.variances)
        sigma = sigma * np.outer(scale, scale)
        spectrum = np.linalg.eigvalsh((sigma + sigma.T) / 2).clip(0)
        return imhof(
            ((cross.ravel() * scale) ** 2).sum(), spectrum * sigma.trace() / spectrum.sum()
        )

    def cautious_pvalue(self, cross):
        return max(self.pvalue(cross), stats.chi2.sf((cross**2).sum() / self.variances.sum(), 1))


class Graph:
    """`whole` is the symmetric adjacency matrix, and `walks` the weights of x's own path."""

    def __init__(self, whole, walks, degree, in_degree, steps, mask):
        self.n, self.mask, self.walks, self.steps = len(whole), mask, walks, steps
        self.in_degree, self.p, q = in_degree, row_mean(whole), row_mean(walks)
        self.short = [np.eye(self.n), self.p, self.p @ self.p]
        self.short += [] if np.array_equal(walks, whole) else [q, q @ q][: 3 - steps]
        self.classes = classes_of(degree, mask)
        self.h = np.diag(mask * 1.0) - np.outer(mask, mask) / mask.sum()
        self.peers = row_mean(walks * np.outer(mask, mask))
        self.local = row_mean(walks * np.outer(mask, mask / np.sqrt(np.maximum(in_degree, 1))))
        degree = np.maximum(degree, 1)
        self.trend = np.column_stack([np.ones(self.n), np.log(degree), 1 / degree]) * mask[:, None]

    def basis(self, lengths):
        basis = [a @ b.T for a in self.short for b in self.short]
        basis += [np.diag(c * 1.0) for c in self.classes]
        for length in lengths:
            q = np.linalg.matrix_power(self.p, length)
            spread = np.sqrt(np.mean((q @ signs(self.n, 1, 16)) ** 2, axis=1, keepdims=True))
            q = q / np.where(spread > 0, spread, np.inf)
            basis.append(q @ q.T)
        return np.array(basis)

    def sigma(self, u, v, related, discount, lengths=(), by_chance=0):
        """`discount` maps R² to the share of the explained part that is taken out."""
        own, noise = own_covariance(u, v, self.classes, related)
        basis, probes = self.basis(lengths), self.h @ signs(self.n, 0, 64)
        images = (self.h @ (basis @ probes)).reshape(len(basis), -1)
        gram, short = images @ images.T / 64, len(basis) - len(lengths)

        def inverse(start, stop):
            whole = np.zeros_like(gram)
            whole[start:stop, start:stop] = solve(
                gram[start:stop, start:stop], np.eye(stop - start)
            )
            return whole

        smoothness = [scatter(self.p.T @ w).sum() / scatter(w).sum() for w in (u, v)]
        swapped = smoothness[0] < smoothness[1]
        a, b = (v, u) if swapped else (u, v)
        used = a[:, scatter(a) > 1e-6 * scatter(a).max()]
        rest, far = residual(b, used), self.short[2].T
        share = discount(np.clip(1 - scatter(far @ rest).sum() / scatter(far @ b).sum(), 0, 1))
        smooth, rough = (
            a.T @ basis @ a,
            (1 - share) * b.T @ basis @ b + share * rest.T @ basis @ rest,
        )
        hat = used @ solve(used.T @ used, used.T)
        chance = by_chance * np.einsum("kij,ji->k", basis, hat) / gram[0, 0]
        rough = rough + share * chance[:, None, None] * (b.T @ b)
        self.gram = gram
        uu, vv, left, right = (rough, smooth, rest, a) if swapped else (smooth, rough, a, rest)
        uv, vu = left.T @ basis @ right, right.T @ basis @ left
        candidates = []
        for stop in (short, len(basis)):
            weights = inverse(0, stop) - inverse(len(self.short) ** 2, short)
            between = np.einsum("kl,kac,lbd->abcd", weights, uu, vv, optimize=True)
            between += np.einsum("kl,kda,lcb->abcd", weights, vu, uv, optimize=True)
            candidates.append(between.reshape(own.shape))
        between = max(candidates, key=np.trace)
        return Sigma(own, noise, between / max(-np.trace(between) / (0.5 * np.trace(own)), 1))

    def is_autocorrelated(self, features, has=1, ways=((1, 3.3),)):
        alike = np.sum(scatter(features) > 0.5 * scatter(features)[0])
        features = main(features)[:, : max(4, alike)]
        products = features * (row_mean(self.walks * has) @ features)
        looks = [
            *zip(products.T[:4], scatter(features)),
            (products.sum(1), scatter(features).sum()),
        ]
        return any(
            sign * p.sum() > max(clear * np.sqrt(2 * p @ p), 0.01 * size)
            for p, size in looks
            for sign, clear in ways
        )

    def prediction(self, v, steps):
        """The matrix that gives the least-squares prediction of V from its neighbours."""
        twice = self.peers @ self.peers
        onward = 1 - np.diag(twice)
        beyond = (twice - np.diag(np.diag(twice))) / np.where(onward > 1e-3, onward, np.inf)[
            :, None
        ]
        terms = [t[:, None] * mean for mean in (self.peers, beyond)[:steps] for t in self.trend.T]
        design = np.column_stack([(term @ v).ravel() for term in terms])
        return np.tensordot(solve(design.T @ design, design.T @ v.ravel()), terms, 1)

    def own_effects(self, z):
        return np.einsum("ia,ik->iak", z[:, :2], self.trend).reshape(self.n, -1)


def shares(whitened, plain, share):
    parts = [1] if len(whitened) == 1 else [2 / 3, 1 / 3]
    return [(p, s * (1 - share)) for p, s in zip(whitened, parts)] + [(plain, share)]


def tippett(*tests):
    return min(1 - (1 - p) ** (1 / s) for p, s in shares(*tests))


def cauchy(*tests):
    return stats.cauchy.sf(sum(s * stats.cauchy.isf(p) for p, s in shares(*tests)))


def weightings(a, plain_a, b, plain_b):
    """For each whitened test: the mixing matrices of both sides, and the weights of T's entries."""
    mixings = [(np.eye(a.shape[1]), np.eye(b.shape[1]))]
    if (plain_a is not None and a.shape[1] > 1) or (plain_b is not None and b.shape[1] > 1):
        mixings.insert(0, (linear(a, plain_a), linear(b, plain_b)))
    return [(m, k, np.kron(scatter(a @ m), scatter(b @ k))) for m, k in mixings]


def independent_x(graph, q, z, has_x, plain_x, v, plain_y, widening, given):
    x, y, (m, c) = main(z), main(v), given
    rest = residual(y, m @ graph.own_effects(z), graph.trend)
    predict = graph.prediction(rest @ linear(y, plain_y), 1)
    returning = np.diag(q.T @ predict)
    if graph.steps == 2:
        probes = signs(graph.n, 2, 8) * graph.mask[:, None]
        returning = np.mean(probes * (q.T @ predict @ probes), axis=1)
    g = (q.T @ graph.h @ (rest - predict @ rest) + (returning - c)[:, None] * rest) * has_x[:, None]
    classes = classes_of(graph.in_degree, has_x)
    return [
        Sigma(*own_covariance(x @ m, g @ k, classes, False)).pvalue(
            (x @ m).T @ g @ k / np.sqrt(widening), weights
        )
        for m, k, weights in weightings(x, plain_x, y, plain_y)
    ]


def both_autocorrelated(graph, u, plain_u, v, plain_y, inflation, nuisance, widening):
    x, y, peers = main(u), main(v), graph.peers
    focus = y @ linear(y, plain_y)
    predict = graph.prediction(focus, 3 - graph.steps)

    def autocovariance(share):
        filtered = focus - share * predict @ focus
        return np.sum(filtered * (peers @ filtered))

    lowest = optimize.minimize_scalar(autocovariance, bounds=(0, 1.2), options={"xatol": 1e-9}).x
    share = lowest if autocovariance(lowest) > 0 else optimize.brentq(autocovariance, 0, lowest)
    w = np.eye(graph.n) - share * predict
    columns = graph.mask * 1.0, *(w @ each for each in nuisance)
    left = residual(x - (1 - max(inflation, 1) ** -2) * graph.local @ x, *columns)
    right = residual(w @ y, *columns)
    return [
        graph.sigma(left @ m, right @ k, True, lambda _: 0).pvalue(
            (left @ m).T @ right @ k / np.sqrt(widening), weights
        )
        for m, k, weights in weightings(x, plain_u, y, plain_y)
    ]


def exclusion(q, mask, *labels):
    """The residual maker M of some labels, and c = d / (1 − h) for the diagonal d of Qᵀ M."""
    b = np.hstack([label[:, None] == np.unique(label) for label in labels]) * mask[:, None] * 1.0
    m = np.diag(mask * 1.0) - b @ np.linalg.pinv(b)
    return m, np.diag(q.T @ m) / np.where(np.diag(m) > 1e-9, np.diag(m), np.inf)


def pvalue(graph, x_kernel, x, has_x, y_kernel, y, flag=None):
    """neighbors(x) against y, given a boolean `flag` if there is one. `x` and `y` are the plain
    numbers, or None for labels. Returns the p-value and the name of the way that it was found."""
    mask, q = graph.mask, row_mean(graph.walks * has_x) * graph.mask[:, None]
    z = principal(x_kernel, has_x)
    u, v = principal(q @ x_kernel @ q.T, mask), principal(y_kernel, mask)
    whitened_u, whitened_v, nuisance, widening, explained = u, v, [], 1, 0
    m, c = np.eye(graph.n), 0
    if flag is not None:
        m, c = exclusion(q, mask, flag)
        features = principal(x_kernel, has_x)
        u = m @ q @ features - c[:, None] * (m @ features)
        centred, widening = graph.h @ flag, mask.sum() / (mask.sum() - 2)
        rest, v = u, residual(v, centred)
        explained = 1 - widening * scatter(graph.h @ rest).sum() / scatter(whitened_u).sum()
        u, v = principal(rest @ rest.T, mask), principal(v @ v.T, mask)
        whitened_u, u = u, np.hstack([u, u[:, :3] * (0.5 * centred / centred[mask].std())[:, None]])
        u, nuisance = principal(u @ u.T, mask), [mask * 1.0, centred, graph.own_effects(z)]
        nuisance.append(main(z) * mask[:, None])
        whitened_v = v if y is None else residual(graph.h @ y, centred)[:, None]
    cross, related = u.T @ v / np.sqrt(widening), flag is not None
    score = graph.sigma(u, v, related, lambda _: 0)
    usual = graph.sigma(u, v, related, lambda r2: max(r2, 0.5), by_chance=max(score.inflation, 1))
    usual = score if usual.inflation > 1.5 else usual
    white_x = not graph.is_autocorrelated(z, has_x, [(1, 3.3), (-1, 5)])
    if not graph.is_autocorrelated(v) or (white_x and usual.inflation < 1.15):
        if related:
            seen = ((u**2).T @ v**2).ravel()
            np.fill_diagonal(usual.own, np.maximum(np.diag(usual.own), seen))
        return usual.pvalue(cross), "plain"
    if white_x and explained < 0.02:
        parts = independent_x(graph, q, z, has_x, x, v, y, widening, (m, c))
        return cauchy(parts, usual.pvalue(cross), 0.2), "independent x"
    plain_u = None if x is None else q @ x
    parts = both_autocorrelated(
        graph, whitened_u, plain_u, whitened_v, y, score.inflation, nuisance, widening
    )
    short = long = graph.sigma(u, v, related, lambda r2: r2)
    for lengths in [(4,), (4, 16)] if short.inflation > 1.5 else []:
        before, long = long, graph.sigma(u, v, related, lambda r2: r2, lengths)
        if long.inflation <= 1.08 * before.inflation:
            break
    combined = tippett(parts, max(each.cautious_pvalue(cross) for each in (short, long)), 0.02)
    return combined, "slow modes" if combined < tippett(parts, 1, 0.02) else "both autocorrelated"
