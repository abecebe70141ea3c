/* The VST3 plugin: one object that is component, processor and controller. Hosts give values as shares of a range. */
#include "engine.h"

#include "parameter_text.h"
#include "vst3_interface.h"

typedef struct Plugin Plugin;

/* What the host holds of each interface. */
typedef struct {
    const void *const *table;
    Plugin *plugin;
} Face;

struct Plugin {
    Face component, processor, controller, requirements;
    _Atomic uint32_t references;
    Engine *engine;
    int channels[2];
    /* The controller may hear of automation late, so what it is told is shown and saved, but not played. */
    _Atomic double shown[PARAMETERS], played[PARAMETERS];
};

enum { STATE_VERSION = 1 };

/* Every target is little-endian. */
typedef struct {
    uint32_t version, count;
    double values[PARAMETERS];
} SavedState;

static const Uid CLASS_UID = UID_OF(CLASS_WORDS);

static bool is_uid(const uint8_t *given, const Uid known) { return !memcmp(given, known, sizeof(Uid)); }
static Result accept(void) { return OK; }
static Result decline(void) { return NOT_IMPLEMENTED; }
static void *nothing(void) { return NULL; }

static uint32_t retain(Face *self) { return ++self->plugin->references; }

static uint32_t release(Face *self) {
    Plugin *plugin = self->plugin;
    const uint32_t left = --plugin->references;
    if (!left) {
        close_engine(plugin->engine);
        free(plugin);
    }
    return left;
}

static Result query(Face *self, const uint8_t *uid, void **found) {
    Plugin *plugin = self->plugin;
    *found = NULL;
    if (is_uid(uid, UNKNOWN_UID) || is_uid(uid, BASE_UID) || is_uid(uid, COMPONENT_UID)) *found = &plugin->component;
    if (is_uid(uid, PROCESSOR_UID)) *found = &plugin->processor;
    if (is_uid(uid, CONTROLLER_UID)) *found = &plugin->controller;
    if (is_uid(uid, REQUIREMENTS_UID)) *found = &plugin->requirements;
    if (!*found) return NO_INTERFACE;
    retain(self);
    return OK;
}

/* The controller. A parameter's id is its index. */

static double to_value(Face *self, uint32_t id, double share) {
    if (id >= PARAMETERS) return share;
    const Parameter *p = &parameters[id];
    /* As in the SDK, each position of a switch has an equal part of the range. */
    return allowed_value(id, p->labels ? floor(share * (p->high + 1)) : p->low + share * (p->high - p->low));
}

static double to_share(Face *self, uint32_t id, double value) {
    if (id >= PARAMETERS) return value;
    return (allowed_value(id, value) - parameters[id].low) / (parameters[id].high - parameters[id].low);
}

static int32_t count_parameters(Face *self) { return PARAMETERS; }

static Result describe_parameter(Face *self, int32_t index, ParameterInfo *info) {
    if (index < 0 || index >= PARAMETERS) return BAD_ARGUMENT;
    const Parameter *p = &parameters[index];
    *info = (ParameterInfo){.id = index, .steps = p->labels ? p->high : 0, .usual_share = to_share(self, index, p->usual)};
    info->flags = CAN_AUTOMATE | (index == BYPASS ? IS_BYPASS : p->labels ? IS_LIST : 0);
    copy_text(info->title, p->name);
    copy_text(info->short_title, p->name);
    copy_text(info->unit, p->unit);
    return OK;
}

static Result share_to_text(Face *self, uint32_t id, double share, uint16_t *text) {
    if (id >= PARAMETERS) return BAD_ARGUMENT;
    write_value(&parameters[id], to_value(self, id, share), text);
    return OK;
}

static Result text_to_share(Face *self, uint32_t id, const uint16_t *text, double *share) {
    double value;
    if (id >= PARAMETERS || !read_value(&parameters[id], text, &value)) return REFUSED;
    *share = to_share(self, id, value);
    return OK;
}

static double get_share(Face *self, uint32_t id) { return id < PARAMETERS ? to_share(self, id, self->plugin->shown[id]) : 0; }

static Result set_share(Face *self, uint32_t id, double share) {
    if (id >= PARAMETERS) return BAD_ARGUMENT;
    self->plugin->shown[id] = to_value(self, id, share);
    return OK;
}

/* The component. */

static int32_t count_buses(Face *self, int32_t media, int32_t direction) { return media == AUDIO_MEDIA; }

static Result describe_bus(Face *self, int32_t media, int32_t direction, int32_t index, BusInfo *info) {
    if (media != AUDIO_MEDIA || index) return BAD_ARGUMENT;
    const int channels = self->plugin->channels[direction != INPUT_BUS];
    *info = (BusInfo){.media = media, .direction = direction, .channels = channels, .flags = ACTIVE_BY_DEFAULT};
    copy_text(info->name, direction == INPUT_BUS ? u"Input" : u"Output");
    return OK;
}

/* Only while it is not processing. */
static Result reopen(Plugin *plugin, double rate) {
    Engine *engine = open_engine(rate, plugin->channels[0]);
    if (!engine) return REFUSED;
    close_engine(plugin->engine);
    plugin->engine = engine;
    return OK;
}

static Result set_active(Face *self, uint8_t is_active) {
    Plugin *plugin = self->plugin;
    if (!is_active) return OK;
    for (int k = 0; k < PARAMETERS; k++) plugin->played[k] = plugin->shown[k];
    if (plugin->engine->channel_count != plugin->channels[0]) return reopen(plugin, plugin->engine->rate);
    reset_engine(plugin->engine);
    return OK;
}

static Result load_state(Face *self, Stream *stream) {
    SavedState state = {0};
    int32_t done = 0;
    if (stream) (*stream)->read(stream, &state, offsetof(SavedState, values), &done);
    /* A project that labd 0.1's plugin saved ends with the bypass, and its output was raw. */
    if (state.version != STATE_VERSION || (state.count != PARAMETERS && state.count != BYPASS + 1)) return REFUSED;
    for (int k = 0; k < PARAMETERS; k++) state.values[k] = k == OUTPUT_MODE ? RAW : parameters[k].usual;
    (*stream)->read(stream, state.values, state.count * sizeof(double), &done);
    if (done != state.count * sizeof(double)) return REFUSED;
    for (int k = 0; k < PARAMETERS; k++)
        self->plugin->played[k] = self->plugin->shown[k] = allowed_value(k, state.values[k]);
    return OK;
}

static Result save_state(Face *self, Stream *stream) {
    SavedState state = {STATE_VERSION, PARAMETERS};
    int32_t done = 0;
    for (int k = 0; k < PARAMETERS; k++) state.values[k] = self->plugin->shown[k];
    return stream ? (*stream)->write(stream, &state, sizeof state, &done) : BAD_ARGUMENT;
}

/* The processor. */

/* 0 for anything but mono and stereo. Some hosts call a mono channel the left one. */
static int channels_of(uint64_t speakers) {
    return speakers == STEREO_SPEAKERS ? 2 : speakers == MONO_SPEAKER || speakers == LEFT_SPEAKER;
}

static Result set_speakers(Face *self, uint64_t *inputs, int32_t input_count, uint64_t *outputs, int32_t output_count) {
    if (input_count != 1 || output_count != 1) return REFUSED;
    const int in = channels_of(*inputs), out = channels_of(*outputs);
    if (in < 1 || in > out) return REFUSED;
    self->plugin->channels[0] = in;
    self->plugin->channels[1] = out;
    return OK;
}

static Result get_speakers(Face *self, int32_t direction, int32_t index, uint64_t *speakers) {
    if (index) return BAD_ARGUMENT;
    *speakers = self->plugin->channels[direction != INPUT_BUS] == 1 ? MONO_SPEAKER : STEREO_SPEAKERS;
    return OK;
}

static Result takes_precision(Face *self, int32_t precision) { return precision == SINGLE_PRECISION ? OK : REFUSED; }
static uint32_t latency_samples(Face *self) { return self->plugin->engine->latency_samples; }
static uint32_t tail_samples(Face *self) { return TAIL_S * self->plugin->engine->rate; }

static Result set_up(Face *self, Setup *setup) {
    return setup->precision == SINGLE_PRECISION ? reopen(self->plugin, setup->rate) : REFUSED;
}

/* Takes each parameter's points up to `frame`, and returns the frame of the next one. `taken` counts them by id. */
static int32_t take_changes(Plugin *plugin, Changes *changes, int32_t *taken, int32_t frame) {
    int32_t next = INT32_MAX;
    for (int32_t k = 0; changes && k < (*changes)->count(changes); k++) {
        Points *points = (*changes)->points(changes, k);
        const uint32_t id = points ? (*points)->parameter(points) : PARAMETERS;
        for (; id < PARAMETERS && taken[id] < (*points)->count(points); taken[id]++) {
            int32_t at;
            double share;
            if ((*points)->point(points, taken[id], &at, &share) != OK) continue;
            if (at > frame) {
                next = at < next ? at : next;
                break;
            }
            plugin->played[id] = plugin->shown[id] = to_value(&plugin->processor, id, share);
        }
    }
    return next;
}

static bool has_buffers(const Bus *bus, int channels) {
    return bus->channels >= channels && bus->buffers && bus->buffers[0] && bus->buffers[channels - 1];
}

/* It plays from each point of automation to the next, so the sound does not depend on the size of the block. */
static void play_block(Plugin *plugin, Block *block, int32_t *taken) {
    const int channels = plugin->engine->channel_count;
    float **outputs = block->outputs->buffers;
    for (int32_t start = 0, stop; start < block->frames; start = stop) {
        stop = take_changes(plugin, block->changes, taken, start);
        if (stop > block->frames) stop = block->frames;
        double values[PARAMETERS];
        for (int k = 0; k < PARAMETERS; k++) values[k] = plugin->played[k];
        const float *in[MOST_CHANNELS];
        float *out[MOST_CHANNELS];
        for (int c = 0; c < channels; c++) in[c] = block->inputs->buffers[c] + start, out[c] = outputs[c] + start;
        play(plugin->engine, values, in, out, stop - start);
    }
    for (int c = channels; c < block->outputs->channels; c++)
        if (outputs[c]) memmove(outputs[c], outputs[0], block->frames * sizeof(float));
    block->outputs->silent_channels = 0;
}

static Result process(Face *self, Block *block) {
    const int channels = self->plugin->engine->channel_count;
    int32_t taken[PARAMETERS] = {0};
    const bool has_audio = block->frames > 0 && block->input_count > 0 && block->output_count > 0;
    if (has_audio && has_buffers(block->inputs, channels) && has_buffers(block->outputs, channels))
        play_block(self->plugin, block, taken);
    /* A host may send changes with no audio, or beyond its end. */
    take_changes(self->plugin, block->changes, taken, INT32_MAX);
    return OK;
}

/* On the 64-bit systems that this is built for, a function may ignore the arguments that it is called with. */

static const void *const COMPONENT_TABLE[] = {
    query, retain, release,
    accept,  /* initialize */
    accept,  /* terminate */
    decline, /* getControllerClassId */
    decline, /* setIoMode */
    count_buses, describe_bus,
    decline, /* getRoutingInfo */
    accept,  /* activateBus */
    set_active, load_state, save_state,
};

static const void *const PROCESSOR_TABLE[] = {
    query, retain, release, set_speakers, get_speakers, takes_precision, latency_samples, set_up,
    accept, /* setProcessing */
    process, tail_samples,
};

static const void *const CONTROLLER_TABLE[] = {
    query, retain, release,
    accept, /* initialize */
    accept, /* terminate */
    accept, /* setComponentState: the component has loaded it already */
    accept, /* setState */
    accept, /* getState */
    count_parameters, describe_parameter, share_to_text, text_to_share, to_value, to_share, get_share, set_share,
    accept,  /* setComponentHandler */
    nothing, /* createView */
};

/* It needs nothing of the host's transport. */
static const void *const REQUIREMENTS_TABLE[] = {query, retain, release, nothing};

static Result create_plugin(void *factory, const uint8_t *class_uid, const uint8_t *uid, void **found) {
    *found = NULL;
    if (!is_uid(class_uid, CLASS_UID)) return NO_INTERFACE;
    Plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin) return REFUSED;
    plugin->component = (Face){COMPONENT_TABLE, plugin};
    plugin->processor = (Face){PROCESSOR_TABLE, plugin};
    plugin->controller = (Face){CONTROLLER_TABLE, plugin};
    plugin->requirements = (Face){REQUIREMENTS_TABLE, plugin};
    plugin->references = 1;
    plugin->channels[0] = plugin->channels[1] = MOST_CHANNELS;
    for (int k = 0; k < PARAMETERS; k++) plugin->played[k] = plugin->shown[k] = parameters[k].usual;
    const Result result = reopen(plugin, MODEL_RATE) == OK ? query(&plugin->component, uid, found) : REFUSED;
    release(&plugin->component);
    return result;
}

#include "vst3_factory.h"
