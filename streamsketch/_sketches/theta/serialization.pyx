"""Theta sketches in the byte formats of Apache DataSketches. Numbers are little-endian.

    byte 0     preamble words (low 6 bits)    3   lg k, if updatable; bits a delta, in version 4
         1     serial version, 1 to 4         4   lg slots, if updatable; bytes of the count, in version 4
         2     family                         5   flags          6-7  seed hash (none in version 1)

    versions 1 to 3   word 1: count (4 bytes), p (4 bytes); word 2: theta; word 3: a union's own theta. Then the
                      hashes, or an updatable sketch's slots. With one preamble word: empty, or a single hash.
    version 4         word 1: theta. Then the count, and the gaps between hashes, packed high bit first.

An xxh3 sketch sets flag bit 7 and carries the seed hash of its seed's complement, so DataSketches, which ignores the
flag, also refuses to mix it with murmur3.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdlib cimport free, malloc
from libc.string cimport memmove

from streamsketch._sketches.arguments cimport checked_seed
from streamsketch._native.bits cimport read_f32, read_short, load_u16, load_u32, store_u64
from streamsketch._native.hashing cimport HASH_MURMUR3, HASH_XXH3
from streamsketch._sketches.theta.core cimport sample_is_valid, sample_lower_theta, sample_trim, sort_hashes

from streamsketch._errors import FormatError, UsageError


cdef extern from "_native/murmur3.h":
    uint64_t murmur3_word(uint64_t word, uint64_t seed)

cdef enum:
    FAMILY_ALPHA = 1
    FAMILY_QUICKSELECT = 2
    FAMILY_COMPACT = 3
    FAMILY_UNION = 4
    FLAG_BIG_ENDIAN = 0x01
    FLAG_EMPTY = 0x04
    FLAGS_ORDERED_COMPACT = 0x1A
    FLAG_XXH3 = 0x80


cdef Hashing checked_hashing(object hash, object seed) except *:
    cdef Hashing hashing
    if hash != "murmur3" and hash != "xxh3":
        raise UsageError(f'hash must be "murmur3" or "xxh3", got {hash!r}')
    hashing.kind = HASH_MURMUR3 if hash == "murmur3" else HASH_XXH3
    hashing.seed = checked_seed(seed)
    cdef uint16_t plain = <uint16_t>murmur3_word(hashing.seed, 0)
    hashing.seed_hash = plain if hashing.kind == HASH_MURMUR3 else <uint16_t>murmur3_word(~hashing.seed, 0)
    if hashing.seed_hash == 0 or (hashing.kind == HASH_XXH3 and hashing.seed_hash == plain):
        raise UsageError(f"seed {seed} cannot be told from others in a stored {hash} sketch; choose another seed")
    return hashing


cdef str describe_hashing(Hashing hashing):
    name = "murmur3" if hashing.kind == HASH_MURMUR3 else "xxh3"
    return f"{name} with seed {hashing.seed} (seed hash 0x{hashing.seed_hash:04x})"


cdef str hash_named_in(bytes data):
    return "xxh3" if len(data) > 5 and data[5] & FLAG_XXH3 else "murmur3"


cdef object out_of_order():
    return FormatError("Theta sketch is damaged: its hashes must be distinct, in order, above 0 and below theta")


cdef bytes write_image(Sample sample, Hashing hashing):
    cdef bytes image = PyBytes_FromStringAndSize(NULL, 8 * (preamble_words(sample) + sample.count))
    fill_image(<uint8_t *>PyBytes_AS_STRING(image), sample, hashing)
    return image


cdef size_t fill_image(uint8_t *out, Sample sample, Hashing hashing) noexcept:
    """Returns its size. The hashes may lie in `out` already, after room for the longest preamble."""
    cdef size_t words = preamble_words(sample)
    store_u64(out, first_word(sample, hashing))
    if words > 1:
        store_u64(out + 8, sample.count)
    if words > 2:
        store_u64(out + 16, sample.theta)
    if sample.count and out + 8 * words != <const uint8_t *>sample.hashes:
        memmove(out + 8 * words, sample.hashes, 8 * sample.count)
    return 8 * (words + sample.count)


cdef inline size_t preamble_words(Sample sample) noexcept:
    return 3 if sample.theta < THETA_MAX else 2 if sample.count > 1 else 1


cdef inline uint64_t first_word(Sample sample, Hashing hashing) noexcept:
    cdef uint64_t flags = FLAGS_ORDERED_COMPACT | FLAG_EMPTY * is_empty_set(sample)
    flags |= FLAG_XXH3 * (hashing.kind == HASH_XXH3)
    return preamble_words(sample) | 3 << 8 | FAMILY_COMPACT << 16 | flags << 40 | <uint64_t>hashing.seed_hash << 48


cdef bytes write_compressed(bytes image):
    """Serial version 4. As in DataSketches, a sketch with nothing to gain stays in version 3."""
    cdef Sample sample = sample_of(image)
    cdef bint sampled = sample.theta < THETA_MAX
    if sample.count == 0 or (sample.count == 1 and not sampled):
        return image
    cdef uint64_t gap, all_gaps = sample.hashes[0]
    cdef size_t at, bit, left, step
    for at in range(1, sample.count):
        all_gaps |= sample.hashes[at] - sample.hashes[at - 1]
    cdef size_t width = int(all_gaps).bit_length(), count_size = (int(sample.count).bit_length() + 7) // 8
    header = bytes([1 + sampled, 4, FAMILY_COMPACT, width, count_size]) + image[5:8]
    header += (image[16:24] if sampled else b"") + int(sample.count).to_bytes(count_size, "little")
    packed = bytearray((sample.count * width + 7) // 8)
    cdef uint8_t *out = packed
    for at in range(sample.count):
        gap = sample.hashes[at] - (sample.hashes[at - 1] if at else 0)
        bit, left = at * width, width
        while left:
            step = min(left, 8 - bit % 8)
            left -= step
            out[bit // 8] |= (gap >> left & ((1u << step) - 1)) << (8 - bit % 8 - step)
            bit += step
    return header + bytes(packed)


cdef int need(bytes data, uint64_t size) except -1:
    if <uint64_t>len(data) < size:
        raise FormatError(f"Theta sketch is cut short: it needs {size} bytes, and has {len(data)}")
    return 0


cdef int check_preamble(bytes data) except -1:
    need(data, 8)
    cdef const uint8_t *head = data
    cdef int words = head[0] & 0x3F, version = head[1], family = head[2]
    if not FAMILY_ALPHA <= family <= FAMILY_UNION:
        raise FormatError(f"not a Theta sketch: its family is {family}, and Theta's are 1 to 4")
    if not 1 <= version <= 4 or (family != FAMILY_COMPACT and version != 3):
        raise FormatError(f"Theta sketch of family {family} has the unknown serial version {version}")
    cdef int most = 4 if family == FAMILY_UNION else 2 if version == 4 else 3
    if not (1 if family == FAMILY_COMPACT and version > 1 else most) <= words <= most or head[5] & FLAG_BIG_ENDIAN:
        raise FormatError(f"Theta sketch is damaged: its preamble {data[:8].hex()} fits no known form")
    if family != FAMILY_COMPACT and not (4 <= head[3] <= 26 and head[4] <= 28):
        raise FormatError(f"Theta sketch is damaged: it claims k=2^{head[3]} and 2^{head[4]} slots")
    if version == 4 and not (1 <= head[3] <= 63 and 1 <= head[4] <= 4):
        raise FormatError(f"Theta sketch is damaged: it claims {head[3]}-bit gaps and a {head[4]}-byte count")
    return need(data, 8 * words + (head[4] if version == 4 else 0))


cdef bytes read_image(bytes data, Hashing hashing, bint check_order):
    """Any form, as an image. Without `check_order`, bytes that already are one are returned with their hashes unread."""
    check_preamble(data)
    cdef const uint8_t *head = data
    cdef size_t words = head[0] & 0x3F, version = head[1]
    cdef bint flagged_empty = version > 2 and head[5] & FLAG_EMPTY
    cdef Sample sample = Sample(<const uint64_t *>head + words, 0, THETA_MAX)
    if version == 4:
        sample.count = read_short(head + 8 * words, head[4])
        sample.theta = load_u64(head + 8) if words == 2 else THETA_MAX
    else:
        sample.count = load_u32(head + 8) if words > 1 else version == 3 and not flagged_empty
        sample.theta = load_u64(head + 16) if words > 2 else THETA_MAX
    if not 0 < sample.theta <= THETA_MAX or (flagged_empty and sample.count):
        raise FormatError(f"Theta sketch is damaged: its flags, theta {sample.theta} and count {sample.count} disagree")
    if flagged_empty or (is_empty_set(sample) and head[2] != FAMILY_UNION):
        return write_image(Sample(NULL, 0, THETA_MAX), hashing)

    cdef uint16_t seed_hash = load_u16(head + 6) if version > 1 else hashing.seed_hash
    if seed_hash != hashing.seed_hash or (head[5] & FLAG_XXH3 != 0) != (hashing.kind == HASH_XXH3):
        raise FormatError(
            f"Theta sketch was hashed by {hash_named_in(data)} with seed hash 0x{seed_hash:04x}, and is read as "
            f"{describe_hashing(hashing)}; give both the same hash and seed"
        )
    if head[2] != FAMILY_COMPACT:
        return read_slots(data, sample, hashing)
    if version == 4:
        return read_gaps(data, sample, hashing)
    need(data, 8 * (words + <uint64_t>sample.count))
    if version == 3 and head[5] & FLAGS_ORDERED_COMPACT != FLAGS_ORDERED_COMPACT:
        return sorted_image(sample, sample.count, sample.theta, THETA_MAX, hashing)
    cdef bint is_image = (
        load_u64(head) == first_word(sample, hashing)
        and <size_t>len(data) == 8 * (words + sample.count)
        and (words == 1 or load_u32(head + 12) == 0)
    )
    if (check_order or not is_image) and not sample_is_valid(sample):
        raise out_of_order()
    return data if is_image else write_image(sample, hashing)


cdef bytes sorted_image(Sample slots, size_t expected, uint64_t theta, size_t k, Hashing hashing):
    """An image of the `expected` non-zero slots, less those at or above `theta`, trimmed to k."""
    cdef uint64_t *hashes = <uint64_t *>malloc(8 * slots.count + 8)
    cdef Sample sample = Sample(hashes, 0, slots.theta)
    cdef size_t at
    if hashes == NULL:
        raise MemoryError
    try:
        for at in range(slots.count):
            if slots.hashes[at] >= slots.theta:
                raise out_of_order()
            hashes[sample.count] = slots.hashes[at]
            sample.count += slots.hashes[at] != 0
        if sample.count != expected:
            raise FormatError(f"Theta sketch is damaged: it counts {expected} hashes, and holds {sample.count}")
        if sort_hashes(hashes, sample.count, 0, max(slots.theta, sample.count)) < 0:
            raise MemoryError
        if not sample_is_valid(sample):
            raise out_of_order()
        sample_lower_theta(&sample, theta)
        sample_trim(&sample, k)
        return write_image(sample, hashing)
    finally:
        free(hashes)


cdef bytes read_slots(bytes data, Sample sample, Hashing hashing):
    cdef const uint8_t *head = data
    cdef Sample slots = Sample(sample.hashes, <size_t>1 << head[4], sample.theta)
    need(data, 8 * ((head[0] & 0x3F) + slots.count))
    if head[2] == FAMILY_UNION:
        if load_u64(head + 24) == 0:
            raise FormatError("Theta union is damaged: its theta is 0")
        return sorted_image(slots, sample.count, load_u64(head + 24), <size_t>1 << head[3], hashing)
    if head[2] == FAMILY_ALPHA:
        slots.theta = THETA_MAX  # Alpha's slots, and its count, include hashes that theta has passed.
    return sorted_image(slots, sample.count, sample.theta, THETA_MAX, hashing)


cdef bytes read_gaps(bytes data, Sample sample, Hashing hashing):
    cdef const uint8_t *head = data
    cdef size_t width = head[3], start = 8 * (head[0] & 0x3F) + head[4], at, bit = 0, left, step
    need(data, start + (<uint64_t>sample.count * width + 7) // 8)
    cdef uint64_t gap
    cdef uint64_t *hashes = <uint64_t *>malloc(8 * sample.count + 8)
    if hashes == NULL:
        raise MemoryError
    try:
        for at in range(sample.count):
            gap, left = 0, width
            while left:
                step = min(left, 8 - bit % 8)
                gap = gap << step | (head[start + bit // 8] >> (8 - bit % 8 - step) & ((1u << step) - 1))
                left -= step
                bit += step
            hashes[at] = gap + (hashes[at - 1] if at else 0)
        sample.hashes = hashes
        if not sample_is_valid(sample):
            raise out_of_order()
        return write_image(sample, hashing)
    finally:
        free(hashes)


cdef tuple read_settings(bytes data):
    """The (k, p, algorithm) of bytes that read_image accepted, or None: only updatable forms store them."""
    cdef const uint8_t *head = data
    if head[2] == FAMILY_COMPACT:
        return None
    cdef double p = read_f32(head + 12)
    if not 2.0 ** -63 <= p <= 1:
        raise FormatError(f"Theta sketch is damaged: its p is {p}")
    return 1 << head[3], p, "alpha" if head[2] == FAMILY_ALPHA else "quickselect"
