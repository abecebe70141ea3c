/* A parameter's value as UTF-16 text and back, the same in every locale. */

static void copy_text(uint16_t *to, const uint16_t *from) {
    while ((*to++ = *from++)) {}
}

static bool is_same_text(const uint16_t *first, const uint16_t *second) {
    while (*first && *first == *second) first++, second++;
    return *first == *second;
}

/* With enough decimals to tell a thousand steps of its range apart. */
static void write_value(const Parameter *p, double value, uint16_t *text) {
    if (p->labels) return copy_text(text, p->labels[(int)value]);
    const int decimals = (int)fmin(15, fmax(0, ceil(3 - log10(p->high - p->low) - 1e-9)));
    uint64_t digits = (uint64_t)fmin(1e18, fabs(value) * pow(10, decimals) + 0.5);
    if (value < 0 && digits) *text++ = '-';
    uint16_t reversed[24];
    int count = 0;
    for (; digits || count <= decimals; digits /= 10) reversed[count++] = '0' + digits % 10;
    while (count--) {
        *text++ = reversed[count];
        if (count == decimals && count) *text++ = '.';
    }
    *text = 0;
}

/* A unit may follow the number. */
static bool read_value(const Parameter *p, const uint16_t *text, double *value) {
    for (int k = 0; p->labels && k <= p->high; k++)
        if (is_same_text(text, p->labels[k])) return *value = k, true;
    while (*text == ' ') text++;
    const double sign = *text == '-' ? -1 : 1;
    if (*text == '-' || *text == '+') text++;
    double digits = 0, divisor = 0;
    bool has_digits = false;
    for (;; text++) {
        if (*text >= '0' && *text <= '9') {
            digits = 10 * digits + (*text - '0');
            divisor *= 10;
            has_digits = true;
        } else if ((*text == '.' || *text == ',') && !divisor) {
            divisor = 1;
        } else {
            break;
        }
    }
    *value = sign * digits / fmax(1, divisor);
    return has_digits;
}
