/* The WebAssembly module: one mono engine, which plays its buffer in place. It imports nothing. */
#include "engine.h"

#define NAMED(name) __attribute__((export_name(name)))
/* Noise this far under anything audible keeps the states from decaying to denormals, which are very slow. */
#define DITHER 1e-18f

enum { BUFFER_FRAMES = 4096 };

static Engine *engine;
static float buffer[BUFFER_FRAMES];
static double values[PARAMETERS];
static uint32_t noise;

/* Returns the latency in samples, or -1 for a rate that it cannot play at. */
NAMED("open") int open_module(double rate) {
    close_engine(engine);
    for (int k = 0; k < PARAMETERS; k++) values[k] = parameters[k].usual;
    return (engine = open_engine(rate, 1)) ? engine->latency_samples : -1;
}

NAMED("buffer") float *buffer_address(void) { return buffer; }

NAMED("values") double *values_address(void) { return values; }

NAMED("play") void play_buffer(int frames) {
    if (!engine || frames > BUFFER_FRAMES) return;
    for (int n = 0; n < frames; n++) buffer[n] += (noise = 1664525 * noise + 1013904223) >> 31 ? DITHER : -DITHER;
    play(engine, values, (const float *[]){buffer}, (float *[]){buffer}, frames);
}
