#include "escape.h"

#include <ctype.h>
#include <stdint.h>

/* Of the UTF-8 character at `at`; 0 if it is ill-formed or a control character. */
static size_t wide_length(const unsigned char *at, size_t left) {
    static const uint32_t least[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    if (*at < 0xc2 || *at > 0xf4)
        return 0;
    size_t length = 2 + (*at >= 0xe0) + (*at >= 0xf0);
    if (length > left)
        return 0;
    uint32_t code = *at & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    int surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[length] || code > 0x10ffff || surrogate ? 0 : length;
}

static size_t printable_length(const unsigned char *at, size_t left) {
    if (*at == '\\')
        return !(left >= 4 && at[1] == 'x' && isxdigit(at[2]) && isxdigit(at[3]));
    if (*at < 0x7f)
        return *at >= ' ' || *at == '\t';
    return wide_length(at, left);
}

size_t escape(char *text, const void *value, size_t size) {
    static const char digits[] = "0123456789abcdef";
    const unsigned char *bytes = value;
    char *out = text;
    for (size_t at = 0; at < size;) {
        size_t length = printable_length(bytes + at, size - at);
        if (length == 0) {
            *out++ = '\\';
            *out++ = 'x';
            *out++ = digits[bytes[at] >> 4];
            *out++ = digits[bytes[at++] & 15];
        }
        while (length-- > 0)
            *out++ = (char)bytes[at++];
    }
    return (size_t)(out - text);
}
