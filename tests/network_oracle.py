"""The network null of docs/method.md with n × n matrices. It shares no code with the package.

Rows must be in the store's order, because the random probes are a hash of each node's position.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats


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
    """The sandwich, moved towards its expectation."""
    terms = np.einsum("ia,ib->iab", u, v).reshape(len(u), -1)
    block, n = terms.T @ terms, np.sum(classes)
    seen = np.diag(block)
    expected = sum(np.kron(scatter(u[c]), scatter(v[c])) / c.sum() for c in classes)
    chance = 2 * np.sqrt(np.kron(scatter(u**2), scatter(v**2)) / n)
    variances, leeway = np.maximum(expected, seen - chance), np.linalg.norm(chance)
    bounds = (seen.sum(), seen.sum() + leeway) if related else (seen.sum() - leeway, np.inf)
    variances *= np.clip(expected.sum(), *bounds) / variances.sum()
    apart = ~np.eye(len(block), dtype=bool)
    shrunk = np.sqrt(np.minimum(variances / seen, 1))
    return np.where(apart, block * np.outer(shrunk, shrunk), np.diag(variances))


@dataclass
class Sigma:
    own: np.ndarray
    between: np.ndarray | float = 0.0

    @property
    def variances(self):
        return np.maximum(np.diag(self.own + self.between), 0.25 * np.diag(self.own))

    @property
    def inflation(self):
        return self.variances.sum() / np.trace(self.own)

    def spectrum(self, scale=1):
        sigma = self.own + self.between
        np.fill_diagonal(sigma, self.variances)
        sigma = sigma * np.outer(scale, scale)
        spectrum = np.linalg.eigvalsh((sigma + sigma.T) / 2).clip(0)
        return spectrum * sigma.trace() / spectrum.sum()

    def pvalue(self, cross, weights=None):
        scale = 1 if weights is None else np.sqrt(weights / self.variances)
        return imhof(((cross.ravel() * scale) ** 2).sum(), self.spectrum(scale))

    def heaviest_tail(self, cross):
        return max(self.pvalue(cross), stats.chi2.sf((cross**2).sum() / self.variances.sum(), 1))


class Graph:
    """`whole` is the symmetric adjacency matrix, and `walks` the weights of x's own path."""

    def __init__(self, whole, walks, degree, in_degree, steps, mask):
        self.n, self.walks, self.steps, self.in_degree = len(whole), walks, steps, in_degree
        self.p, q = row_mean(whole), row_mean(walks)
        self.short = [np.eye(self.n), self.p, self.p @ self.p]
        self.short += [] if np.array_equal(walks, whole) else [q, q @ q][: 3 - steps]
        self._select(mask, degree)
        degree = np.maximum(degree, 1)
        self.trend = np.column_stack([np.ones(self.n), np.log(degree), 1 / degree]) * mask[:, None]

    def _select(self, mask, degree):
        self.mask, self.classes = mask, classes_of(degree, mask)
        self.h = np.diag(mask * 1.0) - np.outer(mask, mask) / mask.sum()
        self.peers = row_mean(self.walks * np.outer(mask, mask))
        pairs = [a @ b.T for a in self.short for b in self.short]
        self.basis = np.array(pairs + [np.diag(c * 1.0) for c in self.classes])
        images = self.h @ (self.basis @ self.h @ signs(self.n, 0, 64))
        self.gram = np.tensordot(images, images, ([1, 2], [1, 2])) / 64
        self.inverse, within = solve(self.gram, np.eye(len(images))), slice(len(pairs), None)
        self.between = self.inverse.copy()
        self.between[within, within] -= np.linalg.inv(self.gram[within, within])

    def among(self, has_x):
        """The same graph, for sums over the nodes whose values are averaged."""
        other = copy.copy(self)
        other._select(has_x, self.in_degree)
        return other

    def traces(self, u):
        return np.einsum("kaa->k", u.T @ self.basis @ u)

    def sigma(self, u, v, related=True, uncorrelated_v=False, discounted=False):
        """The network HAC."""
        smoothness = [scatter(self.p.T @ w).sum() / scatter(w).sum() for w in (u, v)]
        a, b = (v, u) if (swapped := smoothness[0] < smoothness[1]) else (u, v)
        rest = residual(b, a[:, scatter(a) > 1e-6 * scatter(a).max()])
        left, right = (rest, a) if swapped else (a, rest)
        r2 = 1 - scatter(self.short[2].T @ rest).sum() / scatter(self.short[2].T @ b).sum()
        share, forms = discounted * np.clip(r2, 0, 1), [w.T @ self.basis @ w for w in (a, b, rest)]
        uu, vv = [forms[0], (1 - share) * forms[1] + share * forms[2]][:: -1 if swapped else 1]
        vv = vv * (not uncorrelated_v)
        uv, vu = left.T @ self.basis @ right, right.T @ self.basis @ left
        between = np.einsum("kl,kac,lbd->abcd", self.between, uu, vv, optimize=True)
        between += np.einsum("kl,kda,lcb->abcd", self.between, vu, uv, optimize=True)
        own = own_covariance(u, v, self.classes, related)
        return Sigma(own, between.reshape(own.shape))

    def slope_variance(self, u, e, least=0):
        """Of the product of two columns, with its degrees of freedom."""
        u, e = self.h @ u[:, None], self.h @ e[:, None]
        sigma, forms = self.sigma(u, e), self.traces(u)
        leverage = np.clip(forms @ self.inverse @ forms / forms[0] ** 2, 1 / self.gram[0, 0], 0.5)
        return sigma.own.item() * max(sigma.inflation, least) / (1 - leverage), 1 / leverage

    def portmanteau(self, v):
        traces, walks = self.traces(v), len(self.short)
        variance = 2 * np.sum((v.T @ v / self.gram[0, 0]) ** 2)
        return stats.chi2.sf(traces @ self.between @ traces / variance, walks * (walks + 1) / 2 - 1)

    def is_autocorrelated(self, features, has):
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
            for sign, clear in [(1, 3.3), (-1, 5)]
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


def tippett(components):
    return min(1 - (1 - p) ** (1 / weight) for p, weight in components.values())


def weighted(whitened, plain, weight):
    """Each component's p-value and weight, by name."""
    names = ["whitened_linear", "whitened_kernel"][-len(whitened) :]
    parts = [1] if len(whitened) == 1 else [2 / 3, 1 / 3]
    found = {name: (p, part * (1 - weight)) for name, p, part in zip(names, whitened, parts)}
    return found | {"kernel": (plain, weight)}


def weightings(a, plain_a, b, plain_b):
    """For each whitened test: the mixing matrices of both sides, and the weights of T's entries."""
    mixings = [(np.eye(a.shape[1]), np.eye(b.shape[1]))]
    if (plain_a is not None and a.shape[1] > 1) or (plain_b is not None and b.shape[1] > 1):
        mixings.insert(0, (linear(a, plain_a), linear(b, plain_b)))
    return [(m, k, np.kron(scatter(a @ m), scatter(b @ k))) for m, k in mixings]


def exclusion(q, mask, *labels):
    """The residual maker M of some labels, and c = d / (1 − h) for the diagonal d of Qᵀ M."""
    b = np.hstack([label[:, None] == np.unique(label) for label in labels]) * mask[:, None] * 1.0
    m = np.diag(mask * 1.0) - b @ np.linalg.pinv(b)
    return m, np.diag(q.T @ m) / np.where(np.diag(m) > 1e-9, np.diag(m), np.inf)


def spline_residual_maker(values, mask):
    """Of hat functions at about √n quantiles, which lie closer in rank at the ends."""
    ordered, n = np.sort(values[mask]), mask.sum()
    shares = np.linspace(0, 1, int(n**0.5))
    shares -= np.sin(2 * np.pi * shares) / (4 * np.pi)
    knots = ordered[np.round(shares * (n - 1)).astype(int)]
    b = np.column_stack([np.interp(values, knots, unit) * mask for unit in np.eye(len(knots))])
    return np.diag(mask * 1.0) - b @ np.linalg.pinv(b)


class Question:
    """neighbors(x) against y. `x` and `y` are the plain numbers, or None for labels. `given` is a
    boolean column, or "x" for a node's own number."""

    def __init__(self, graph, x_kernel, x, has_x, y_kernel, y, given=None):
        self.graph, self.x, self.has_x, self.y, mask = graph, x, has_x, y, graph.mask
        self.q = q = row_mean(graph.walks * has_x) * mask[:, None]
        self.z, self.related = principal(x_kernel, has_x), given is not None
        self.discount = has_x * 1.25 / (1 + q.sum(axis=0) / 4)
        self.u, self.v = principal(q @ x_kernel @ q.T, mask), principal(y_kernel, mask)
        self.m, self.c, self.factor, self.explained, self.nuisance = graph.h, 0, 1, 0, None
        if given is not None:
            self._take_residuals(x_kernel, given)
        self.hac = graph.sigma(self.u, self.v, self.related)

    def _take_residuals(self, x_kernel, given):
        graph, z, mask = self.graph, self.z, self.graph.mask
        if isinstance(given, str):
            self.m, of_given = spline_residual_maker(self.x, mask), principal(x_kernel, mask)
            u, self.nuisance = self.m @ self.q @ z, [main(of_given), graph.own_effects(z)]
        else:
            (self.m, self.c), of_given = exclusion(self.q, mask, given), graph.h @ given[:, None]
            u = self.m @ self.q @ z - self.c[:, None] * (self.m @ z)
            self.nuisance = [of_given, graph.own_effects(z), main(z) * mask[:, None]]
        self.factor = mask.sum() / np.trace(self.m)
        self.explained = 1 - self.factor * scatter(graph.h @ u).sum() / scatter(self.u).sum()
        u, self.v = (principal(each @ each.T, mask) for each in (u, self.m @ self.v))
        modifiers = 0.5 * of_given[:, :2] / of_given[mask, :2].std(axis=0)
        u = np.hstack([u, np.einsum("ia,ib->iab", u[:, :3], modifiers).reshape(len(u), -1)])
        self.u = principal(u @ u.T, mask)

    def components(self):
        """Each one's p-value and weight, and the name of the way that they were found."""
        cross = self.u.T @ self.v / np.sqrt(self.factor)
        sigma, seen = copy.deepcopy(self.hac), ((self.u**2).T @ self.v**2).ravel()
        np.fill_diagonal(sigma.own, np.maximum(np.diag(sigma.own), seen * self.related))
        if self.graph.portmanteau(self.v) >= 2 * stats.norm.sf(3.3) or self.hac.inflation < 1.15:
            return {"kernel": (sigma.pvalue(cross), 1)}, "plain"
        if self.explained < 0.02 and not self.graph.is_autocorrelated(self.z, self.has_x):
            return weighted(self.whitened_y(), sigma.pvalue(cross), 0.2), "independent x"
        between = self.graph.sigma(self.u, self.v, self.related, discounted=True).between
        plain = Sigma(sigma.own, between).heaviest_tail(cross)
        return weighted(self.whitened_both(), plain, 0.02), "both autocorrelated"

    def whitened_y(self):
        graph, q, x, y = self.graph, self.q, main(self.z), main(self.v)
        rest = residual(y, self.m @ graph.own_effects(self.z), graph.trend)
        predict = graph.prediction(rest @ linear(y, self.y), 1)
        returning = np.diag(q.T @ predict)
        if graph.steps == 2:
            probes = signs(graph.n, 2, 8) * graph.mask[:, None]
            returning = np.mean(probes * (q.T @ predict @ probes), axis=1)
        g = q.T @ graph.h @ (rest - predict @ rest) + (returning - self.c)[:, None] * rest
        g, classes = g * self.discount[:, None], classes_of(graph.in_degree, self.has_x)
        return [
            Sigma(own_covariance(x @ m, g @ k, classes, False)).pvalue(
                (x @ m).T @ g @ k / np.sqrt(self.factor), weights
            )
            for m, k, weights in weightings(x, self.x, y, self.y)
        ]

    def whiten(self):
        """The differenced source, its carrier, y's features, their filter, the filtered
        regressors and R."""
        graph, holders = self.graph, self.graph.among(self.has_x)
        x, theta = main(self.z), 1 - max(self.hac.inflation, 1) ** -2
        source, carrier = holders.h @ (x - theta * holders.peers @ x), self.q * self.discount
        y = (self.m @ self.y)[:, None] if self.related and self.y is not None else main(self.v)
        w = np.eye(graph.n) - 0.8 * graph.prediction(y @ linear(y, self.y), 3 - graph.steps)
        given, before = [w @ each for each in self.nuisance or []], np.inf
        for _ in range(12 if self.related else 1):  # block conjugate gradients
            left, right = (residual(a, 1.0 * graph.mask, *given) for a in (carrier @ source, w @ y))
            error = np.linalg.norm(left) * np.linalg.norm(right) / np.sqrt(graph.mask.sum())
            if not self.related or np.linalg.norm(left.T @ right - before) < 0.1 * error:
                break
            fitted = (np.diag(graph.mask * 1.0) - self.m) @ w.T @ np.c_[left[:, :2], right[:, :2]]
            given, before = [*given, w @ fitted], left.T @ right
        return holders, source, carrier, y, w, given, right

    def whitened_both(self):
        holders, source, carrier, y, _, given, right = self.whiten()
        graph, g = self.graph, holders.h @ carrier.T @ right
        tests = weightings(main(self.z), self.x, y, self.y)
        sigmas = [holders.sigma(source @ m, g @ k) for m, k, _ in tests]
        m, k, _ = tests[0]
        in_rows = graph.sigma(residual(carrier @ source @ m, 1.0 * graph.mask, *given), right @ k)
        factor = self.factor * max(in_rows.variances.sum() / sigmas[0].variances.sum(), 1)
        return [
            sigma.pvalue((source @ m).T @ g @ k / np.sqrt(factor), weights)
            for sigma, (m, k, weights) in zip(sigmas, tests)
        ]

    def whitened_slope(self):
        """Its value, standard error and degrees of freedom, without `given`."""
        (holders, source, carrier, _, w, _, _), h = self.whiten(), self.graph.h
        source = (source @ linear(main(self.z), self.x))[:, 0]
        mean, own = h @ self.q @ self.x, (holders.h @ self.x) * self.graph.mask
        instruments = np.column_stack([h @ carrier @ source, source * self.graph.mask])
        regressors, y = h @ w @ np.column_stack([mean, own]), h @ w @ h @ self.y
        bread = np.linalg.inv(instruments.T @ regressors)
        fit, marginal = bread @ instruments.T @ y, np.array([1, mean @ own / (mean @ mean)])
        e, mix = y - regressors @ fit, marginal @ bread
        variance, dof = max(
            self.graph.slope_variance(instruments @ mix, e),
            holders.slope_variance(source, np.column_stack([carrier.T @ e, e]) @ mix),
        )
        return marginal @ fit, np.sqrt(variance), dof
