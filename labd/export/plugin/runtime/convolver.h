/* A long FIR with no latency: its first block of taps directly, and the other blocks by overlap-save. */

typedef struct {
    const double *taps;
    int length;
} Response;

/* A spectrum is the real parts of block + 1 bins, and then their imaginary parts. */
typedef struct {
    int block, partitions, filled, summed, newest;
    double *head, *cosines, *sines, *tap_spectra;
    /* From here on, it is the state. */
    double *inputs, *tail, *real, *imaginary, *sum, *input_spectra, *end;
} Convolver;

HOT int spectrum_size(const Convolver *c) { return 2 * (c->block + 1); }

/* In place, on `real` and `imaginary`, which hold two blocks. */
static void transform(Convolver *c) {
    const int size = 2 * c->block;
    double *re = c->real, *im = c->imaginary;
    for (int n = 0; n < size; n++) {
        const int other = __builtin_bitreverse32(n) >> (32 - __builtin_ctz(size));
        if (other <= n) continue;
        const double real = re[n], imaginary = im[n];
        re[n] = re[other], im[n] = im[other];
        re[other] = real, im[other] = imaginary;
    }
    for (int half = 1; half < size; half *= 2) {
        const double *cosines = c->cosines + half, *sines = c->sines + half;
        for (int start = 0; start < size; start += 2 * half) {
            double *restrict a = re + start, *restrict b = im + start, *restrict p = a + half, *restrict q = b + half;
            for (int k = 0; k < half; k++) {
                const double real = p[k] * cosines[k] + q[k] * sines[k];
                const double imaginary = q[k] * cosines[k] - p[k] * sines[k];
                p[k] = a[k] - real, q[k] = b[k] - imaginary;
                a[k] += real, b[k] += imaginary;
            }
        }
    }
}

static void take_spectrum(Convolver *c, const double *samples, int count, double *spectrum) {
    memset(c->real, 0, 2 * c->block * sizeof(double));
    memset(c->imaginary, 0, 2 * c->block * sizeof(double));
    memcpy(c->real, samples, count * sizeof(double));
    transform(c);
    memcpy(spectrum, c->real, (c->block + 1) * sizeof(double));
    memcpy(spectrum + c->block + 1, c->imaginary, (c->block + 1) * sizeof(double));
}

static void clear_convolver(Convolver *c) {
    memset(c->inputs, 0, (c->end - c->inputs) * sizeof(double));
    c->filled = c->newest = 0;
    c->summed = 1;
}

/* The response must be longer than 128 taps. Freeing `head` closes it. */
static bool open_convolver(Convolver *c, Response response) {
    /* This balances the direct part against the partitions. */
    for (c->block = 128; c->block * c->block < 2 * response.length;) c->block *= 2;
    const int block = c->block, spectrum = spectrum_size(c);
    c->partitions = (response.length - 1) / block;
    if (!(c->head = calloc(12 * block + (2 * c->partitions + 1) * spectrum, sizeof(double)))) return false;
    c->cosines = c->head + block;
    c->sines = c->cosines + 2 * block;
    c->tap_spectra = c->sines + 2 * block;
    c->inputs = c->tap_spectra + c->partitions * spectrum;
    c->tail = c->inputs + 2 * block;
    c->real = c->tail + block;
    c->imaginary = c->real + 2 * block;
    c->sum = c->imaginary + 2 * block;
    c->input_spectra = c->sum + spectrum;
    c->end = c->input_spectra + c->partitions * spectrum;
    for (int half = 1; half <= block; half *= 2)
        for (int k = 0; k < half; k++) {
            c->cosines[half + k] = cos(M_PI * k / half);
            c->sines[half + k] = sin(M_PI * k / half);
        }
    for (int k = 0; k < block; k++) c->head[k] = response.taps[block - 1 - k];
    for (int p = 0; p < c->partitions; p++) {
        const int start = (p + 1) * block, left = response.length - start;
        take_spectrum(c, response.taps + start, left < block ? left : block, c->tap_spectra + p * spectrum);
    }
    return true;
}

/* `age` counts the input's blocks back from the newest whole one. */
HOT void add_partition(Convolver *c, int partition, int age) {
    const int bins = c->block + 1;
    const double *restrict h = c->tap_spectra + partition * 2 * bins;
    const double *restrict x = c->input_spectra + (c->newest + c->partitions - age) % c->partitions * 2 * bins;
    double *restrict sum = c->sum;
    for (int k = 0; k < bins; k++) {
        sum[k] += h[k] * x[k] - h[bins + k] * x[bins + k];
        sum[bins + k] += h[k] * x[bins + k] + h[bins + k] * x[k];
    }
}

HOT void finish_block(Convolver *c) {
    const int block = c->block;
    c->newest = (c->newest + 1) % c->partitions;
    take_spectrum(c, c->inputs, 2 * block, c->input_spectra + c->newest * spectrum_size(c));
    add_partition(c, 0, 0);
    /* The transform of the conjugate is the inverse, since the result is real. */
    for (int k = 0; k <= block; k++) {
        const int mirrored = (2 * block - k) % (2 * block);
        c->real[k] = c->real[mirrored] = c->sum[k];
        c->imaginary[mirrored] = c->sum[block + 1 + k];
        c->imaginary[k] = -c->sum[block + 1 + k];
    }
    transform(c);
    for (int n = 0; n < block; n++) c->tail[n] = c->real[block + n] / (2 * block);
    memcpy(c->inputs, c->inputs + block, block * sizeof(double));
    memset(c->sum, 0, spectrum_size(c) * sizeof(double));
    c->filled = 0;
    c->summed = 1;
}

HOT void convolve(Convolver *c, const double *input, double *output, int count) {
    for (int n = 0; n < count; n++) {
        c->inputs[c->block + c->filled] = input[n];
        output[n] = c->tail[c->filled] + dot(c->head, c->inputs + c->filled + 1, c->block);
        c->filled++;
        /* The older partitions are spread over the block, so that no one call of the host pays for them all. */
        for (; c->summed * c->block < c->filled * c->partitions; c->summed++)
            add_partition(c, c->summed, c->summed - 1);
        if (c->filled == c->block) finish_block(c);
    }
}
