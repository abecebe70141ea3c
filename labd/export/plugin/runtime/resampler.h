/* From one whole-numbered rate to another, by a Kaiser-windowed sinc. Its clock is exact, so it never drifts. */

/* In samples of the lower rate, on either side. It is flat to 0.9 of that rate's band, and 80 dB down at its end. */
enum { RESAMPLER_REACH = 48, MOST_PHASES = 1024 };
#define RESAMPLER_CUTOFF 0.953
#define KAISER_BETA 7.5

typedef struct {
    int64_t from, to;
    int reach, phases;
    double *table;
    /* Where the next output lies in the input: at whole + remainder / to. */
    int64_t whole, remainder;
} Resampler;

static double bessel_i0(double x) {
    double term = 1, sum = 1;
    for (int k = 1; k < 24; k++) sum += term *= x * x / (4 * k * k);
    return sum;
}

static int64_t common_divisor(int64_t a, int64_t b) { return b ? common_divisor(b, a % b) : a; }

static bool open_resampler(Resampler *r, int64_t from, int64_t to) {
    const double stretch = from > to ? (double)from / to : 1, cutoff = RESAMPLER_CUTOFF / stretch;
    const int64_t exact_phases = to / common_divisor(from, to);
    r->from = from;
    r->to = to;
    r->reach = 2 * (int)ceil(RESAMPLER_REACH * stretch / 2);
    r->phases = exact_phases < MOST_PHASES ? exact_phases : MOST_PHASES;
    if (!(r->table = calloc((r->phases + 1) * 2 * r->reach, sizeof(double)))) return false;
    for (int phase = 0; phase <= r->phases; phase++)
        for (int k = 0; k < 2 * r->reach; k++) {
            const double offset = k + 1 - r->reach - (double)phase / r->phases, edge = offset / r->reach;
            const double window = bessel_i0(KAISER_BETA * sqrt(fmax(0, 1 - edge * edge))) / bessel_i0(KAISER_BETA);
            r->table[phase * 2 * r->reach + k] = window * (offset ? sin(M_PI * cutoff * offset) / (M_PI * offset) : cutoff);
        }
    return true;
}

/* Puts the next output at `position` / to, which may lie before the input's start. */
static void seek(Resampler *r, int64_t position) {
    r->remainder = (position % r->to + r->to) % r->to;
    r->whole = (position - r->remainder) / r->to;
}

HOT bool can_resample(const Resampler *r, const Ring *input) { return r->whole + r->reach < input->written; }

HOT double resampled(const Resampler *r, const Ring *input) {
    const int phase = (int)((double)r->remainder * r->phases / r->to + 0.5);
    return dot(r->table + phase * 2 * r->reach, samples_from(input, r->whole + 1 - r->reach), 2 * r->reach);
}

HOT void advance(Resampler *r) {
    for (r->remainder += r->from; r->remainder >= r->to; r->remainder -= r->to) r->whole++;
}

/* Takes `count` samples, and gives as many as are then ready, up to `most`. Returns how many that is. */
HOT int convert(Resampler *r, Ring *held, const double *input, int count, double *output, int most) {
    for (int n = 0; n < count; n++) push(held, input[n]);
    int done = 0;
    for (; done < most && can_resample(r, held); advance(r)) output[done++] = resampled(r, held);
    return done;
}
