/* The common spellings of a time. As in field_values.h, false leaves a value to the full rules, in times.py. */
#ifndef STREAMSKETCH_TIME_SCAN_H
#define STREAMSKETCH_TIME_SCAN_H

#include "_decode/field_values.h"

typedef struct { int year, month, day, hour, minute, second, millisecond, offset_minutes; bool has_offset; } Civil;

/* An epoch number with this many digits past the second, or with -1 as many as its size says. The sizes that might
 * spell a date are left out. */
static inline bool read_epoch(const Value *value, int subsecond_digits, int64_t *instant_ms) {
    uint64_t whole = 0, fraction = 0;
    const uint8_t *end = value->at + value->size, *at = take_digits(value->at, end, &whole);
    ptrdiff_t count = at - value->at;
    if (!count || count > 19 || *value->at == '0') return false;
    if (subsecond_digits < 0) {
        if (count < 9 || (count > 10 && count % 3 != 1)) return false;
        subsecond_digits = count > 10 ? count - 10 : 0;
    }
    if (count - subsecond_digits > 10) return false;
    int milliseconds = 0;
    if (at < end) {
        if (*at++ != '.' || at == end || take_digits(at, end, &fraction) != end) return false;
        for (int place = 0; place < 3; place++) milliseconds = milliseconds * 10 + (at + place < end ? at[place] - '0' : 0);
    }
    if (subsecond_digits == 3) *instant_ms = whole;
    else if (subsecond_digits == 0) *instant_ms = whole * 1000 + milliseconds;
    else *instant_ms = subsecond_digits == 6 ? whole / 1000 : whole / 1000000;
    return true;
}

/* Each `civil_` reader consumes the front of a text, and leaves it alone on failure. */
typedef struct { const uint8_t *at, *end; } TimeText;

static inline bool civil_byte(TimeText *text, uint8_t byte) {
    return text->at < text->end && *text->at == byte && ++text->at;
}

static inline bool civil_number(TimeText *text, int fewest, int most, int *number) {
    int count = 0, sum = 0;
    for (; count < most && text->at + count < text->end && is_digit(text->at[count]); count++)
        sum = sum * 10 + text->at[count] - '0';
    if (count < fewest) return false;
    *number = sum;
    text->at += count;
    return true;
}

static inline bool civil_fraction(TimeText *text, int most, Civil *civil) {
    const uint8_t *start = text->at;
    if (!civil_number(text, 1, most, &civil->millisecond)) return false;
    for (ptrdiff_t count = text->at - start; count < 3; count++) civil->millisecond *= 10;
    for (ptrdiff_t count = text->at - start; count > 3; count--) civil->millisecond /= 10;
    return true;
}

/* Z, +01:00 or +0100; or +01, if the minutes may be left out. */
static inline bool civil_offset(TimeText *text, bool needs_minutes, Civil *civil) {
    int hours, minutes = 0;
    civil->has_offset = true;
    if (civil_byte(text, 'Z')) return true;
    bool is_west = civil_byte(text, '-');
    if (!(is_west || civil_byte(text, '+')) || !civil_number(text, 2, 2, &hours)) return false;
    if (needs_minutes || text->at < text->end) {
        civil_byte(text, ':');
        if (!civil_number(text, 2, 2, &minutes)) return false;
    }
    civil->offset_minutes = (is_west ? -1 : 1) * (hours * 60 + minutes);
    return hours < 24 && minutes < 60;
}

static inline bool read_iso(const Value *value, Civil *civil) {
    TimeText text = {value->at, value->at + value->size};
    *civil = (Civil){0};
    if (value->size < 10) return false;
    uint8_t mark = value->at[4] == '/' ? '/' : '-';
    if (!(civil_number(&text, 4, 4, &civil->year) && civil_byte(&text, mark) && civil_number(&text, 2, 2, &civil->month) &&
          civil_byte(&text, mark) && civil_number(&text, 2, 2, &civil->day)))
        return false;
    if (text.at == text.end) return true;
    if (!((civil_byte(&text, 'T') || civil_byte(&text, ' ')) && civil_number(&text, 2, 2, &civil->hour) &&
          civil_byte(&text, ':') && civil_number(&text, 2, 2, &civil->minute)))
        return false;
    if (civil_byte(&text, ':')) {
        if (!civil_number(&text, 2, 2, &civil->second)) return false;
        if ((civil_byte(&text, '.') || civil_byte(&text, ',')) && !civil_fraction(&text, 9, civil)) return false;
    }
    if (text.at == text.end) return true;
    civil_byte(&text, ' ');
    if (text.end - text.at == 3 && !memcmp(text.at, "UTC", 3)) return civil->has_offset = true;
    return civil_offset(&text, false, civil) && text.at == text.end;
}

static inline bool civil_month_name(TimeText *text, Civil *civil) {
    static const char names[] = "janfebmaraprmayjunjulaugsepoctnovdec";
    if (text->end - text->at < 3) return false;
    for (civil->month = 1; civil->month <= 12; civil->month++)
        if (read_short((const uint8_t *)names + 3 * civil->month - 3, 3) == (read_short(text->at, 3) | 0x202020))
            return (text->at += 3);
    return false;
}

/* The part of strptime that most formats use. */
static inline bool read_formatted(const Value *value, const char *format, Civil *civil) {
    TimeText text = {value->at, value->at + value->size};
    *civil = (Civil){.month = 1, .day = 1};
    for (; *format; format++) {
        bool is_read;
        if (*format != '%') is_read = civil_byte(&text, *format);
        else switch (*++format) {
            case 'Y': is_read = civil_number(&text, 4, 4, &civil->year); break;
            case 'y':
                is_read = civil_number(&text, 2, 2, &civil->year);
                civil->year += civil->year < 69 ? 2000 : 1900;
                break;
            case 'm': is_read = civil_number(&text, 1, 2, &civil->month); break;
            case 'b': is_read = civil_month_name(&text, civil); break;
            case 'd': is_read = civil_number(&text, 1, 2, &civil->day); break;
            case 'H': is_read = civil_number(&text, 1, 2, &civil->hour); break;
            case 'M': is_read = civil_number(&text, 1, 2, &civil->minute); break;
            case 'S': is_read = civil_number(&text, 1, 2, &civil->second); break;
            case 'f': is_read = civil_fraction(&text, 6, civil); break;
            case 'z': is_read = civil_offset(&text, true, civil) && !format[1]; break;
            default: return false;
        }
        if (!is_read) return false;
    }
    return text.at == text.end;
}

/* Milliseconds since 1970, in UTC if the time has an offset and otherwise on its own wall clock. */
static inline bool civil_to_ms(const Civil *civil, int64_t *milliseconds) {
    static const short days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    /* Between these years every fourth is a leap year. */
    if (civil->year < 1901 || civil->year > 2099 || civil->month < 1 || civil->month > 12) return false;
    bool is_leap = civil->year % 4 == 0;
    int month_days = days_before[civil->month] - days_before[civil->month - 1] + (is_leap && civil->month == 2);
    if (civil->day < 1 || civil->day > month_days || civil->hour > 23 || civil->minute > 59 || civil->second > 59) return false;
    int64_t days = (civil->year - 1970) * 365 + (civil->year - 1901) / 4 - 17 + days_before[civil->month - 1] +
                   (is_leap && civil->month > 2) + civil->day - 1;
    int64_t minutes = (days * 24 + civil->hour) * 60 + civil->minute - civil->offset_minutes;
    *milliseconds = (minutes * 60 + civil->second) * 1000 + civil->millisecond;
    return true;
}

#endif
