/* The shape of an event: all its text but the values. Most streams repeat one shape, and an event that has it is checked
 * by one comparison between each value and the next, with no name looked up. Any other goes to json_scan.h.
 *
 *     {"at":17,"user":{"id":"a"},"tags":[1]}    has the steps    {"at":  ,"user":{  "id":  },"tags":  }
 *
 * A shape is learnt from an event that left no doubt, so it fills no slot twice. Its text has no control characters, so
 * no step runs past the end of an event.
 */
#ifndef STREAMSKETCH_JSON_SHAPE_H
#define STREAMSKETCH_JSON_SHAPE_H

#include "json_scan.h"

enum { STEP_BYTES = 16, MOST_STEPS = 256 };
/* Slot 0 is the event itself, which nothing reads, so unwanted values go there. */
enum { UNREAD_SLOT = 0 };
/* A shape that over one event in five lacks is dropped, and after a rest another is learnt. */
enum { MISS_COST = 4, MOST_MISS_COST = 32, SHAPE_REST = 256 };

/* Text, and then a value at `depth`. With depth 0 there is none, and `slot` is that of the object which the text opens. */
typedef struct { uint8_t text[STEP_BYTES]; uint32_t size, byte_mask; int32_t slot, depth; } ShapeStep;

typedef struct {
    ShapeStep steps[MOST_STEPS];
    size_t step_count, miss_cost, rest;
    const uint8_t *unlearnt; /* While learning: where the next step's text begins, or NULL if there can be no shape. */
} Shape;

static void add_steps(Shape *shape, const uint8_t *text_end, int32_t slot, int depth) {
    while (shape->unlearnt && shape->unlearnt < text_end) {
        size_t size = text_end - shape->unlearnt;
        ShapeStep step = {.size = size, .slot = slot == NO_SLOT ? UNREAD_SLOT : slot, .depth = depth};
        if (size > STEP_BYTES) step = (ShapeStep){.size = STEP_BYTES, .slot = UNREAD_SLOT};
        step.byte_mask = (1u << step.size) - 1;
        bool fits = shape->step_count < MOST_STEPS;
        for (size_t index = 0; index < step.size; index++) fits &= (step.text[index] = shape->unlearnt[index]) >= ' ';
        if (fits) shape->steps[shape->step_count++] = step;
        shape->unlearnt = fits ? shape->unlearnt + step.size : NULL;
    }
}

/* The object has been scanned already, so nothing here can fail. */
static const uint8_t *learn_object(JsonScan *scan, Shape *shape, const uint8_t *at, int32_t slot, int depth) {
    const uint8_t *end = scan->end;
    while (*at != '}' && *(at = skip_space(at + 1, end)) != '}') {
        Value name;
        at = skip_space(scan_string(scan, at, &name), end);
        at = skip_space(at + 1, end);
        int32_t member = slot == NO_SLOT ? NO_SLOT : follow_edge(scan, slot, name.at, name.size);
        if (*at == '{') {
            if (member != NO_SLOT) add_steps(shape, at + 1, member, 0);
            at = learn_object(scan, shape, at, member, depth + 1);
        } else {
            add_steps(shape, at, member, depth);
            at = scan_value(scan, at, NULL, NO_SLOT, depth);
            if (shape->unlearnt) shape->unlearnt = at;
        }
        at = skip_space(at, end);
    }
    return at + 1;
}

static void learn_shape(JsonScan scan, Shape *shape, const uint8_t *event) {
    shape->unlearnt = event;
    add_steps(shape, learn_object(&scan, shape, event, 0, 1), NO_SLOT, 0);
    if (!shape->unlearnt) shape->step_count = 0, shape->rest = SHAPE_REST;
}

static inline bool has_text(CpuLevel level, const uint8_t *at, const ShapeStep *step) {
#if CPU_X86
    if (level >= CPU_AVX2) {
        __m128i same = _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)at), _mm_loadu_si128((const __m128i *)step->text));
        return !(step->byte_mask & ~_mm_movemask_epi8(same));
    }
#endif
    return same_bytes(at, step->text, step->size);
}

/* A value that is neither a string nor a number. An object with a slot could fill one that a later step fills too. */
static __attribute__((noinline)) const uint8_t *scan_other_value(JsonScan *scan, const uint8_t *at, const ShapeStep *step) {
    if (step->slot == UNREAD_SLOT) return scan_value(scan, at, NULL, NO_SLOT, step->depth);
    return *at == '{' ? NULL : scan_value(scan, at, &scan->values[step->slot], step->slot, step->depth);
}

/* Returns the event's end, or NULL if it has another shape. */
static ALWAYS_INLINE const uint8_t *follow_steps(JsonScan *scan, CpuLevel level, const Shape *shape, const uint8_t *at) {
    Value *values = scan->values;
    for (const ShapeStep *step = shape->steps, *last = step + shape->step_count; step < last; step++) {
        if (!has_text(level, at, step)) return NULL;
        const uint8_t *start = at += step->size;
        Value *value = &values[step->slot];
        if (!step->depth) value->kind = VALUE_OTHER;
        else if (*start == '"') {
            at = find_special(level, ++start, '"', '\\');
            if (__builtin_expect(*at == '"', 1)) *value = (Value){start, at++ - start, VALUE_STRING};
            else if (!(at = scan_special_string(scan, start, at, step->slot == UNREAD_SLOT ? NULL : value))) return NULL;
        } else if (*start <= '9') {
            if (!(at = scan_number(scan, level, start))) return NULL;
            *value = (Value){start, at - start, VALUE_NUMBER};
        } else if (!(at = scan_other_value(scan, start, step))) return NULL;
    }
    return at;
}

#if CPU_X86
TARGET_AVX2 static const uint8_t *follow_shape_avx2(JsonScan *scan, const Shape *shape, const uint8_t *at) {
    return follow_steps(scan, CPU_AVX2, shape, at);
}
#endif

static __attribute__((noinline)) const uint8_t *follow_shape_portable(JsonScan *scan, const Shape *shape, const uint8_t *at) {
    return follow_steps(scan, CPU_PORTABLE, shape, at);
}

static inline const uint8_t *follow_shape(JsonScan *scan, const Shape *shape, const uint8_t *at) {
#if CPU_X86
    if (scan->level >= CPU_AVX2) return follow_shape_avx2(scan, shape, at);
#endif
    return follow_shape_portable(scan, shape, at);
}

/* Picks the fields of the object at `start`, whose values are all missing. Returns its end, or NULL if there is none. */
static ALWAYS_INLINE const uint8_t *scan_event(JsonScan *scan, Shape *shape, const uint8_t *start, const uint8_t *end) {
    const uint8_t *at;
    scan->end = end, scan->in_doubt = false;
    begin_names(scan);
    if (shape->step_count && scan->string_kind == VALUE_STRING) {
        uint8_t *scratch = scan->scratch;
        if ((at = follow_shape(scan, shape, start))) {
            shape->miss_cost -= shape->miss_cost > 0;
            return at;
        }
        if ((shape->miss_cost += MISS_COST) > MOST_MISS_COST) shape->step_count = shape->miss_cost = 0, shape->rest = SHAPE_REST;
        memset(scan->values, 0, scan->slot_count * sizeof(Value));
        scan->scratch = scratch, scan->in_doubt = false, scan->name_count = scan->new_names = 0;
    }
    at = *start == '{' ? scan_object(scan, start, 0, 1) : NULL;
    if (shape->rest) shape->rest--;
    else if (at && !scan->in_doubt && !shape->step_count) learn_shape(*scan, shape, start);
    return at;
}

#endif
