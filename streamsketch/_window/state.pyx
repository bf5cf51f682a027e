"""A sheet is the running sketches of one metric in one window. It has a cell for each key that is held in memory.

A cell is known by its place, which holds until cells are forgotten.
"""

cimport cython
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t
from libc.stdlib cimport free, realloc

from streamsketch._native.key_map cimport ABSENT, KeyMap
from streamsketch._native.packed cimport Packed, Span, bytes_in
from streamsketch._sketches.recipes cimport Recipe, Recipes, bytes_of
from streamsketch._sketches.req.sketch cimport ReqSketch


cdef extern from *:
    void __builtin_prefetch(const void *address)

cdef enum:
    # The cell, the header of its bytes, and its share of the key map.
    CELL_OVERHEAD_BYTES = 176
    SMALL_SKETCH_BYTES = 256 * 1024
    MOST_SLOWDOWN = 15
    UNCHANGED = -1

cdef struct Entry:
    PyObject *sketch  # Owned: what `Recipe.merged` returned.
    PyObject *recipe  # Kept alive by the recipes.
    int64_t events, revision, last_partial
    int64_t resumed_at  # The last partial that was in when the cell was read from the store.
    int64_t changed_at  # The first partial that it has not emitted.
    int64_t due_ms


@cython.final
cdef class WindowState:
    cdef Recipes recipes
    cdef readonly KeyMap keys
    cdef Entry *cells
    cdef size_t count, room
    cdef list changed  # Places, the one that changed first in front.
    cdef readonly int64_t size_bytes

    def __cinit__(self, Recipes recipes not None):
        self.recipes, self.keys, self.changed = recipes, KeyMap(), []

    def __dealloc__(self):
        for place in range(self.count):
            Py_XDECREF(self.cells[place].sketch)
        free(self.cells)

    @property
    def changed_count(self):
        return len(self.changed)

    @property
    def first_unemitted(self):
        """The offset of the oldest partial that some cell has not emitted."""
        return self.cells[<size_t>self.changed[0]].changed_at if self.changed else INT64_MAX

    def resume(self, stored):
        """Takes in cells from the store, as rows of key, revision, events, last partial and sketch."""
        cdef Entry *cell
        cdef bytes key
        for key, revision, events, last_partial, sketch in stored:
            if self.keys.find(Span(key, len(key))) == ABSENT:
                cell = self._add(Span(key, len(key)), sketch)
                cell.revision, cell.events = revision, events
                cell.last_partial = cell.resumed_at = last_partial

    def merge(self, Packed keys not None, list events not None, Packed sketches not None, int64_t offset):
        """Takes in the partials of one record, unless they are in already. Returns why any were refused, by key."""
        cdef dict refusals = {}
        cdef size_t index
        if not keys.count == sketches.count == <size_t>len(events):
            raise ValueError("the columns differ in length")
        for index in range(keys.count):
            try:
                self._merge_one(keys.spans[index], events[index], bytes_in(sketches.spans[index]), offset)
            except ValueError as error:
                refusals[keys[index]] = str(error)
        return refusals

    def has_due(self, int64_t now_ms):
        for place in self.changed:
            if self.cells[<size_t>place].due_ms <= now_ms:
                return True
        return False

    def pop_due(self, int64_t now_ms):
        """The places of changed cells that may be emitted by now. They count as unchanged, so they must be."""
        cdef list due = [], waiting = []
        for place in self.changed:
            if self.cells[<size_t>place].due_ms <= now_ms:
                self.cells[<size_t>place].changed_at = UNCHANGED
                due.append(place)
            else:
                waiting.append(place)
        self.changed = waiting
        return due

    def emit(self, list places not None, int64_t now_ms, int64_t emit_every_ms, int64_t slowdown):
        """The next revisions of these cells: columns of keys, revisions, events, last partials and sketches.

        Each is due again after `slowdown` emissions, and as many more for each quarter megabyte.
        """
        cdef Packed keys = self.keys.keys.pick(places), sketches = Packed()
        cdef list revisions = [], events = [], last_partials = []
        cdef Entry *cell
        cdef int64_t bytes_before, emissions
        cdef Py_ssize_t index
        for index in range(len(places)):
            __builtin_prefetch(self.cells[<size_t>places[min(index + 8, len(places) - 1)]].sketch)
            cell = &self.cells[<size_t>places[index]]
            cell.revision += 1
            bytes_before, sketch = sketch_bytes(cell), bytes_of(<object>cell.sketch)
            self.size_bytes += sketch_bytes(cell) - bytes_before
            emissions = min(slowdown * (1 + len(sketch) // SMALL_SKETCH_BYTES), <int64_t>MOST_SLOWDOWN)
            # Emissions are `emit_every` apart already.
            cell.due_ms = now_ms + (emissions - 1) * emit_every_ms
            revisions.append(cell.revision)
            events.append(cell.events)
            last_partials.append(cell.last_partial)
            sketches.append(sketch)
        return keys, revisions, events, last_partials, sketches

    def only_changed(self):
        """A sheet to use in place of this one, without the cells that have been emitted."""
        cdef WindowState kept = WindowState(self.recipes)
        cdef size_t place
        for place in self.changed:
            kept.changed.append(kept.count)
            kept._hold(self.keys.keys.spans[place], self.cells[place])
        return kept

    cdef int _merge_one(self, Span key, int64_t events, bytes sketch, int64_t offset) except -1:
        cdef int64_t place = self.keys.find(key)
        cdef Entry *cell = NULL if place == ABSENT else &self.cells[place]
        if not 0 <= events <= INT64_MAX - (cell.events if cell else 0):
            raise ValueError(f"its count of events, {events}, is out of range")
        if cell == NULL:
            cell = self._add(key, sketch)
        elif offset > cell.resumed_at:
            self._replace_sketch(cell, sketch)
        else:
            return 0
        cell.events += events
        cell.last_partial = offset
        if cell.changed_at == UNCHANGED:
            cell.changed_at = offset
            self.changed.append(cell - self.cells)
        return 0

    cdef int _replace_sketch(self, Entry *cell, bytes added) except -1:
        cdef int64_t bytes_before = sketch_bytes(cell)
        merged = (<Recipe>cell.recipe).merged(<object>cell.sketch, added)
        Py_INCREF(merged)
        Py_XDECREF(cell.sketch)
        cell.sketch = <PyObject *>merged
        self.size_bytes += sketch_bytes(cell) - bytes_before
        return 0

    cdef Entry *_add(self, Span key, bytes data) except NULL:
        cdef Recipe recipe = self.recipes.of(bytes_in(key))
        sketch = recipe.merged(None, data)
        return self._hold(key, Entry(<PyObject *>sketch, <PyObject *>recipe, 0, 0, 0, INT64_MIN, UNCHANGED, 0))

    cdef Entry *_hold(self, Span key, Entry cell) except NULL:
        cdef void *cells
        if self.count == self.room:
            cells = realloc(self.cells, (self.room + self.room // 2 + 1) * sizeof(Entry))
            if cells == NULL:
                raise MemoryError
            self.cells, self.room = <Entry *>cells, self.room + self.room // 2 + 1
        self.keys.add(key)
        Py_INCREF(<object>cell.sketch)
        self.cells[self.count] = cell
        self.count += 1
        self.size_bytes += CELL_OVERHEAD_BYTES + key.size + sketch_bytes(&cell)
        return &self.cells[self.count - 1]


cdef inline int64_t sketch_bytes(const Entry *cell) noexcept:
    sketch = <object>cell.sketch
    return len(<bytes>sketch) if type(sketch) is bytes else (<ReqSketch>sketch).memory_bytes()
