/* What the generated model and the engine both build on. It is C for Clang, with its vector types. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif
/* All that plays is inlined into one function, which is compiled once for each instruction set. */
#define HOT static inline __attribute__((always_inline))
/* For thousands of statements that each run once. */
#define BULKY static __attribute__((noinline, minsize))

typedef double Lanes __attribute__((ext_vector_type(4), aligned(8)));
typedef long long LaneCounts __attribute__((ext_vector_type(4)));

/* The most samples that the model takes at once. */
enum { CHUNK = 128 };
/* A stage this far behind the one that feeds it does not have to wait for it. */
enum { SKEW = 2 };
#define LANE_DELAYS ((LaneCounts){0, SKEW, 2 * SKEW, 3 * SKEW})

/* A switch has a label for each whole number from 0 to `high`. Text is UTF-16. */
typedef struct {
    const uint16_t *name, *unit;
    double low, high, usual;
    const uint16_t *const *labels;
} Parameter;

static __attribute__((noinline)) double weighted_sum(const double *weights, const double *terms, int count) {
#pragma clang fp reassociate(on)
    double sum = 0;
    for (int k = 0; k < count; k++) sum += weights[k] * terms[k];
    return sum;
}

/* `count` is a multiple of 4. */
HOT double dot(const double *first, const double *second, int count) {
    const Lanes *a = (const Lanes *)first, *b = (const Lanes *)second;
    const int groups = count / 4;
    Lanes sums[4] = {0};
    int k = 0;
    for (; k + 4 <= groups; k += 4)
        for (int j = 0; j < 4; j++) sums[j] += a[k + j] * b[k + j];
    for (; k < groups; k++) sums[0] += a[k] * b[k];
    const Lanes sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return (sum.x + sum.z) + (sum.y + sum.w);
}

/* For every `down` inputs it gives `up` outputs. `taps` has a row of `length` for each of those, oldest first. */
HOT void filter_directly(const double *taps, int length, double *past, const double *input, int down, double *output,
                         int up, int count) {
    memcpy(past + length - 1, input, count * down * sizeof *past);
    for (int n = 0; n < count; n++)
        for (int phase = 0; phase < up; phase++)
            output[n * up + phase] = dot(taps + phase * length, past + n * down, length);
    memmove(past, past + count * down, (length - 1) * sizeof *past);
}

/* The latest samples of a signal. Each is stored twice, so that any stretch lies in one piece. */
typedef struct {
    double *samples;
    int64_t size, written;
} Ring;

static bool open_ring(Ring *ring, int64_t least_size) {
    for (ring->size = 1; ring->size < least_size;) ring->size *= 2;
    return (ring->samples = calloc(2 * ring->size, sizeof(double))) != NULL;
}

static void clear_ring(Ring *ring) {
    memset(ring->samples, 0, 2 * ring->size * sizeof(double));
    ring->written = 0;
}

HOT void push(Ring *ring, double sample) {
    const int64_t at = ring->written++ & (ring->size - 1);
    ring->samples[at] = ring->samples[at + ring->size] = sample;
}

HOT const double *samples_from(const Ring *ring, int64_t index) { return ring->samples + (index & (ring->size - 1)); }
