/* The LV2 plugins. Their ports are the inputs, the outputs, the parameters, the latency, and `enabled`. */
#include "engine.h"

typedef struct Descriptor {
    const char *uri;
    void *(*instantiate)(const struct Descriptor *, double rate, const char *bundle_path, const void *features);
    void (*connect_port)(void *instance, uint32_t port, void *data);
    void (*activate)(void *instance);
    void (*run)(void *instance, uint32_t frames);
    void (*deactivate)(void *instance);
    void (*cleanup)(void *instance);
    const void *(*extension_data)(const char *uri);
} Descriptor;

enum { MOST_PORTS = 2 * MOST_CHANNELS + PARAMETERS + 2 };

typedef struct {
    Engine *engine;
    float *ports[MOST_PORTS];
} Instance;

static void *instantiate(const Descriptor *descriptor, double rate, const char *bundle_path, const void *features) {
    Instance *instance = calloc(1, sizeof *instance);
    if (instance && (instance->engine = open_engine(rate, strcmp(descriptor->uri, MONO_URI) ? 2 : 1))) return instance;
    free(instance);
    return NULL;
}

static void connect_port(void *instance, uint32_t port, void *data) {
    if (port < MOST_PORTS) ((Instance *)instance)->ports[port] = data;
}

static void activate(void *instance) { reset_engine(((Instance *)instance)->engine); }

static void run(void *handle, uint32_t frames) {
    Instance *instance = handle;
    const int channels = instance->engine->channel_count;
    float *const *controls = instance->ports + 2 * channels;
    double values[PARAMETERS];
    for (int k = 0; k < PARAMETERS; k++) values[k] = controls[k] ? *controls[k] : parameters[k].usual;
    if (controls[PARAMETERS + 1] && *controls[PARAMETERS + 1] <= 0) values[BYPASS] = 1;
    if (controls[PARAMETERS]) *controls[PARAMETERS] = instance->engine->latency_samples;
    play(instance->engine, values, (const float *const *)instance->ports, instance->ports + channels, frames);
}

static void cleanup(void *instance) {
    close_engine(((Instance *)instance)->engine);
    free(instance);
}

static const void *extension_data(const char *uri) { return NULL; }

EXPORTED const Descriptor *lv2_descriptor(uint32_t index) {
    static const Descriptor descriptors[] = {
        {MONO_URI, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
        {STEREO_URI, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
    };
    return index < 2 ? &descriptors[index] : NULL;
}
