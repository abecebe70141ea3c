// An LV2 plugin as the simulated card's pedal. Its file holds the URI, and then controls as "symbol value".
#include <lilv/lilv.h>

enum { PLUGIN_BLOCK = 32, MOST_PORTS = 512 };
static struct {
    LilvInstance *instance;
    float controls[MOST_PORTS], dry[PLUGIN_BLOCK], wet[PLUGIN_BLOCK], unused[PLUGIN_BLOCK];
    int position;
} plugin;

static void load_plugin(FILE *file, double rate) {
    char word[256];
    float value;
    if (!file || plugin.instance || fscanf(file, "%255s", word) != 1) return;
    LilvWorld *world = lilv_world_new();
    lilv_world_load_all(world);
    const LilvPlugin *found = lilv_plugins_get_by_uri(lilv_world_get_all_plugins(world), lilv_new_uri(world, word));
    if (!found || !(plugin.instance = lilv_plugin_instantiate(found, rate, NULL))) abort();
    lilv_plugin_get_port_ranges_float(found, NULL, NULL, plugin.controls);
    while (fscanf(file, "%255s %f", word, &value) == 2)
        plugin.controls[lilv_port_get_index(found, lilv_plugin_get_port_by_symbol(found, lilv_new_string(world, word)))] = value;
    int outputs = 0;
    for (unsigned index = 0; index < lilv_plugin_get_num_ports(found); index++) {
        const LilvPort *port = lilv_plugin_get_port_by_index(found, index);
#define IS(kind) lilv_port_is_a(found, port, lilv_new_uri(world, LILV_URI_##kind##_PORT))
        float *audio = IS(INPUT) ? plugin.dry : IS(AUDIO) && !outputs++ ? plugin.wet : plugin.unused;
        lilv_instance_connect_port(plugin.instance, index, IS(CONTROL) ? &plugin.controls[index] : IS(AUDIO) ? audio : NULL);
    }
    lilv_instance_activate(plugin.instance);
}

static double run_plugin(double sample) {
    double wet = plugin.wet[plugin.position];
    plugin.dry[plugin.position++] = sample;
    if (plugin.position == PLUGIN_BLOCK) {
        lilv_instance_run(plugin.instance, PLUGIN_BLOCK);
        plugin.position = 0;
    }
    return wet;
}
