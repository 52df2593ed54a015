"""Approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

The graph of what is left to eliminate is kept as a quotient graph: an eliminated node becomes an
*element*, which stands for the clique of its neighbours. Nodes with the same neighbours are merged.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc

from cdframe.base._arrays cimport integers, new_integers
from cdframe.runtime._clock cimport WorkClock

cnp.import_array()

# Nodes with more than so many times the root of the size as neighbours go last, unsearched.
cdef double DENSE = 10
cdef double VISIT_COST = 4  # nominal nanoseconds of an entry of a list

cdef enum:
    NONE = -1


cdef struct Node:
    int64_t* list       # its elements, then its neighbours; for an element, its nodes
    int64_t elements, length
    int64_t weight      # the nodes that it stands for; zero once it is merged or eliminated
    int64_t degree      # for an element, the weight of its nodes
    int64_t before, after  # among the nodes of one degree or, in a step, of one hash
    int64_t member, last_member
    int64_t pivot       # the last that reached it
    int64_t outside     # for an element, its weight outside that pivot's; for a node, its hash
    int64_t seen
    bint is_element


@cython.final
cdef class QuotientGraph:
    cdef Node* nodes
    cdef int64_t* by_degree
    cdef int64_t* by_hash
    cdef int64_t* reached
    cdef int64_t size, left, least, comparisons, visits
    cdef object arrays

    def __cinit__(self, edges, neighbours):
        """Node i has the `neighbours` between edges[i] and edges[i + 1]. They are overwritten."""
        cdef int64_t n = len(edges) - 1, kept
        cdef int64_t* edge = integers(edges, n + 1)
        cdef int64_t* entries = integers(neighbours, edge[n])
        cdef Node* node
        space = new_integers(3 * n + 3)
        space.fill(NONE)
        self.arrays, self.by_degree = (neighbours, space), integers(space, len(space))
        self.by_hash, self.reached = self.by_degree + n + 1, self.by_degree + 2 * n + 2
        self.nodes = <Node*>calloc(n + 1, sizeof(Node))
        if self.nodes == NULL:
            raise MemoryError
        self.size = n
        for i in range(n):
            self.nodes[i].weight = edge[i + 1] - edge[i] <= DENSE * sqrt(n)
        for i in range(n - 1, -1, -1):
            node, kept = self.nodes + i, 0
            node.list, node.member, node.last_member, node.pivot = entries + edge[i], NONE, i, NONE
            for k in range(edge[i + 1] - edge[i] if node.weight else 0):
                node.list[kept] = node.list[k]
                kept += self.nodes[node.list[k]].weight
            node.length = node.degree = kept
            if node.weight:
                self.left += 1
                self.enlist(i)

    def __dealloc__(self):
        for i in range(self.size):
            self.absorb(i)
        free(self.nodes)

    cdef inline void absorb(self, int64_t element) noexcept nogil:
        if self.nodes[element].is_element:
            free(self.nodes[element].list)
            self.nodes[element].is_element = False

    cdef inline void enlist(self, int64_t i) noexcept nogil:
        cdef Node* node = self.nodes + i
        node.before, node.after, self.by_degree[node.degree] = NONE, self.by_degree[node.degree], i
        if node.after != NONE:
            self.nodes[node.after].before = i
        self.least = min(self.least, node.degree)

    cdef inline void delist(self, int64_t i) noexcept nogil:
        cdef Node* node = self.nodes + i
        if node.after != NONE:
            self.nodes[node.after].before = node.before
        if node.before != NONE:
            self.nodes[node.before].after = node.after
        else:
            self.by_degree[node.degree] = node.after

    cdef inline void merge(self, int64_t i, int64_t into) noexcept nogil:
        self.nodes[self.nodes[into].last_member].member = i
        self.nodes[into].last_member = self.nodes[i].last_member
        self.nodes[into].weight += self.nodes[i].weight
        self.nodes[i].weight = 0

    cdef inline int64_t reach(
        self, int64_t pivot, const int64_t* nodes, int64_t length, int64_t count
    ) noexcept nogil:
        for k in range(length):
            if self.nodes[nodes[k]].weight and self.nodes[nodes[k]].pivot != pivot:
                self.nodes[nodes[k]].pivot, self.reached[count] = pivot, nodes[k]
                self.delist(nodes[k])
                count += 1
        self.visits += length
        return count

    cdef int64_t gather(self, int64_t pivot) noexcept nogil:
        """Find the pivot's neighbours, and how much of each of their elements lies elsewhere."""
        cdef Node* own = self.nodes + pivot
        cdef Node* node
        cdef Node* element
        own.pivot = pivot
        cdef int64_t count = self.reach(
            pivot, own.list + own.elements, own.length - own.elements, 0)
        for k in range(own.elements):
            element = self.nodes + own.list[k]
            if element.is_element:
                count = self.reach(pivot, element.list, element.length, count)
                self.absorb(own.list[k])
        for i in range(count):
            node = self.nodes + self.reached[i]
            for k in range(node.elements):
                element = self.nodes + node.list[k]
                if element.pivot != pivot:
                    element.pivot, element.outside = pivot, element.degree
                element.outside -= node.weight
        return count

    cdef void update(self, int64_t i, int64_t pivot) noexcept nogil:
        """Prune a neighbour's list, give it the new element, and bound its degree beyond that."""
        cdef Node* node = self.nodes + i
        cdef Node* other
        cdef int64_t kept = 0, elements = 0, degree = 0, total = 0
        self.visits += 2 * node.length
        for k in range(node.length):
            other = self.nodes + node.list[k]
            if k < node.elements and other.is_element and other.outside == 0:
                self.absorb(node.list[k])
            if other.is_element if k < node.elements else other.weight > 0 and other.pivot != pivot:
                degree += other.outside if k < node.elements else other.weight
                node.list[kept], total = node.list[k], total + node.list[k]
                kept, elements = kept + 1, elements + (k < node.elements)
        if kept == 0:
            self.merge(i, pivot)
            return
        # There is room, since the pivot or one of its elements has left the list.
        node.list[kept] = node.list[elements]
        node.list[elements] = pivot
        node.elements, node.length, node.degree = elements + 1, kept + 1, min(node.degree, degree)
        node.outside = total % self.size
        node.after, self.by_hash[node.outside] = self.by_hash[node.outside], i

    cdef void merge_alike(self, int64_t hash) noexcept nogil:
        cdef int64_t i = self.by_hash[hash], j
        cdef Node* node
        cdef Node* other
        cdef bint same
        self.by_hash[hash] = NONE
        while i != NONE:
            node, j = self.nodes + i, self.nodes[i].after
            self.comparisons += 1
            for k in range(node.length if node.weight and j != NONE else 0):
                self.nodes[node.list[k]].seen = self.comparisons
            while node.weight and j != NONE:
                other = self.nodes + j
                same = other.weight > 0 and other.length == node.length
                for k in range(other.length if same else 0):
                    same &= self.nodes[other.list[k]].seen == self.comparisons
                if same:
                    self.merge(j, i)
                j = other.after
                self.visits += 1
            i = node.after

    cdef int64_t eliminate(self) except -1 nogil:
        """A node of least degree, with its members. Return it."""
        while self.by_degree[self.least] == NONE:
            self.least += 1
        cdef int64_t pivot = self.by_degree[self.least], kept = 0, degree = 0
        cdef Node* own = self.nodes + pivot
        cdef Node* node
        self.delist(pivot)
        cdef int64_t count = self.gather(pivot)
        for k in range(count):
            self.update(self.reached[k], pivot)
        for k in range(count):
            if self.nodes[self.reached[k]].weight:
                self.merge_alike(self.nodes[self.reached[k]].outside)
        own.list = <int64_t*>malloc((count + 1) * sizeof(int64_t))
        if own.list == NULL:
            with gil:
                raise MemoryError
        self.left -= own.weight
        for k in range(count):
            own.list[kept], degree = self.reached[k], degree + self.nodes[self.reached[k]].weight
            kept += self.nodes[self.reached[k]].weight > 0
        own.is_element, own.weight, own.length, own.degree = True, 0, kept, degree
        for k in range(kept):
            node = self.nodes + own.list[k]
            node.degree = min(node.degree + degree, self.left) - node.weight
            self.enlist(own.list[k])
        return pivot


def minimum_degree(edges, neighbours, WorkClock clock not None):
    """The nodes of a graph without loops or double edges, in the order of elimination. None if the
    time runs out."""
    cdef QuotientGraph graph = QuotientGraph(edges, neighbours.copy())
    order = new_integers(graph.size)
    cdef int64_t* place = integers(order, graph.size)
    cdef int64_t count = 0, last = graph.left, i
    cdef bint late = False
    for i in range(graph.size):
        if not graph.nodes[i].weight:
            place[last], last = i, last + 1
    with nogil:
        while graph.left and not late:
            i = graph.eliminate()
            while i != NONE:
                place[count], count, i = i, count + 1, graph.nodes[i].member
            late, graph.visits = clock.spend(VISIT_COST * (graph.visits + 10)), 0
    return None if late else order
