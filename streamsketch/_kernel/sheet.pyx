"""A sheet is the running sketches of one metric in one window. It has a cell for each key that is held in memory."""

cimport cython
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t

from streamsketch._kernel.recipes cimport Recipe, Recipes, bytes_of
from streamsketch._kernel.req cimport ReqSketch

cdef enum:
    # The cell, the headers of its key and its bytes, and its share of the dictionary and of the changed list.
    CELL_OVERHEAD_BYTES = 224
    SMALL_SKETCH_BYTES = 256 * 1024
    MOST_SLOWDOWN = 15
    UNCHANGED = -1


@cython.final
@cython.no_gc
cdef class Cell:
    cdef Recipe recipe
    cdef object sketch
    cdef int64_t events, revision, last_partial
    cdef int64_t resumed_at  # The last partial that was in when the cell was read from the store.
    cdef int64_t changed_at  # The first partial that it has not emitted.
    cdef int64_t due_ms

    cdef inline int64_t sketch_bytes(self) noexcept:
        return len(<bytes>self.sketch) if type(self.sketch) is bytes else (<ReqSketch>self.sketch).memory_bytes()


@cython.final
cdef class Sheet:
    cdef Recipes recipes
    cdef dict cells
    cdef list changed  # Keys, the one that changed first in front.
    cdef readonly int64_t size_bytes

    def __cinit__(self, Recipes recipes not None):
        self.recipes, self.cells, self.changed = recipes, {}, []

    def __len__(self):
        return len(self.cells)

    @property
    def changed_count(self):
        return len(self.changed)

    @property
    def first_unemitted(self):
        """The offset of the oldest partial that some cell has not emitted. There must be one."""
        return (<Cell>self.cells[self.changed[0]]).changed_at

    def absent(self, list keys):
        return [key for key in keys if key not in self.cells]

    def resume(self, stored):
        """Takes in cells from the store, as rows of key, revision, events, last partial and sketch."""
        cdef Cell cell
        for key, revision, events, last_partial, sketch in stored:
            if key not in self.cells:
                cell = self._add(key, sketch)
                cell.revision, cell.events = revision, events
                cell.last_partial = cell.resumed_at = last_partial

    def merge(self, list keys, list events, list sketches, int64_t offset):
        """Takes in the partials of one record, unless they are in already. Returns why any were refused, by key."""
        cdef Cell cell
        cdef int64_t count, bytes_before
        cdef dict refusals = {}
        for key, count, sketch in zip(keys, events, sketches):
            cell = self.cells.get(key)
            try:
                if not 0 <= count <= INT64_MAX - (0 if cell is None else cell.events):
                    raise ValueError(f"its count of events, {count}, is out of range")
                if cell is None:
                    cell = self._add(key, sketch)
                elif offset > cell.resumed_at:
                    bytes_before = cell.sketch_bytes()
                    cell.sketch = cell.recipe.merged(cell.sketch, sketch)
                    self.size_bytes += cell.sketch_bytes() - bytes_before
                else:
                    continue
            except ValueError as error:
                refusals[key] = str(error)
                continue
            cell.events += count
            cell.last_partial = offset
            if cell.changed_at == UNCHANGED:
                cell.changed_at = offset
                self.changed.append(key)
        return refusals

    def has_due(self, int64_t now_ms):
        for key in self.changed:
            if (<Cell>self.cells[key]).due_ms <= now_ms:
                return True
        return False

    def pop_due(self, int64_t now_ms):
        """The keys of changed cells that may be emitted by now. They count as unchanged, so they must be `emit`ted."""
        cdef Cell cell
        cdef list due = [], waiting = []
        for key in self.changed:
            cell = self.cells[key]
            if cell.due_ms <= now_ms:
                cell.changed_at = UNCHANGED
                due.append(key)
            else:
                waiting.append(key)
        self.changed = waiting
        return due

    def emit(self, list keys, int64_t now_ms, int64_t emit_every_ms, int64_t slowdown):
        """The next revisions of these cells: columns of revisions, events, last partials and sketches.

        Each is due again after `slowdown` emissions, and as many more for each quarter megabyte.
        """
        cdef Cell cell
        cdef list revisions = [], events = [], last_partials = [], sketches = []
        cdef int64_t bytes_before, emissions
        for key in keys:
            cell = self.cells[key]
            cell.revision += 1
            bytes_before, sketch = cell.sketch_bytes(), bytes_of(cell.sketch)
            self.size_bytes += cell.sketch_bytes() - bytes_before
            emissions = min(slowdown * (1 + len(sketch) // SMALL_SKETCH_BYTES), <int64_t>MOST_SLOWDOWN)
            # Emissions are `emit_every` apart already.
            cell.due_ms = now_ms + (emissions - 1) * emit_every_ms
            revisions.append(cell.revision)
            events.append(cell.events)
            last_partials.append(cell.last_partial)
            sketches.append(sketch)
        return revisions, events, last_partials, sketches

    def forget(self, list keys):
        """Of cells that are unchanged."""
        for key in keys:
            self.size_bytes -= size_of(key, self.cells.pop(key))

    def forget_unchanged(self):
        # A dictionary never gives room back, so this makes a new one.
        self.cells = {key: self.cells[key] for key in self.changed}
        self.size_bytes = sum([size_of(key, cell) for key, cell in self.cells.items()])

    cdef Cell _add(self, str key, bytes sketch):
        cdef Cell cell = Cell.__new__(Cell)
        cell.recipe = self.recipes.of(key)
        cell.sketch = cell.recipe.merged(None, sketch)
        cell.resumed_at, cell.changed_at = INT64_MIN, UNCHANGED
        self.cells[key] = cell
        self.size_bytes += size_of(key, cell)
        return cell


cdef inline int64_t size_of(str key, Cell cell) noexcept:
    return CELL_OVERHEAD_BYTES + len(key) + cell.sketch_bytes()
