"""Cones of directions: a lower bound on Powell's loss over one, and where to cut it in two.

The loss is a sum of terms. That of a measured row with a limit is *open*, and is not convex. With
z the coefficients and v_i = r_i·z the fit's height above the row's limit, it costs

    under_i·(kink_i − max(v_i, 0))₊ + over_i·(v_i − kink_i)₊

and which side of its limit it is on depends only on the direction of z. A cone is all z = Σ μ_j g_j
with μ ≥ 0, for some *generators* g_j, and an *edge* joins two of those. Put A_ij = r_i·g_j. Then
max(v_i, 0) ≤ Σ μ_j·max(A_ij, 0), which is linear in μ, so the bound is a linear programme. Terms
whose kink misses the cone are summed into one of its rows.

The bound is exact except in rows whose limit passes through the cone, so each cut follows one.
"""

from typing import NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.solvers.compiled.jit import step
from cens_sim.solvers.compiled.vectors import (
    LANES,
    absolute_dot,
    any_lane,
    fill,
    fma,
    greatest,
    load,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)
from cens_sim.solvers.simplex.tableau import Tableau

ON_FACE = 1e-11  # of ‖r_i‖: a generator this near to a term's limit lies on it
OWN_ROWS = 2  # of a cone's programme: the sum of the linear terms, and the height
IDLE_SHARE = 0.003  # of Σμ, credited to every generator, so that no edge stays long for ever
INDEPENDENT = 1e-2  # the sine of the least angle at which a row is independent of others


class ConeTerms(NamedTuple):
    """Powell's loss in m coordinates, with workspace for the cone that is being searched.

    Limits that no β can match add the last coordinate, which is held at `height`.
    """

    vectors: Floats  # (m, n) r_i, down each column
    length: Floats  # (n,) ‖r_i‖
    kink: Floats  # (n,)
    floor: Floats  # (n,) 0 for an open term, and otherwise −∞
    under: Floats  # (n,)
    over: Floats  # (n,)
    height: float  # 0 if there is no such coordinate
    # Of the cone in hand
    A: Floats  # (m, n)
    bent: Floats  # (3, n) `under` and `over` where the cone holds the kink, and the rows needed
    sums: Floats  # (m + 1, LANES) of the linear terms: their A, and their constant


@step
def enter_cone(terms: ConeTerms, generators: Floats) -> int:
    """Prepare to bound Powell's loss from below over one region of a branch-and-bound search.

    The region is a cone: all coefficient vectors that are non-negative combinations of the
    `generators`. Rows whose loss is linear throughout it are summed into one, and the results are
    stored in `terms`. Return how many rows the linear programme for the bound will need.
    """
    m, n = terms.A.shape
    per_height, count = 1 / terms.height if terms.height else 0.0, splat(0.0)
    for j in range(m + 1):
        store(terms.sums[j], 0, splat(0.0))
    for i in range(0, n, LANES):
        kink, floor = load(terms.kink, i), load(terms.floor, i)
        # The range of v − kink over the generators, and over the apex unless the height is held.
        low = low_floored = splat(np.inf) if terms.height else 0.0 - kink
        high = high_floored = splat(-np.inf) if terms.height else 0.0 - kink
        lowest_entry = splat(0.0)
        for j in range(m):
            entry = splat(0.0)
            for k in range(m):
                entry = fma(generators[j, k], load(terms.vectors[k], i), entry)
            entry = where(magnitude(entry) > ON_FACE * load(terms.length, i), entry, 0.0)
            store(terms.A[j], i, entry)
            level = kink * (generators[j, m - 1] * per_height)
            plain, floored = entry - level, maximum(entry, floor) - level
            low, low_floored = minimum(low, plain), minimum(low_floored, floored)
            high, high_floored = maximum(high, plain), maximum(high_floored, floored)
            lowest_entry = minimum(lowest_entry, entry)

        under, over = load(terms.under, i), load(terms.over, i)
        falling, rising = where(high_floored <= 0.0, under, 0.0), where(low >= 0.0, over, 0.0)
        for j in range(m):
            entry = load(terms.A[j], i)
            linear = rising * entry - falling * maximum(entry, floor)
            store(terms.sums[j], 0, load(terms.sums[j], 0) + linear)
        store(terms.sums[m], 0, fma(falling - rising, kink, load(terms.sums[m], 0)))

        under = where((low_floored < 0.0) & (high_floored > 0.0), under, 0.0)
        over = where((low < 0.0) & (high > 0.0), over, 0.0)
        in_halves = (under > 0.0) & (over > 0.0) & (lowest_entry < floor)
        rows = where(in_halves, 2.0, where(under + over > 0.0, 1.0, 0.0))
        store(terms.bent[0], i, under)
        store(terms.bent[1], i, over)
        store(terms.bent[2], i, rows)
        count = count + rows
    return OWN_ROWS + int(total(count))


@step
def pose(t: Tableau, terms: ConeTerms, generators: Floats, steep: float) -> None:
    """Write into `t` a linear programme whose minimum bounds Powell's loss from below in a region.

    The region is all non-negative combinations of the coefficient vectors `generators`, and the
    programme's variables are their weights. Constraints are replaced by penalties, so any size of
    penalty gives a valid bound. `steep` is that of the constraint that fixes the weights' scale,
    and should exceed what the objective could gain by breaking it.
    """
    (m, n), size = terms.A.shape, len(t.kink)
    which, floors, count = t.indices, t.scratch[0], OWN_ROWS
    for term in range(n):  # written without branches, which would be unpredictable
        under, over, rows = terms.bent[0, term], terms.bent[1, term], int(terms.bent[2, term])
        which[count], which[count + 1] = term, term
        t.lo[count], t.hi[count] = -under, over if rows == 1 else 0.0
        t.lo[count + 1], t.hi[count + 1] = 0.0, over
        floors[count], floors[count + 1] = terms.floor[term] if under else -np.inf, -np.inf
        count += rows
    for row in range(OWN_ROWS, count):
        t.kink[row] = terms.kink[which[row]]
    for row in range(count, size):
        t.kink[row] = t.lo[row] = t.hi[row] = 0.0

    weight = np.sqrt(n)  # of the summed row, so that its entries are like the others'
    t.kink[0], t.lo[0], t.hi[0] = -total(load(terms.sums[m], 0)) / weight, weight, weight
    t.kink[1], t.hi[1] = terms.height, steep / terms.height if terms.height else 0.0
    t.lo[1], sizes = -t.hi[1], t.scratch[1]
    for row in range(size):
        sizes[row] = max(t.hi[row], -t.lo[row])
        t.value[row] = -t.kink[row] - t.jitter[row] * (1 + abs(t.kink[row]))
    for j in range(m):
        column, entries = t.columns[j], terms.A[j]
        column[0], column[1] = total(load(terms.sums[j], 0)) / weight, generators[j, m - 1]
        for row in range(OWN_ROWS, count):
            column[row] = max(entries[which[row]], floors[row])
        fill(column[count:], 0.0)
        t.lo[size + j], t.hi[size + j] = -2 * absolute_dot(column, sizes) - 1, 0.0  # μ_j ≥ 0


@step
def measure_error(terms: ConeTerms, mu: Floats, blame: Floats) -> tuple[float, int]:
    """Return Powell's loss at a trial β, and the row whose loss is most understated there.

    Branch and bound replaces each row's loss by a convex lower bound over a region of β, and this
    shows where the bound is loose. The trial β combines the vectors that span the region, with
    weights `mu`. `blame` receives each row's understatement, rescaled for choosing the next split.
    """
    m, n = terms.A.shape
    losses, largest, errors = splat(0.0), splat(0.0), terms.bent[0]
    for i in range(0, n, LANES):
        above = below = splat(0.0)
        for j in range(m):
            part = mu[j] * load(terms.A[j], i)
            above, below = above + maximum(part, 0.0), below - minimum(part, 0.0)
        kink, floor, under = load(terms.kink, i), load(terms.floor, i), load(terms.under, i)
        shortfall = maximum(kink - maximum(above - below, floor), 0.0)
        losses = fma(under, shortfall, losses)
        losses = fma(load(terms.over, i), maximum(above - below - kink, 0.0), losses)
        error = under * (shortfall - maximum(kink - above, 0.0))
        error = where((floor >= 0.0) & (above * below > 0.0), error, 0.0)
        store(errors, i, error)
        store(blame, i, where(error > 0.0, error / (above * below), 0.0))
        largest = maximum(largest, error)
    worst, culprit = greatest(largest), 0
    while errors[culprit] < worst:
        culprit += 1
    return total(losses), culprit


@step
def _cut_through(terms: ConeTerms, generators: Floats, term: int) -> tuple[int, int, float]:
    """Find where to split a region of β so that row `term` is fitted as censored on one side only.

    The region is all non-negative combinations of the `generators`. Return the indices of the two
    furthest apart that fit the row on opposite sides of its limit (−1 and −1 if none do), and the
    fraction of the way from the first to the second at which the fit equals the limit.
    """
    first, second, cut, least_cosine = -1, -1, 0.0, np.inf
    for p in range(len(generators)):
        for q in range(p):
            a, b, cosine = terms.A[p, term], terms.A[q, term], 0.0
            for k in range(len(generators)):
                cosine += generators[p, k] * generators[q, k]
            if a * b < 0 and cosine < least_cosine:
                first, second, cut, least_cosine = p, q, a / (a - b), cosine
    return first, second, cut


@step
def _cut_among(terms: ConeTerms, mu: Floats, blame: Floats) -> tuple[int, int, float]:
    """Find where to split a region of β so as to tighten the lower bound on Powell's loss in it.

    The region is spanned by some vectors, which have the weights `mu` where the bound is least.
    `blame` measures how loose the bound is there in each row. Return the indices of the two vectors
    that add most to that looseness (−1 and −1 if none do), and the fraction of the way from the
    first to the second at which to split. Some row's fit equals its censoring limit at that point.
    """
    m, n = terms.A.shape
    first, second, worst, idle = -1, -1, 0.0, 0.0
    for j in range(m):
        idle += IDLE_SHARE * mu[j]
    for p in range(m):
        for q in range(p):
            shares = splat(0.0)
            for i in range(0, n, LANES):
                crossing = maximum(0.0 - load(terms.A[p], i) * load(terms.A[q], i), 0.0)
                shares = fma(load(blame, i), crossing, shares)
            score = total(shares) * ((mu[p] + idle) * (mu[q] + idle)) ** 0.75
            if score > worst:
                first, second, worst = p, q, score
    if first < 0:
        return -1, -1, 0.0

    a, b = terms.A[first], terms.A[second]
    shares = moments = splat(0.0)
    for i in range(0, n, LANES):
        share = load(blame, i) * maximum(0.0 - load(a, i) * load(b, i), 0.0)
        place = where(share > 0.0, load(a, i) / (load(a, i) - load(b, i)), -1.0)
        store(blame, i, place)
        shares, moments = shares + share, fma(share, place, moments)
    middle, cut, nearest = total(moments) / total(shares), -1.0, splat(-1.0)
    for i in range(0, n, LANES):
        place = load(blame, i)
        nearest = where(magnitude(place - middle) < magnitude(nearest - middle), place, nearest)
    store(blame, 0, nearest)
    for lane in range(LANES):
        cut = blame[lane] if abs(blame[lane] - middle) < abs(cut - middle) else cut
    return first, second, cut


@step
def choose_cut(
    terms: ConeTerms, generators: Floats, mu: Floats, blame: Floats, culprit: int
) -> tuple[int, int, float]:
    """Choose where branch and bound splits a region of β in two.

    The region is all non-negative combinations of the `generators`. Return the indices of two of
    them (−1 and −1 if no split helps), and the fraction of the way between them at which to split.
    If `culprit` is a row's index, the split is where that row's fit equals its limit, which helps
    with ties. If it is −1, the split is chosen from `mu`, the weights at which the lower bound on
    the loss is least, and `blame`, how loose that bound is in each row.
    """
    p, q, cut = _cut_among(terms, mu, blame) if culprit < 0 else (-1, -1, 0.0)
    for step_on in range(len(blame) if p < 0 else 0):
        term = (max(culprit, 0) + step_on) % len(blame)
        if terms.floor[term] == 0:
            p, q, cut = _cut_through(terms, generators, term)
            if p >= 0:
                break
    return p, q, cut


@step
def _remove_components(vector: Floats, normals: Floats) -> float:
    """Do a Gram–Schmidt step in place: make a vector orthogonal to the `normals`, and of length 1.

    Return its length before that scaling.
    """
    for normal in range(len(normals)):
        component = 0.0
        for k in range(len(vector)):
            component += vector[k] * normals[normal, k]
        for k in range(len(vector)):
            vector[k] -= component * normals[normal, k]
    square = 0.0
    for entry in vector:
        square += entry * entry
    for k in range(len(vector)):
        vector[k] /= np.sqrt(square)
    return np.sqrt(square)


@step
def point_on_edge(
    terms: ConeTerms, generators: Floats, p: int, q: int, cut: float, out: Floats
) -> None:
    """Write to `out[-1]` the unit vector along (1 − cut)·generators[p] + cut·generators[q].

    It is the direction of β at which branch and bound splits a region. If it fits some rows at
    their censoring limits but for rounding, it is projected to do so exactly, or the error would
    grow from split to split.
    """
    (m, n), count = terms.A.shape, 0
    for i in range(0, n, LANES):
        entries = fma(1 - cut, load(terms.A[p], i), cut * load(terms.A[q], i))
        on_face = magnitude(entries) < ON_FACE * load(terms.length, i)
        for term in range(i, i + LANES if any_lane(on_face) else i):
            entry = (1 - cut) * terms.A[p, term] + cut * terms.A[q, term]
            if count < m - 1 and abs(entry) < ON_FACE * terms.length[term]:
                for k in range(m):
                    out[count, k] = terms.vectors[k, term] / terms.length[term]
                count += _remove_components(out[count], out[:count]) > INDEPENDENT
    for k in range(m):
        out[-1, k] = (1 - cut) * generators[p, k] + cut * generators[q, k]
    _remove_components(out[-1], out[:count])
    if abs(out[-1, -1]) < ON_FACE:  # a height of zero stays zero
        out[-1, -1] = 0.0
