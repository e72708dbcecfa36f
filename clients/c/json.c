#include "json.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SPACE " \t\r\n"

/* Makes room for `count` more bytes and the final zero. */
static int reserve(ambifix_text *text, size_t count)
{
    if (!text->failed && text->size + count >= text->capacity) {
        size_t capacity = 2 * (text->size + count) + 64;
        char *data = realloc(text->data, capacity);
        text->failed = !data;
        if (data) text->data = data, text->capacity = capacity;
    }
    return !text->failed;
}

void ambifix_text_clear(ambifix_text *text)
{
    text->size = 0, text->failed = 0;
    ambifix_text_add(text, "", 0);
}

void ambifix_text_add(ambifix_text *text, const char *bytes, size_t count)
{
    if (!reserve(text, count)) return;
    memcpy(text->data + text->size, bytes, count);
    text->data[text->size += count] = '\0';
}

void ambifix_text_format(ambifix_text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int count = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (count < 0 || !reserve(text, (size_t)count)) return;
    va_start(arguments, format);
    text->size += (size_t)vsnprintf(text->data + text->size, (size_t)count + 1, format, arguments);
    va_end(arguments);
}

void ambifix_json_pack(ambifix_text *text, const double *values, size_t count)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    ambifix_text_format(text, "{\"base64\":\"");
    if (!reserve(text, 11 * count + 4)) return;
    unsigned waiting = 0, bits = 0; /* The last `bits` of `waiting` are still to be written. */
    for (size_t i = 0; i < count; i++) {
        uint64_t word;
        memcpy(&word, values + i, sizeof word);
        for (int byte = 0; byte < 8; byte++, word >>= 8) { /* Little-endian on any processor. */
            waiting = waiting << 8 | (unsigned)(word & 255);
            for (bits += 8; bits >= 6;)
                text->data[text->size++] = digits[waiting >> (bits -= 6) & 63];
        }
    }
    if (bits) text->data[text->size++] = digits[waiting << (6 - bits) & 63];
    ambifix_text_format(text, "%s\"}", bits == 2 ? "==" : bits == 4 ? "=" : "");
}

void ambifix_json_write_number(ambifix_text *text, double number)
{
    /* The locale's decimal point may be a comma, or several bytes long. */
    char spelt[48];
    snprintf(spelt, sizeof spelt, "%.16e", number);
    size_t whole = strspn(spelt, "-0123456789");
    const char *rest = spelt + whole + strcspn(spelt + whole, "0123456789");
    ambifix_text_format(text, "%.*s.%s", (int)whole, spelt, rest);
}

void ambifix_json_write_string(ambifix_text *text, const char *string)
{
    ambifix_text_add(text, "\"", 1);
    for (const char *at = string; *at; at++) {
        if (*at == '"' || *at == '\\' || (unsigned char)*at < ' ')
            ambifix_text_format(text, "\\u%04x", (unsigned)*at);
        else
            ambifix_text_add(text, at, 1);
    }
    ambifix_text_add(text, "\"", 1);
}

/* Where a string ends, after its closing quote; or NULL. */
static const char *after_string(const char *at)
{
    for (at++; *at && *at != '"'; at++)
        if (*at == '\\' && at[1]) at++;
    return *at ? at + 1 : NULL;
}

/* The comma or bracket that follows a value; or NULL. */
static const char *after_value(const char *at)
{
    for (int depth = 0; at && *at;) {
        if (depth == 0 && strchr(",]}", *at)) return at;
        depth += (*at == '[' || *at == '{') - (*at == ']' || *at == '}');
        at = *at == '"' ? after_string(at) : at + 1;
    }
    return NULL;
}

const char *ambifix_json_member(const char *object, const char *name)
{
    const char *at = object ? object + strspn(object, SPACE) : NULL;
    size_t length = strlen(name);
    for (char before = '{'; at && *at == before; before = ',') {
        const char *key = at + 1 + strspn(at + 1, SPACE);
        if (*key != '"' || !(at = after_string(key))) return NULL;
        int found = (size_t)(at - key) == length + 2 && !strncmp(key + 1, name, length);
        at += strspn(at, SPACE ":");
        if (found) return at;
        at = after_value(at);
    }
    return NULL;
}

const char *ambifix_json_item(const char *list, int index)
{
    const char *at = list && *list == '[' ? list : NULL;
    for (; at && index > 0; index--) {
        at = after_value(at + 1);
        if (at && *at != ',') at = NULL;
    }
    return at ? at + 1 + strspn(at + 1, SPACE) : NULL;
}

int ambifix_json_is_true(const char *value)
{
    return value && !strncmp(value, "true", 4);
}

int ambifix_json_is_text(const char *value, const char *text)
{
    size_t length = strlen(text);
    return value && *value == '"' && !strncmp(value + 1, text, length) && value[length + 1] == '"';
}

/* strtod() follows the locale, so the number is spelt as the locale would. */
static int read_number(const char *start, size_t length, double *number)
{
    char spelt[64], half[8], *end;
    if (length == 0 || length >= sizeof spelt) return 0;
    memcpy(spelt, start, length);
    spelt[length] = '\0';
    *number = strtod(spelt, &end);
    if (*end == '.') {
        snprintf(half, sizeof half, "%.1f", 0.5);
        *end = half[1];
        *number = strtod(spelt, &end);
    }
    return *end == '\0';
}

int ambifix_json_numbers(const char *value, double *numbers, size_t count)
{
    const char *end = after_value(value);
    size_t found = 0;
    if (!end) return 0;
    while ((value += strspn(value, SPACE "[],")) < end) {
        size_t length = strspn(value, "+-.0123456789eE");
        if (found == count || !read_number(value, length, numbers + found++)) return 0;
        value += length;
    }
    return found == count;
}

int ambifix_json_string(const char *value, ambifix_text *text)
{
    const char *end = value && *value == '"' ? after_string(value) : NULL;
    if (!end) return 0;
    size_t plain = strcspn(value + 1, "\"\\"); /* A memory is long, and has no escapes. */
    ambifix_text_add(text, value + 1, plain);
    for (const char *at = value + 1 + plain; at < end - 1; at++) {
        /* The service escapes only quotes, backslashes and control characters. The last stay so. */
        if (*at == '\\' && strchr("\"\\/", at[1])) at++;
        ambifix_text_add(text, at, 1);
    }
    return !text->failed;
}
