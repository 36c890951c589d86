"""The far field of the fast multipole method: a few interpolation nodes take the part of a box's many places.

This is the black-box method of Fong and Darve (2009, Journal of Computational Physics 228, 8712-8725). Across a far
box the weight is a smooth function of position, so k(y, x_j) ≈ Σ_m k(y, node_m)·L_m(x_j), with the Lagrange polynomials
L_m. Then Σ_j k(y, x_j)·v_j needs only the nodes, which carry the values Σ_j L_m(x_j)·v_j. The nodes are the Padua
points (Caliari, De Marchi and Vianello 2005), about half as many as a Chebyshev grid of the same degree has.

The upward pass gives each box the Chebyshev moments of its places' values, and from them the value of each node. The
downward pass is its transpose: sums at the nodes become Chebyshev coefficients, which are evaluated at the places.
P2M, M2M, L2L and L2P are the usual names of these steps.
"""

from functools import cache, partial
from typing import TypeVar

import numpy as np

from moransi_cli.arrays import Floats, Ints
from moransi_cli.geometry.box_tree import SEVERAL_FACES, Boxes, BoxTree, from_chart, to_chart
from moransi_cli.geometry.distances import point
from moransi_cli.geometry.places import Surface
from moransi_cli.runtime.numba_decorators import compiled, compiled_sum, inlined
from moransi_cli.runtime.task_runner import Runner

Degree = TypeVar("Degree", int, Ints)

_BRANCHES = 16
"""The passes go through about this many branches of the tree side by side."""
_CELLS_PER_PRODUCT = 2**17


def node_count(degree: Degree) -> Degree:
    """The number of Padua points, and of polynomials in two variables up to this total degree."""
    return (degree + 1) * (degree + 2) // 2


@cache
def _padua(degree: int) -> tuple[Floats, Floats]:
    """The Padua points in [-1, 1]², shape (2, count), and the matrix that turns moments into values at them."""
    from numpy.polynomial.chebyshev import chebvander

    if degree == 0:
        return np.zeros((2, 1)), np.ones((1, 1))
    grid = [(j / degree, k / (degree + 1)) for j in range(degree + 1) for k in range(j % 2, degree + 2, 2)]
    nodes = np.cos(np.pi * np.array(grid).T)
    in_u, in_v = chebvander(nodes[0], degree), chebvander(nodes[1], degree)
    basis = np.array([in_u[:, total - k] * in_v[:, k] for total in range(degree + 1) for k in range(total + 1)])
    return nodes, np.linalg.inv(basis)


@cache
def _padua_table(max_degree: int) -> Floats:
    """The Padua points of all degrees, by degree, axis and number."""
    table = np.zeros((max_degree + 1, 2, node_count(max_degree)))
    for degree in range(0, max_degree + 1, 2):
        table[degree, :, : node_count(degree)] = _padua(degree)[0]
    return table


class InterpolationNodes:
    """The nodes of some boxes, each at one or more degrees. They are numbered on from the tree's places."""

    def __init__(self, tree: BoxTree, boxes: Ints, degrees: Ints) -> None:
        self._tree = tree
        self._max_degree = int(degrees.max())
        used = np.zeros((self._max_degree + 1, len(tree.boxes.start)), dtype=np.bool_)
        used[degrees, boxes] = True
        self._boxes_by_degree = {degree: np.flatnonzero(row) for degree, row in enumerate(used) if row.any()}
        sizes = (used * node_count(np.arange(self._max_degree + 1))[:, None]).ravel()
        self.starts = (np.cumsum(sizes) - sizes).reshape(used.shape) + len(tree.order)
        """The number of the first node, by degree and box."""
        self._degrees, self._owners = np.nonzero(used)
        self._firsts = self.starts[used]
        self.count = int(sizes.sum())
        self._trunk, *self._branches = _trunk_and_branches(tree.boxes)

    def fill_points(self, firsts: Ints, xyz: Floats) -> None:
        """Fill the last columns of `xyz` with the nodes of some boxes, which are named by their first nodes."""
        chosen = np.searchsorted(self._firsts, firsts)
        owners, degrees, surface = self._owners[chosen], self._degrees[chosen], self._tree.places.surface
        _fill_nodes(self._tree.boxes, owners, degrees, _padua_table(self._max_degree), surface, xyz)

    def upward_pass(self, x: Floats, runner: Runner) -> Floats:
        """A row for each node, from a row for each place in their given order."""
        boxes, order, places = self._tree
        moments, values = self._zeros_by_box(x), np.empty((self.count, x.shape[1]))
        sweep = partial(_sweep_up, boxes, places.xyz, places.surface, self._max_degree, x, order, moments)
        runner.map_here(sweep, self._branches)
        sweep(self._trunk)

        def to_nodes(part: tuple[int, Ints]) -> None:
            degree, owners = part
            matrix = _padua(degree)[1]
            self._at_nodes(values, degree, owners)[:] = _stacked_product(moments[owners, :, : len(matrix)], matrix.T)

        runner.map_here(to_nodes, [part for degree in self._boxes_by_degree for part in self._parts(x, degree)])
        return values

    def downward_pass(self, y: Floats, runner: Runner) -> None:
        """Add what the nodes' rows of `y` have collected to the places' rows, which are in the tree's order."""
        boxes, order, places = self._tree
        coefficients, at_nodes = self._zeros_by_box(y), y[len(order) :]

        def from_nodes(part: tuple[int, Ints]) -> None:
            degree, owners = part
            matrix = _padua(degree)[1]
            coefficients[owners, :, : len(matrix)] += _stacked_product(self._at_nodes(at_nodes, degree, owners), matrix)

        for degree in self._boxes_by_degree:  # One after another, since a box may have several.
            runner.map_here(from_nodes, self._parts(y, degree))
        sweep = partial(_sweep_down, boxes, places.xyz, places.surface, self._max_degree, y, coefficients)
        sweep(self._trunk)
        runner.map_here(sweep, self._branches)

    def _parts(self, x: Floats, degree: int) -> list[tuple[int, Ints]]:
        """The boxes that have nodes of this degree, in parts that fit the cache."""
        owners, step = self._boxes_by_degree[degree], _CELLS_PER_PRODUCT // (node_count(degree) * x.shape[1]) + 1
        return [(degree, owners[k : k + step]) for k in range(0, len(owners), step)]

    def _zeros_by_box(self, x: Floats) -> Floats:
        return np.zeros((len(self._tree.boxes.start), x.shape[1], node_count(self._max_degree)))

    def _at_nodes(self, x: Floats, degree: int, owners: Ints) -> Floats:
        """A view of the rows of the nodes of one part, shape (boxes, columns, nodes)."""
        count = node_count(degree)
        first = self.starts[degree, owners[0]] - len(self._tree.order)
        return x[first : first + len(owners) * count].reshape(len(owners), count, -1).transpose(0, 2, 1)


def _trunk_and_branches(boxes: Boxes) -> list[Ints]:
    """The largest boxes, and then groups of the others, each with all its descendants. Parents come first."""
    sizes = boxes.stop - boxes.start
    in_trunk = sizes > sizes[0] // _BRANCHES
    limits = np.unique(boxes.stop[in_trunk])
    groups = np.where(in_trunk, 0, 1 + np.searchsorted(limits, boxes.start, side="right"))
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _stacked_product(stack: Floats, matrix: Floats) -> Floats:
    """One large product, where `stack @ matrix` would make many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(stack.shape)


@compiled
def _fill_nodes(boxes: Boxes, owners: Ints, degrees: Ints, padua: Floats, surface: Surface, xyz: Floats) -> None:
    """Goes backwards, from the last column of `xyz`."""
    position = xyz.shape[1]
    for k in range(len(owners) - 1, -1, -1):
        box, degree = owners[k], degrees[k]
        count = _term(0, degree) + 1
        position -= count
        for m in range(count):
            u = boxes.middle[box, 0] + boxes.half[box, 0] * padua[degree, 0, m]
            v = boxes.middle[box, 1] + boxes.half[box, 1] * padua[degree, 1, m]
            i = position + m
            xyz[0, i], xyz[1, i], xyz[2, i] = from_chart(boxes.face[box], u, v, surface)


@inlined
def _term(j: int, k: int) -> int:
    """The position of T_j(u)·T_k(v). Terms go by total degree, so a lower degree's terms come first."""
    return (j + k) * (j + k + 1) // 2 + k


@inlined
def _in_half_widths(offset: float, half: float) -> float:
    """An offset from a box's middle, scaled to [-1, 1]. A box may have no width."""
    return offset / half if half > 0 else 0.0


@compiled
def _leaf_basis(boxes: Boxes, leaf: int, xyz: Floats, surface: Surface, basis: Floats) -> None:
    """Fill basis[axis, j, i] with the Chebyshev polynomial T_j at the leaf's place i, by the three-term recurrence."""
    start = boxes.start[leaf]
    count = boxes.stop[leaf] - start
    for i in range(count):
        chart = to_chart(boxes.face[leaf], point(xyz, start + i), surface)
        for axis in range(2):
            basis[axis, 0, i] = 1.0
            basis[axis, 1, i] = _in_half_widths(chart[axis] - boxes.middle[leaf, axis], boxes.half[leaf, axis])
    for axis in range(2):
        for j in range(basis.shape[1] - 3):
            for i in range(count):
                basis[axis, j + 2, i] = 2 * basis[axis, 1, i] * basis[axis, j + 1, i] - basis[axis, j, i]


@compiled_sum
def _add_leaf_moments(basis: Floats, degree: int, x: Floats, rows: Ints, moments: Floats, values: Floats) -> None:
    """Add Σ_i T_j(u_i)·T_k(v_i)·x_i over a leaf's `rows` of `x` to its moments (P2M). `values` is scratch."""
    for column in range(x.shape[1]):
        for i in range(len(rows)):
            values[i] = x[rows[i], column]
        for j in range(degree + 1):
            for k in range(degree + 1 - j):
                total = moments[column, _term(j, k)]
                for i in range(len(rows)):
                    total += basis[0, j, i] * basis[1, k, i] * values[i]
                moments[column, _term(j, k)] = total


@compiled_sum
def _add_leaf_series(basis: Floats, degree: int, y: Floats, coefficients: Floats, values: Floats) -> None:
    """Add a leaf's Chebyshev series, evaluated at its places, to its rows `y` (L2P). `values` is scratch space."""
    for column in range(y.shape[1]):
        for i in range(len(y)):
            values[i] = y[i, column]
        for j in range(degree + 1):
            for k in range(degree + 1 - j):
                coefficient = coefficients[column, _term(j, k)]
                for i in range(len(y)):
                    values[i] += coefficient * basis[0, j, i] * basis[1, k, i]
        for i in range(len(y)):
            y[i, column] = values[i]


@compiled
def _change_of_basis(boxes: Boxes, parent: int, child: int, shift: Floats) -> None:
    """Fill shift[axis, j] with the parent's T_j in terms of the child's polynomials, by the three-term recurrence."""
    for axis in range(2):
        scale = _in_half_widths(boxes.half[child, axis], boxes.half[parent, axis])
        offset = _in_half_widths(boxes.middle[child, axis] - boxes.middle[parent, axis], boxes.half[parent, axis])
        shift[axis, 0, 0] = 1.0
        shift[axis, 1, 0] = offset
        shift[axis, 1, 1] = scale
        for j in range(1, shift.shape[1] - 2):
            for a in range(j + 2):
                # 2x·T_a = T_(a+1) + T_(a-1), except that 2x·T_0 = 2·T_1.
                from_below = 0.0
                if a > 0:
                    from_below = shift[axis, j, a - 1] * (2 if a == 1 else 1)
                step = scale * (from_below + shift[axis, j, a + 1]) + 2 * offset * shift[axis, j, a]
                shift[axis, j + 1, a] = step - shift[axis, j - 1, a]


@compiled
def _add_to_parent(shift: Floats, child: Floats, parent: Floats, halfway: Floats) -> None:
    """Add a child's moments to its parent's (M2M), one axis at a time. `halfway` is scratch space."""
    size = len(halfway)
    for column in range(len(child)):
        for j in range(size):
            for b in range(size - j):
                total = 0.0
                for a in range(j + 1):
                    total += shift[0, j, a] * child[column, _term(a, b)]
                halfway[j, b] = total
        for j in range(size):
            for k in range(size - j):
                total = 0.0
                for b in range(k + 1):
                    total += shift[1, k, b] * halfway[j, b]
                parent[column, _term(j, k)] += total


@compiled
def _add_to_child(shift: Floats, parent: Floats, child: Floats, halfway: Floats) -> None:
    """Add a parent's coefficients to its child's (L2L). This is the transpose of `_add_to_parent`."""
    size = len(halfway)
    for column in range(len(child)):
        for j in range(size):
            for b in range(size - j):
                total = 0.0
                for k in range(b, size - j):
                    total += shift[1, k, b] * parent[column, _term(j, k)]
                halfway[j, b] = total
        for j in range(size):
            for k in range(size - j):
                total = 0.0
                for a in range(j, size - k):
                    total += shift[0, a, j] * halfway[a, k]
                child[column, _term(j, k)] += total


@compiled
def _scratch_space(boxes: Boxes, some: Ints, degree: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The arrays `basis`, `values`, `shift` and `halfway`, which a sweep uses for one box after another."""
    largest_leaf = 0
    for box in some:
        if boxes.left[box] < 0:
            largest_leaf = max(largest_leaf, boxes.stop[box] - boxes.start[box])
    basis = np.empty((2, degree + 2, largest_leaf))
    shift = np.zeros((2, degree + 2, degree + 2))
    return basis, np.empty(largest_leaf), shift, np.empty((degree + 1, degree + 1))


@compiled
def _sweep_up(
    boxes: Boxes, xyz: Floats, surface: Surface, degree: int, x: Floats, order: Ints, moments: Floats, some: Ints
) -> None:
    """Fill in the moments of some boxes, children before their parent."""
    basis, values, shift, halfway = _scratch_space(boxes, some, degree)
    for box in some[::-1]:
        if boxes.left[box] < 0:
            _leaf_basis(boxes, box, xyz, surface, basis)
            _add_leaf_moments(basis, degree, x, order[boxes.start[box] : boxes.stop[box]], moments[box], values)
        elif boxes.face[box] != SEVERAL_FACES:
            for child in range(boxes.left[box], boxes.left[box] + 2):
                _change_of_basis(boxes, box, child, shift)
                _add_to_parent(shift, moments[child], moments[box], halfway)


@compiled
def _sweep_down(
    boxes: Boxes, xyz: Floats, surface: Surface, degree: int, y: Floats, coefficients: Floats, some: Ints
) -> None:
    """Hand the coefficients of some boxes down to their children, and evaluate those of the leaves."""
    basis, values, shift, halfway = _scratch_space(boxes, some, degree)
    for box in some:
        if boxes.left[box] < 0:
            _leaf_basis(boxes, box, xyz, surface, basis)
            _add_leaf_series(basis, degree, y[boxes.start[box] : boxes.stop[box]], coefficients[box], values)
        elif boxes.face[box] != SEVERAL_FACES:
            for child in range(boxes.left[box], boxes.left[box] + 2):
                _change_of_basis(boxes, box, child, shift)
                _add_to_child(shift, coefficients[box], coefficients[child], halfway)
