/* The model as a host needs it: at any rate, with gliding controls, levels, a gate and bypass. Only opening allocates. */
#include "common.h"

#include "convolver.h"
#include "gate.h"
#include "processor.h"
#include "resampler.h"

#include "description.h"
#include "model.h"

enum { MOST_CHANNELS = 2, MOST_RATE = 1600000 };
/* Under this, one sample of the host's would be more than a chunk of the model's. */
enum { LEAST_RATE = MODEL_RATE / (CHUNK - 1) + 1 };
enum { RAW, CALIBRATED, NORMALISED };
#define PEAK_VOLTS_AT_0_DBU 1.0954451150103321
/* While a knob glides, the model is designed anew after so many of its samples. */
enum { DESIGN_INTERVAL = 16 };
#define KNOB_GLIDE_S 0.05
#define GAIN_GLIDE_S 0.02
/* Far above any signal. It keeps a faulty plugin ahead of this one from overflowing the model's states. */
#define MOST_INPUT 1000.0

typedef struct {
    double now, target, step;
    int steps_left;
} Glide;

typedef struct {
    Memory memory;
    Convolver convolvers[RESPONSE_COUNT + 1];
    /* The input before and after its gain, and the model's output at the model's rate. */
    Ring dry, driven, modelled;
    double audio[CHUNK];
} Channel;

typedef struct {
    int rate, latency_samples, channel_count, chunk_frames, until_design;
    bool has_wide_vectors, is_fresh;
    double values[PARAMETERS];
    Glide glides[PARAMETERS];
    Gate gate;
    Resampler inward, outward;
    Coefficients coefficients;
    Channel channels[MOST_CHANNELS];
} Engine;

static void close_engine(Engine *e) {
    if (!e) return;
    for (Channel *channel = e->channels; channel < e->channels + MOST_CHANNELS; channel++) {
        for (int k = 0; k < RESPONSE_COUNT; k++) free(channel->convolvers[k].head);
        free(channel->dry.samples);
        free(channel->driven.samples);
        free(channel->modelled.samples);
    }
    free(e->inward.table);
    free(e->outward.table);
    free(e);
}

/* To silence. The next values that it is given hold at once, with no glide. */
static void reset_engine(Engine *e) {
    for (Channel *channel = e->channels; channel < e->channels + e->channel_count; channel++) {
        for (int k = 0; k < RESPONSE_COUNT; k++) clear_convolver(&channel->convolvers[k]);
        clear_ring(&channel->dry);
        clear_ring(&channel->driven);
        clear_ring(&channel->modelled);
    }
    if (e->rate != MODEL_RATE) {
        seek(&e->inward, 0);
        seek(&e->outward, (int64_t)MODEL_LATENCY * e->rate - (int64_t)e->latency_samples * MODEL_RATE);
    }
    e->until_design = 0;
    e->is_fresh = true;
}

static bool open_resamplers(Engine *e) {
    const double ratio = (double)e->rate / MODEL_RATE;
    if (!open_resampler(&e->inward, e->rate, MODEL_RATE) || !open_resampler(&e->outward, MODEL_RATE, e->rate))
        return false;
    /* A whole number of the host's samples. The outward resampler takes up the fraction. */
    e->latency_samples = e->inward.reach + (int)ceil((MODEL_LATENCY + e->outward.reach) * ratio);
    e->chunk_frames = (int)fmin(CHUNK, (CHUNK - 1) * ratio);
    return true;
}

static Engine *open_engine(double rate, int channel_count) {
    Engine *e = rate >= LEAST_RATE && rate <= MOST_RATE ? calloc(1, sizeof *e) : NULL;
    if (!e) return NULL;
    e->rate = (int)(rate + 0.5);
    e->channel_count = channel_count;
    e->latency_samples = MODEL_LATENCY;
    e->chunk_frames = CHUNK;
    e->has_wide_vectors = has_wide_vectors();
    bool is_open = e->rate == MODEL_RATE || open_resamplers(e);
    for (Channel *channel = e->channels; channel < e->channels + channel_count; channel++) {
        is_open &= open_ring(&channel->dry, e->latency_samples + CHUNK);
        is_open &= open_ring(&channel->driven, 2 * e->inward.reach + 2 * CHUNK);
        is_open &= open_ring(&channel->modelled, 2 * e->outward.reach + 2 * CHUNK);
        for (int k = 0; k < RESPONSE_COUNT; k++) is_open &= open_convolver(&channel->convolvers[k], responses[k]);
    }
    if (!is_open) {
        close_engine(e);
        return NULL;
    }
    reset_engine(e);
    return e;
}

static double allowed_value(int index, double value) {
    const Parameter *p = &parameters[index];
    /* Hosts keep values in single precision, and an LFO that is that much off drifts from the rendering. */
    if (isnan(value) || fabs(value - p->usual) < 1e-7 * (fabs(p->low) + fabs(p->high))) return p->usual;
    value = fmin(p->high, fmax(p->low, value));
    return p->labels ? floor(value + 0.5) : value;
}

static void design(Engine *e) {
    double controls[MODEL_CONTROLS + 1];
    for (int k = 0; k < MODEL_CONTROLS; k++) controls[k] = e->glides[k].now;
    design_model(&e->coefficients, controls);
}

/* The gains take in the calibration and the output mode, so that those glide too. */
static double target_of(int index, const double *values) {
    const double interface_volts = PEAK_VOLTS_AT_0_DBU * pow(10, values[INTERFACE_LEVEL] / 20);
    if (index != INPUT_GAIN && index != OUTPUT_GAIN) return values[index];
    const double gain = pow(10, values[index] / 20);
    if (index == INPUT_GAIN) return values[CALIBRATE_INPUT] && input_volts ? gain * interface_volts / input_volts : gain;
    if (values[OUTPUT_MODE] == RAW) return gain;
    /* A hot model of unknown volts is safer normalised than raw. */
    return values[OUTPUT_MODE] == CALIBRATED && output_volts ? gain * output_volts / interface_volts : gain * normalising_gain;
}

static void aim(Engine *e, const double *values) {
    bool has_changed = e->is_fresh;
    for (int k = 0; k < PARAMETERS; k++) {
        const double value = allowed_value(k, values[k]);
        has_changed |= value != e->values[k];
        e->values[k] = value;
    }
    if (!has_changed) return;
    e->gate.threshold = e->values[NOISE_GATE] ? pow(10, e->values[GATE_THRESHOLD] / 20) : 0;
    for (int k = 0; k <= BYPASS; k++) {
        Glide *glide = &e->glides[k];
        const double target = target_of(k, e->values);
        if (e->is_fresh) *glide = (Glide){.now = target, .target = target};
        if (target == glide->target) continue;
        glide->target = target;
        glide->steps_left = k < MODEL_CONTROLS ? KNOB_GLIDE_S * MODEL_RATE / DESIGN_INTERVAL : GAIN_GLIDE_S * e->rate;
        glide->step = (glide->target - glide->now) / glide->steps_left;
    }
    if (!e->is_fresh) return;
    rest_gate(&e->gate, e->rate);
    design(e);
    for (int c = 0; c < e->channel_count; c++) rest_model(&e->coefficients, &e->channels[c].memory);
    e->is_fresh = false;
}

HOT double glide_on(Glide *glide) {
    if (glide->steps_left) glide->now = glide->target - --glide->steps_left * glide->step;
    return glide->now;
}

/* In place, on each channel's `audio`. */
HOT void play_models(Engine *e, int count) {
    for (int done = 0, piece; done < count; done += piece) {
        bool is_gliding = false;
        for (int k = 0; k < MODEL_CONTROLS; k++) is_gliding |= e->glides[k].steps_left > 0;
        if (is_gliding && !e->until_design) {
            for (int k = 0; k < MODEL_CONTROLS; k++) glide_on(&e->glides[k]);
            design(e);
            e->until_design = DESIGN_INTERVAL;
        }
        piece = count - done;
        if (e->until_design) {
            if (piece > e->until_design) piece = e->until_design;
            e->until_design -= piece;
        }
#pragma clang loop unroll(disable)
        for (Channel *channel = e->channels; channel < e->channels + e->channel_count; channel++)
            play_model(&e->coefficients, &channel->memory, channel->convolvers, channel->audio + done, piece);
    }
}

/* Returns how many samples it has put into each channel's `audio`. */
HOT int take_input(Engine *e, const float *const *inputs, int start, int frames) {
    for (int n = 0; n < frames; n++) {
        double samples[MOST_CHANNELS] = {0};
        for (int c = 0; c < e->channel_count; c++)
            if (fabs(inputs[c][start + n]) <= MOST_INPUT) samples[c] = inputs[c][start + n];
        const double gain = glide_on(&e->glides[INPUT_GAIN]) * gate_gain(&e->gate, fmax(fabs(samples[0]), fabs(samples[1])));
        for (int c = 0; c < e->channel_count; c++) {
            Channel *channel = &e->channels[c];
            const double sample = samples[c];
            push(&channel->dry, sample);
            if (e->rate == MODEL_RATE) channel->audio[n] = gain * sample;
            else push(&channel->driven, gain * sample);
        }
    }
    if (e->rate == MODEL_RATE) return frames;
    int count = 0;
    for (; can_resample(&e->inward, &e->channels[0].driven); advance(&e->inward), count++)
        for (int c = 0; c < e->channel_count; c++)
            e->channels[c].audio[count] = resampled(&e->inward, &e->channels[c].driven);
    return count;
}

HOT void give_output(Engine *e, int count, float *const *outputs, int start, int frames) {
    const bool is_resampled = e->rate != MODEL_RATE;
    for (int c = 0; c < e->channel_count && is_resampled; c++)
        for (int n = 0; n < count; n++) push(&e->channels[c].modelled, e->channels[c].audio[n]);
    for (int n = 0; n < frames; n++) {
        const double gain = glide_on(&e->glides[OUTPUT_GAIN]), bypass = glide_on(&e->glides[BYPASS]);
        for (int c = 0; c < e->channel_count; c++) {
            const Channel *channel = &e->channels[c];
            const double wet = is_resampled ? resampled(&e->outward, &channel->modelled) : channel->audio[n];
            const double dry = *samples_from(&channel->dry, channel->dry.written - frames + n - e->latency_samples);
            outputs[c][start + n] = (1 - bypass) * gain * wet + bypass * dry;
        }
        if (is_resampled) advance(&e->outward);
    }
}

/* A chunk of every input is read before any output is written, so a host may share buffers among them. */
HOT void play_chunks(Engine *e, const float *const *inputs, float *const *outputs, int frames) {
    for (int start = 0; start < frames; start += e->chunk_frames) {
        const int chunk = frames - start < e->chunk_frames ? frames - start : e->chunk_frames;
        const int count = take_input(e, inputs, start, chunk);
        play_models(e, count);
        give_output(e, count, outputs, start, chunk);
    }
}

WIDE static __attribute__((noinline)) void play_wide(Engine *e, const float *const *in, float *const *out, int frames) {
    play_chunks(e, in, out, frames);
}

static __attribute__((noinline)) void play_narrow(Engine *e, const float *const *in, float *const *out, int frames) {
    play_chunks(e, in, out, frames);
}

/* `values` has one for each parameter, in its own unit. */
static void play(Engine *e, const double *values, const float *const *inputs, float *const *outputs, int frames) {
    if (frames <= 0) return;
    const uint64_t mode = flush_denormals();
    aim(e, values);
    if (e->has_wide_vectors) play_wide(e, inputs, outputs, frames);
    else play_narrow(e, inputs, outputs, frames);
    restore_denormals(mode);
}
