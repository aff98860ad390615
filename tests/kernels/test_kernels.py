"""The inner loops, in C and without it, against plain NumPy."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from nird_scale import kernels
from nird_scale.kernels import Directory, built, dense, ramps
from nird_scale.kernels.hats import Chosen, Factor, Hats, HatTerms, locate
from nird_scale.stats.moments import Moments, inverse_root
from nird_scale.stats.strata import stable_order

SEEDS, DTYPES = st.integers(0, 10**6), st.sampled_from(["f4", "f8"])
ROWS = st.sampled_from([0, 1, 2, 7, 16, 17, 256, 257, 700, 3300])
ONE_ROW = Hats(HatTerms([[Factor(0, 2, False)]]), np.zeros((1, 1)))


def both_ways(function, *arguments, **options):
    found = function(*arguments, **options)
    with mock.patch.object(built, "loops", None):
        return found, function(*arguments, **options)


def three_ways(function, *arguments, **options):
    with mock.patch.object(dense, "USES_AVX512", False):
        narrow = function(*arguments, **options)
    return narrow, *both_ways(function, *arguments, **options)


def among_nans(values):
    """The same values as some columns of a wider matrix, whose others must not leak in."""
    return np.pad(values, [(0, 0), (2, 3)], constant_values=np.nan)[:, 2:-3]


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from(["f4", "f8"]), st.booleans())
def test_the_product_equals_a_dense_one_by_every_route(seed, width, dtype, weighted):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(9, size=200), rng.integers(40, size=200)
    weights, x = rng.random(200).astype(dtype) if weighted else None, rng.normal(size=(40, width))
    matrix = np.zeros((9, 40))
    np.add.at(matrix, (rows, columns), 1 if weights is None else weights)
    found = np.zeros((3, 9, width), dtype)
    kernels.add_product(rows, columns, weights, x, found[0])
    with mock.patch.object(built, "loops", None):
        kernels.add_product(rows, columns, weights, x, found[1])
        with mock.patch.object(sparse, "_sparsetools", None):
            kernels.add_product(rows, columns, weights, x, found[2])
    assert (found[0] == found[1]).all()
    np.testing.assert_allclose(found, [matrix @ x] * 3, atol=1e-4)


@pytest.mark.skipif(built.loops is None, reason="the C loops were not built")
@pytest.mark.parametrize(
    "call",
    [
        lambda x: kernels.add_product(np.array([3]), np.array([0]), None, x, x.copy()),
        lambda x: kernels.add_product(np.array([0]), np.array([3]), None, x, x.copy()),
        lambda x: kernels.add_product(np.array([-1]), np.array([0]), None, x, x.copy()),
        lambda x: kernels.crosses([x], order=np.array([3])),
        lambda x: kernels.crosses([x], ends=[4]),
        lambda x: kernels.crosses([x], [x[:2]]),
        lambda x: kernels.product_cross([x], np.array([[0, 2]])),
        lambda x: ramps.ramp_means(np.ones((8, 16)), x[:2, :1], x, x),
        lambda x: kernels.transform(x, np.ones((3, 1))),
        lambda x: kernels.copy_together([(x[:, :1], x[:, 1:], None), (x[1:, :1], x[1:, 1:], None)]),
        lambda x: ONE_ROW.add_sums(Chosen([x], np.array([3])), np.zeros((2, 2))),
        lambda x: ONE_ROW.add_sums(Chosen([x, x], np.array([0])), np.zeros((2, 2))),
        lambda x: ONE_ROW.add_sums(x[:0], np.zeros((2, 2))),
        lambda x: ONE_ROW.write_sum(x[:2], Chosen([x], np.array([-1])), None, x.copy()),
        lambda x: ONE_ROW.write_sum(x[:2], Chosen([x], np.array([0])), x[:2], x.copy()),
        lambda x: ONE_ROW.write_sum(x[:2], Chosen([x], np.array([2])), None, x[:2].copy()),
        lambda x: kernels.pack(np.arange(2), np.arange(2), 1, np.zeros((1, 1), np.int64)),
        lambda x: kernels.partition(np.array([[8]]), 1, 4, np.array([[0]])),
    ],
)
def test_the_compiled_loops_refuse_what_is_out_of_range(call):
    with pytest.raises(ValueError, match="out of range"):
        call(np.ones((3, 2)))


@given(SEEDS, ROWS, st.lists(st.integers(1, 13), min_size=1, max_size=5), DTYPES)
def test_products_of_parts_by_group_equal_numpys_in_any_layout(seed, rows, widths, dtype):
    rng, cut = np.random.default_rng(seed), (len(widths) + 1) // 2
    parts = [rng.normal(size=(rows, width)).astype(dtype) for width in widths]
    order = rng.permutation(rows)[: rows - rows // 3]
    ends = np.sort(rng.integers(len(order) + 1, size=3))
    left, right = (np.hstack(some, dtype=float) for some in (parts[:cut], parts[cut:] or parts))
    expected = [left[group].T @ right[group] for group in np.split(order, ends)[:-1]]

    def crosses(layout):
        laid = list(map(layout, parts))
        return three_ways(kernels.crosses, laid[:cut], laid[cut:], order=order, ends=ends)

    found = crosses(np.copy)
    np.testing.assert_allclose(found, [expected] * 3, atol=1e-3 if dtype == "f4" else 1e-11)
    for layout in (among_nans, np.asfortranarray):
        np.testing.assert_array_equal(crosses(layout), found)


@given(SEEDS, ROWS, st.integers(1, 40), st.integers(0, 40), DTYPES)
def test_sums_over_products_of_columns_equal_numpys(seed, rows, left, right, dtype):
    rng = np.random.default_rng(seed)
    values, pairs = (
        rng.normal(size=(rows, 9)).astype(dtype),
        rng.integers(9, size=(left + right, 2)),
    )
    products = values.astype(float)[:, pairs].prod(axis=2)
    expected = products[:, :left].T @ products[:, left if right else 0 :]
    parts, others = [among_nans(values[:, :3]), values[:, 3:]], pairs[left:] if right else None
    tolerance = (1e-5 if dtype == "f4" else 1e-13) * max(rows, 10)
    for sums, squares in three_ways(kernels.product_cross, parts, pairs[:left], others):
        np.testing.assert_allclose(sums, expected, atol=tolerance, rtol=0)
        np.testing.assert_allclose(squares, (products**2).sum(axis=0), atol=tolerance, rtol=0)


@given(SEEDS, ROWS, st.integers(1, 34), st.integers(1, 34), DTYPES)
def test_a_transform_loses_nothing_far_from_zero(seed, rows, depth, width, dtype):
    rng = np.random.default_rng(seed)
    origin, matrix = 1000 + rng.normal(size=depth), rng.normal(size=(depth, width))
    values = (origin + rng.normal(size=(rows, depth))).astype(dtype)
    found = three_ways(kernels.transform, values, matrix, origin)
    assert {each.dtype for each in found} == {values.dtype}
    np.testing.assert_allclose(found, [(values - origin) @ matrix] * 3, rtol=2e-7, atol=1e-10)
    np.testing.assert_array_equal(
        three_ways(kernels.transform, among_nans(values), matrix, origin), found
    )


@given(SEEDS, st.integers(1, 30), DTYPES)
def test_moments_lose_nothing_far_from_zero(seed, width, dtype):
    rng = np.random.default_rng(seed)
    values, mask = (1e5 + rng.normal(size=(900, width))).astype(dtype), rng.random((900, 1)) < 0.7
    kept = values[mask[:, 0]].astype(float)
    values[~mask[:, 0]] = np.nan
    for moments in three_ways(Moments.of, values, mask=mask):
        assert moments.count == len(kept)
        np.testing.assert_allclose(moments.mean, kept.mean(axis=0), rtol=1e-14)
        np.testing.assert_allclose(moments.scatter, np.cov(kept.T) * (len(kept) - 1), atol=1e-9)
    assert Moments.of(values, mask=mask & False).count == 0


@given(SEEDS, st.sampled_from([1, 63, 64, 150, 301]), st.sampled_from([0, 1, 5, 70, 400]))
def test_the_inverse_root_of_a_band_with_a_border_equals_numpys(seed, size, band):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((size, size))
    is_filled = (rows - columns <= band) | (rows >= size - seed % 3)
    root = np.tril(rng.normal(size=(size, size)) * is_filled, -1) / size + np.eye(size)
    np.testing.assert_allclose(inverse_root(np.tril(root @ root.T)), np.linalg.inv(root), atol=1e-9)


@given(SEEDS, ROWS, st.sampled_from([1, 3, 500, 10**9]))
def test_the_stable_order_equals_numpys(seed, rows, levels):
    rng = np.random.default_rng(seed)
    values = rng.integers(levels, size=rows) * rng.choice([-1.0, 1.0], size=rows)  # with both zeros
    np.testing.assert_array_equal(stable_order(values), np.argsort(values, kind="stable"))


def test_the_hash_is_splitmix64():
    """The first two outputs of that generator from the state 0."""
    states = np.array([0, 0x9E3779B97F4A7C15], np.uint64)
    for found in both_ways(kernels.mix, states):
        assert found.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@given(SEEDS, ROWS, st.integers(1, 3), st.integers(0, 60))
def test_a_partition_is_a_stable_sort_by_bucket(seed, rows, width, shift):
    records = np.random.default_rng(seed).integers(5 << shift, size=(rows, width))
    expected = sorted(records.tolist(), key=lambda record: record[0] >> shift)

    def partition():
        return kernels.partition(records, shift, 6, out := np.empty_like(records)), out

    for starts, found in both_ways(partition):
        assert found.tolist() == expected
        assert starts.tolist() == [(records[:, 0] < b << shift).sum() for b in range(7)]


def test_unpacking_undoes_packing_and_notices_an_entry_outside_the_matrix():
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(2**16, size=500), np.sort(rng.integers(2**18, size=500))

    def pack(rows, columns, blocks):
        kernels.pack(rows, columns, blocks, out := np.zeros((len(rows), 2), np.int64))
        assert not out[:, 1].any()
        return out[:, 0]

    last = np.array([2**31 - 1], np.int32)
    assert [each.item() for each in both_ways(pack, last, last, 2**15)] == [2**62 - 1] * 2
    keys, same = both_ways(pack, rows + 2**17, columns, 4)
    assert (keys == same).all() and (keys >> 32 == 8 + (columns >> 16)).all()
    stored = keys.astype(np.uint32), np.bincount(columns >> 16).astype(np.uint32), 0
    height, width = rows.max() + 1, columns.max() + 1
    for found in both_ways(kernels.unpack, *stored, (height, width)):
        np.testing.assert_array_equal(found, [rows, columns])
    for shape in ((height - 1, width), (height, width - 1)):
        assert both_ways(kernels.unpack, *stored, shape) == (None, None)


@pytest.mark.parametrize("count", [0, 1, 24, 25, 5000, 300_000])
def test_the_radix_sort_equals_numpys(count):
    rng = np.random.default_rng(count)
    uniform = rng.integers(2**63, size=count)
    skewed = uniform >> rng.integers(63, size=count)
    for keys in (uniform, skewed, uniform % 3, np.sort(skewed)[::-1].copy()):
        for found in both_ways(lambda k: kernels.sort_distinct(k.copy(), np.empty_like(k)), keys):
            assert np.array_equal(found, np.unique(keys))


@pytest.mark.parametrize("count", [0, 1, 7, 8, 29, 1000, 300_000])
def test_a_directory_finds_keys_however_they_are_spread(count):
    """Crowds at either end push keys many lines on. Some wanted keys lie beyond both ends."""
    rng = np.random.default_rng(count)
    uniform = rng.integers(2**64, size=count, dtype="u8")
    skewed = uniform >> rng.integers(64, size=count, dtype="u8")
    narrow = uniform // 8 + 2**61, np.arange(count, dtype="u8") + 5
    for keys in map(np.unique, (uniform, skewed, ~skewed, *narrow)):
        others = rng.integers(2**64, size=999, dtype="u8"), np.array([0, 2**64 - 1], "u8")
        wanted = rng.permutation(np.concatenate([keys, keys + 1, *others]))
        expected = np.where(np.isin(wanted, keys, kind="sort"), np.searchsorted(keys, wanted), -1)
        for found in both_ways(Directory(keys).find, wanted):
            assert np.array_equal(found, expected)


def test_a_directory_of_uniform_keys_has_the_size_that_the_budget_expects():
    keys = np.unique(np.random.default_rng(0).integers(2**64, size=100_000, dtype="u8"))
    assert Directory(keys).lines.nbytes == pytest.approx(kernels.DIRECTORY_BYTES * len(keys), 1e-3)


@given(SEEDS, ROWS, st.integers(1, 5), st.booleans())
def test_ramps_equal_their_formula(seed, rows, draws, is_counted):
    rng = np.random.default_rng(seed)
    table, degree = (
        rng.normal(size=(8, 16)).astype("f4"),
        rng.integers(3, size=(rows, 1)).astype("f4"),
    )
    own, (s, c) = rng.random((rows, draws)) < 0.5, rng.random((2, rows, draws), "f4")
    doses, weights = (own, s, c)[: 2 + is_counted], rng.random((rows, 3), "f4")
    powers = np.stack([s**0, s, s**2, c if is_counted else s * degree], axis=2)
    values = (powers @ table[:4]).clip(0, 1) * table[4 + own + 2 * (degree > 0)]
    for found in both_ways(ramps.ramp_means, table, degree, *doses):
        np.testing.assert_allclose(found, values.mean(axis=1), atol=1e-5)
    for found in both_ways(ramps.ramp_crosses, weights, table, degree, *doses):
        np.testing.assert_allclose(found, np.einsum("nrk,nm->rmk", values, weights), 1e-4, 1e-3)


@given(SEEDS, ROWS, st.lists(st.integers(1, 23), min_size=1, max_size=3), DTYPES, st.booleans())
def test_hats_take_chosen_rows_of_parts_and_put_them_back(seed, rows, widths, dtype, has_more):
    rng, width = np.random.default_rng(seed), sum(widths)
    parts = [rng.normal(size=(rows + 9, k)).astype(rng.choice(["f4", "f8"])) for k in widths]
    order, positions = rng.permutation(rows + 9)[:rows], rng.uniform(0, 4, (1, rows))
    B = np.maximum(1 - abs(positions.T - np.arange(5)), 0)
    hats, chosen = Hats(HatTerms([[Factor(0, 5, False)]]), positions), np.hstack(parts)[order]
    fit, more = rng.normal(size=(5, width)), rng.normal(size=(rows, width)) * has_more
    expected = np.zeros((rows + 9, width + 2))
    expected[order, 1:-1] = B @ fit + chosen + more

    def found():
        given, sums = Chosen([*map(among_nans, parts)], order), np.zeros((5, width))
        hats.add_sums(given, sums)
        out = np.zeros_like(expected, dtype)
        hats.write_sum(fit, given, more if has_more else None, out[:, 1:-1])
        return sums, out

    for sums, out in both_ways(found):
        np.testing.assert_allclose(sums, B.T @ chosen, atol=1e-9)
        np.testing.assert_allclose(out, expected, rtol=2e-7, atol=1e-12)


@given(SEEDS, ROWS, st.lists(st.integers(1, 23), min_size=1, max_size=6), DTYPES)
def test_copies_that_are_made_together_equal_numpys(seed, rows, widths, dtype):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(size=(rows, k)).astype(rng.choice(["f4", dtype, dtype])) for k in widths]
    factors = [rng.normal(size=(rows, 1)).astype(dtype) if k % 2 else None for k in widths]
    expected = np.hstack([a if by is None else a * by for a, by in zip(parts, factors)])

    def joined():
        out = np.full((rows, sum(widths)), np.nan, dtype)
        views = kernels.column_views(out, widths)
        kernels.copy_together(zip(map(among_nans, parts), views, factors))
        return out

    assert all((found == expected).all() for found in both_ways(joined))


@pytest.mark.parametrize("groups", [1, 5, 40])
@pytest.mark.parametrize("is_rising", [True, False])
def test_groups_that_are_mixed_over_many_rows_keep_their_own_products(groups, is_rising):
    rng, n = np.random.default_rng(groups), 60_000
    a, b, labels = *rng.normal(size=(2, n, 3)).astype("f4"), rng.integers(groups + 1, size=n)
    members = [np.flatnonzero(labels == k) for k in range(groups)]
    order = np.concatenate([each if is_rising else rng.permutation(each) for each in members])
    found = kernels.crosses([a], [b], order=order, ends=np.cumsum([*map(len, members)]))
    expected = [a[each].T.astype(float) @ b[each] for each in members]
    np.testing.assert_allclose(found, expected, atol=1e-3)


@given(st.integers(0, 10**6), st.integers(2, 3000), st.sampled_from([0, 1, 9, 5000]))
def test_values_are_located_among_knots_however_unevenly_those_lie(seed, size, count):
    rng = np.random.default_rng(seed)
    draw = [rng.normal, rng.standard_cauchy, lambda size: rng.lognormal(0, 30, size)][seed % 3]
    knots = np.unique(draw(size=size))
    values = rng.choice(np.r_[draw(size=size), knots, -np.inf, np.inf], count)
    np.testing.assert_allclose(*both_ways(locate, knots, values), rtol=0, atol=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 5000), st.sampled_from(["f4", "f8"]))
def test_narrow_parts_give_the_same_bits_whether_crossed_together_or_apart(seed, rows, dtype):
    rng = np.random.default_rng(seed)
    a, b = (rng.normal(size=(rows, rng.integers(1, 33))).astype(dtype) for _ in "ab")
    assert dense.are_crossed_alike(a, b) == hasattr(built.loops, "cross")
    if dense.are_crossed_alike(a, b):
        together, cut = kernels.crosses([among_nans(a), b])[0], a.shape[1]
        assert (together[:cut, cut:] == kernels.crosses([a], [b])[0]).all()
        assert (together[cut:, cut:] == kernels.crosses([b])[0]).all()


@pytest.mark.parametrize("width", [1, 5, 8, 27])
@pytest.mark.parametrize("is_compiled", [True, False])
def test_hats_against_a_dense_basis(monkeypatch, is_compiled, width):
    monkeypatch.setattr(built, "loops", built.loops if is_compiled else None)
    rng, n = np.random.default_rng(0), 1500
    knots, values = np.sort(rng.normal(size=11)), rng.normal(size=n)
    positions = np.stack([locate(knots, values), rng.integers(3, size=n), rng.uniform(0, 3, n)])
    a = np.column_stack([np.interp(values, knots, unit) for unit in np.eye(11)])
    b = np.eye(3)[positions[1].astype(int)]
    c = np.column_stack([np.interp(positions[2], range(4), unit) for unit in np.eye(4)])
    B = np.hstack([a, np.einsum("ni,nj,nk->nijk", c, b, a).reshape(n, -1), b])
    factors = Factor(0, 11, False), Factor(1, 3, True), Factor(2, 4, False)
    hats, right = (
        Hats(HatTerms([factors[:1], factors[::-1], factors[1:2]]), positions),
        rng.normal(size=(n, width)),
    )
    sums, gram = np.zeros((hats.width, width)), np.zeros((hats.width,) * 2)
    hats.add_sums(right, sums, gram)
    assert np.allclose(sums, B.T @ right) and np.allclose(np.triu(gram), np.triu(B.T @ B))
    assert np.allclose(hats.add_fit(sums, right.copy()), right + B @ sums)
