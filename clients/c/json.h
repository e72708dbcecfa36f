/* Just enough JSON for the service: writing a request, and picking values from an answer.
 * Nothing here depends on the program's locale. */
#ifndef AMBIFIX_JSON_H
#define AMBIFIX_JSON_H

#include <stddef.h>

/* A file that includes json.c defines this as `static inline`, to keep the names to itself. */
#ifndef AMBIFIX_JSON_LINKAGE
#define AMBIFIX_JSON_LINKAGE
#endif

/* Text that grows. Start from zeros, and free `data` in the end. */
typedef struct {
    char *data;
    size_t size, capacity;
    int failed; /* memory ran out */
} ambifix_text;

AMBIFIX_JSON_LINKAGE void ambifix_text_clear(ambifix_text *text);
AMBIFIX_JSON_LINKAGE void ambifix_text_add(ambifix_text *text, const char *bytes, size_t count);
AMBIFIX_JSON_LINKAGE void ambifix_text_format(ambifix_text *text, const char *format, ...);

/* Writes {"base64": "..."}, which is exact and far quicker than decimal digits. */
AMBIFIX_JSON_LINKAGE void ambifix_json_pack(ambifix_text *text, const double *values, size_t count);
/* Writes a finite number, exactly. */
AMBIFIX_JSON_LINKAGE void ambifix_json_write_number(ambifix_text *text, double number);
/* Writes a string, with its quotes. */
AMBIFIX_JSON_LINKAGE void ambifix_json_write_string(ambifix_text *text, const char *string);

/* These take a pointer to the start of a value, or NULL, and then give NULL or 0. */
AMBIFIX_JSON_LINKAGE const char *ambifix_json_member(const char *object, const char *name);
AMBIFIX_JSON_LINKAGE const char *ambifix_json_item(const char *list, int index);
AMBIFIX_JSON_LINKAGE int ambifix_json_is_true(const char *value);
AMBIFIX_JSON_LINKAGE int ambifix_json_is_text(const char *value, const char *text);
/* Reads a number, or lists of them at any depth. Returns 1 if there are just `count`. */
AMBIFIX_JSON_LINKAGE int ambifix_json_numbers(const char *value, double *numbers, size_t count);
/* Adds a string's contents to `text`. Returns 1 if it is one. */
AMBIFIX_JSON_LINKAGE int ambifix_json_string(const char *value, ambifix_text *text);

#endif
