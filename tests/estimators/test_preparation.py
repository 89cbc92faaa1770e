"""What a fit does to its data first: order and merge the rows, and standardise the columns."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import Units, distinct_rows, huge_cells
from cens_sim.model.response import Response
from tests.samples import column, linear, mirrored, terms, tied, with_response


def test_rows_are_sorted_and_merged():
    X = np.array([[1.0], [2], [1], [0], [1], [9], [1], [1]])
    values, lower = np.array([0.0, 5, 5, 7, 5, 1, 5, 0]), np.array([0.0, 0, 0, 0, 0, 0, 1, 0])
    response = Response.at_limits(values, lower, weights=np.array([1.0, 1, 2, 1, 3, 0, 1, 1]))
    response.low[7] = 0  # measured, though at its limit
    rows = distinct_rows(Data(X, response))
    assert rows.response.weights.tolist() == [1, 1, 5, 1, 1, 1]
    assert rows.response.values.tolist() == [0, 5, 5, 5, 7, 0]
    assert rows.response.lower.tolist() == [0, 0, 0, 1, 0, 0]
    assert rows.X.ravel().tolist() == [1, 2, 1, 1, 0, 1]  # high responses go with low X


def test_rows_that_differ_only_in_a_limit_a_side_a_width_or_a_scale_stay_apart():
    data = column(1, 1, 1, 1, 0, 0, 5, lower=0.0, upper=np.array([3, 2, 1, 1, 9, 9, 9.0]))
    data.response.high[3] = 1
    rows = distinct_rows(data).response
    assert (rows.upper.tolist(), rows.weights[4]) == ([1, 2, 3, 9, 9, 1], 2)
    nested = Response.between(np.array([1.0, 0, 1]), np.array([3.0, 4, 3]))
    assert distinct_rows(Data(np.ones((3, 1)), nested)).response.weights.tolist() == [1, 2]
    scaled = replace(column(1, 1, 1), scale_X=np.array([[0.0], [1], [0]]))
    assert sorted(distinct_rows(scaled).response.weights) == [1, 2]


def test_rows_whose_weights_are_not_counts_stay_apart_in_one_order():
    for weights in ([0.5, 0.2, 0.3], [0.3, 0.2, 0.5], [0.2, 0.3, 0.5]):
        rows = distinct_rows(column(1, 1, 1, weights=weights))
        assert rows.response.weights.tolist() == [0.2, 0.3, 0.5]


def test_clusters_are_numbered_by_their_content_and_stay_apart():
    for labels in ([7, 7, 3, 3, 3, 5], [0, 0, 9, 9, 9, 4]):
        data = with_response(column(8, 2, 2, 2, 1, 9), clusters=np.array(labels))
        rows = distinct_rows(data).response
        assert rows.values.tolist() == [1, 2, 2, 8, 9]
        assert (rows.clusters.tolist(), rows.weights[1]) == ([0, 0, 1, 1, 2], 2)


@pytest.mark.parametrize("seed", range(20))
def test_the_order_of_rows_ignores_the_order_signs_and_units_of_columns(seed):
    rng, data = np.random.default_rng(seed), tied(n=40, seed=seed, upper=2.0)
    order, factors = rng.permutation(4), rng.choice([-3, -1, 0.01, 1], 4)
    other = replace(data, X=data.X[:, order] * factors + 1e4).rows(rng.permutation(40))
    assert_allclose(distinct_rows(other).X, distinct_rows(data).X[:, order] * factors + 1e4)


def test_rows_that_no_score_can_part_are_still_not_merged():
    data = replace(column(0, 0, 0, 0), X=np.array([[0.0, 1], [1, 0], [0, 1], [1, 0]]))
    assert distinct_rows(data).X.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("limits", [(0, np.inf), (0, 3), (-np.inf, np.inf), (-99, np.inf)])
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_mirrored_response_is_put_in_the_same_order(limits, size):
    values = size * linear(lower=-np.inf).response.values + 0.0
    data = replace(linear(), response=Response.at_limits(values, *size * np.array(limits)))
    assert data.response.faces_right != data.response.mirrored().faces_right
    assert_array_equal(distinct_rows(data).X, distinct_rows(mirrored(data)).X)


def test_standardising_is_weighted_and_is_undone():
    X = np.array([[1.0, 0.1, 0], [5, 0.1, 0.5]])
    data = Data(X, column(0, 1, weights=[3, 1]).response, fit_intercept=True)
    units = Units.standard(data)
    assert_allclose([units.centre, units.scale], [[2, 0.1, 0.125], [3**0.5, 1, 3**0.5 / 8]])
    assert_array_equal(units.apply(data).X[:, 1], 0)
    inner = Estimate(np.array([2.0, -0.0, 1]), "local", 7.0)
    assert_allclose(units.restore(inner).latent(X), inner.latent(units.apply(data).X))
    assert not np.signbit(terms(units.restore(Estimate(-np.zeros(3), "local", -0.0)))).any()
    uncentred = Units.standard(replace(data, fit_intercept=False))
    assert_allclose([uncentred.centre, uncentred.scale], [[0, 0, 0], [7**0.5, 0.1, 0.25]])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_level_that_is_the_mean_but_for_rounding_becomes_zero(unit):
    levels = np.repeat([0.1, 0.2, 0.3], 3) * unit
    X = np.column_stack([levels, np.repeat([-1, 1.1e-8, 1], 3), np.repeat([-1, 1.4e-8, 1], 3)])
    data = replace(column(*range(9)), X=X, fit_intercept=True)
    assert_array_equal(Units.standard(data).apply(data).X[4] == 0, [True, True, False])


@pytest.mark.parametrize("rows", [1, 7, 10, 49])
def test_a_constant_column_becomes_exactly_zero(rows):
    X = np.column_stack([np.arange(rows), np.full((rows, 3), [0.1, 0.7, 1e9 / 3])])
    data = Data(X, column(*range(rows)).response, fit_intercept=True)
    assert not Units.standard(data).apply(data).X[:, 1:].any()


def test_a_local_fit_beside_the_global_one_is_restored_too():
    units = Units(np.array([10.0]), np.array([4.0]))
    fit = Estimate(np.array([8.0]), local=Estimate(np.array([2.0]), intercept=1.0))
    local = units.restore(fit).local
    assert (local.coef[0], local.intercept) == (0.5, -4)


def test_rows_that_differ_only_in_a_new_field_of_the_response_stay_apart():
    @dataclass(frozen=True, eq=False)
    class Truncated(Response):
        entry: np.ndarray = None

    response = Truncated(**column(1, 1, 1).response.arrays(), entry=np.array([0.5, 0.2, 0.5]))
    rows = distinct_rows(Data(np.ones((3, 1)), response)).response
    assert (rows.entry.tolist(), rows.weights.tolist()) == ([0.2, 0.5], [1, 2])


def test_only_huge_cells_in_a_penalised_column_get_a_warning():
    rng, data = np.random.default_rng(0), linear(n=300, p=6, unpenalised=frozenset(["x2"]))
    data.X[:, 2] = rng.random(300) < 0.02
    data.X[:, 3] = 1.7e9 + rng.integers(0, 9, 300)
    data.X[:, 4] = rng.lognormal(0, 2, 300)
    data.X[:, 5] = rng.choice([0.3, 0.1 + 0.2, 1], 300)
    assert not list(huge_cells(Units.standard(data).apply(data)))
    data.X[7, :3] = 9999999
    (warning,) = huge_cells(Units.standard(data).apply(data))
    assert warning.terms == ("x1", "x3")


def test_rows_that_tie_only_in_pairs_are_ordered_without_regard_to_the_columns_signs():
    data = replace(column(1, 1, 2, 2, 3, 4), X=np.random.default_rng(0).normal(size=(6, 2)))
    assert_array_equal(distinct_rows(replace(data, X=-data.X)).X, -distinct_rows(data).X)
