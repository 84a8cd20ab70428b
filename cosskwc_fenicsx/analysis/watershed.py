"""Split cells into grains, as the valleys of the lattice curvature.

Joining neighbours of like orientation fails on diffuse boundaries: a fine mesh steps across one
in small angles, and a strict limit leaves its cells as grains of their own. No one curvature
separates them either, since low-angle boundaries are a hundred times flatter than others. So
each cell follows its flattest neighbours to a flattest cell, and those that end at the same one
form a region. A region's border is then the middle of a boundary, or else it is dissolved.
"""

from collections.abc import Callable

import numpy as np

from cosskwc_fenicsx.analysis.connectivity import Adjacency

# A border is no boundary if a region's least curvature is above this share of the least on it.
_FLAT = 0.5
# A region with a smaller share of such flat cells is only the middle of a junction.
_LEAST_FLAT_SHARE = 0.1
# In a grain, 1 - η² falls below this share of its least value on the grain's border,
_MORE_PERFECT = 0.9
# or below this share of its largest there.
_NEARLY_PERFECT = 0.2


def find_grains(
    curvature: np.ndarray,
    disorder: np.ndarray,
    adjacency: Adjacency,
    alike: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """For each cell, the flattest cell of its grain.

    `alike` says of two arrays of cells which are too close in orientation to be separate grains.
    """
    # Work with the cells' ranks by curvature: they have no ties, and "flatter" is "smaller".
    cell_of = np.argsort(curvature, kind="stable")
    rank_of, ranked = np.argsort(cell_of), curvature[cell_of]
    first, second = rank_of[adjacency.pairs].T
    flatter, border = np.minimum(first, second), np.maximum(first, second)
    region = np.arange(len(curvature))
    np.minimum.at(region, border, flatter)
    other = border
    while True:
        region = _follow(region)
        flatter, other, border = _borders(region[flatter], region[other], border)
        joins = (ranked[other] >= _FLAT * ranked[border]) | alike(cell_of[flatter], cell_of[other])
        if not joins.any():
            break
        # In one round, a region joins another only across the flattest of its borders.
        order = np.flatnonzero(joins)
        chosen = np.full(len(region), len(joins))
        np.minimum.at(chosen, np.concatenate([flatter[order], other[order]]), np.tile(order, 2))
        joining = order[chosen[other[order]] == order]
        region[other[joining]] = flatter[joining]

    flattest = cell_of[_without_specks(region, ranked, flatter, other, border)[rank_of]]
    is_grain = _is_crystalline(flattest, disorder, adjacency.pairs)
    if is_grain.all() or not is_grain.any():
        return flattest
    # What is no grain is shared among the grains around it.
    return flattest[adjacency.nearest(is_grain, ~is_grain[adjacency.pairs].all(axis=1))[0]]


def _without_specks(
    region: np.ndarray, ranked: np.ndarray, one: np.ndarray, other: np.ndarray, border: np.ndarray
) -> np.ndarray:
    """Join each region with too few flat cells to the neighbour across its flattest border."""
    ends = np.column_stack([one, other])
    regions, first = np.unique(ends, return_index=True)
    limit, target = np.full(len(region), np.inf), region.copy()
    limit[regions] = _FLAT * ranked[border[first // 2]]
    flat_cells, cells = np.bincount(region, ranked < limit[region]), np.bincount(region)
    is_speck = flat_cells[regions] < _LEAST_FLAT_SHARE * cells[regions]
    specks = regions[is_speck]
    target[specks] = ends[:, ::-1].ravel()[first[is_speck]]
    # Of two that would join each other, the flatter stays.
    stays = specks[(target[target[specks]] == specks) & (specks < target[specks])]
    target[stays] = stays
    return _follow(target)


def _is_crystalline(regions: np.ndarray, disorder: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each cell. A flat patch within a wide boundary or junction is as disordered as they."""
    pairs = pairs[regions[pairs[:, 0]] != regions[pairs[:, 1]]]
    on_border, owners = np.repeat(disorder[pairs].max(axis=1), 2), regions[pairs].ravel()
    best, least, most = np.full((3, len(regions)), [[np.inf], [np.inf], [0]])
    np.minimum.at(best, regions, disorder)
    np.minimum.at(least, owners, on_border)
    np.maximum.at(most, owners, on_border)
    return (best <= np.maximum(_MORE_PERFECT * least, _NEARLY_PERFECT * most))[regions]


def _follow(target: np.ndarray) -> np.ndarray:
    while not np.array_equal(further := target[target], target):
        target = further
    return target


def _borders(
    one: np.ndarray, other: np.ndarray, border: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each two regions that touch: the flatter, the other, and their border's flattest cell.

    The flattest borders come first.
    """
    order = np.flatnonzero(one != other)
    order = order[np.argsort(border[order], kind="stable")]
    low, high = np.minimum(one, other)[order], np.maximum(one, other)[order]
    kept = np.sort(np.unique(low * (high.max(initial=0) + 1) + high, return_index=True)[1])
    return low[kept], high[kept], border[order][kept]
