/* A noise gate ahead of the model. There it also keeps a high gain from hissing, and leaves a reverb its tail. */

#define GATE_DECAY_S 0.03
#define GATE_OPENING_S 0.0005
#define GATE_CLOSING_S 0.06
/* It closes 6 dB under where it opens, so that a dying note does not make it chatter. */
#define GATE_HYSTERESIS 0.5

/* A threshold of 0 keeps it open. */
typedef struct {
    double threshold, decay, opening_step, closing_step, level, gain;
    bool is_open;
} Gate;

static void rest_gate(Gate *gate, int rate) {
    gate->decay = exp(-1 / (GATE_DECAY_S * rate));
    gate->opening_step = 1 / (GATE_OPENING_S * rate);
    gate->closing_step = 1 / (GATE_CLOSING_S * rate);
    gate->level = 0;
    gate->gain = gate->is_open = gate->threshold == 0;
}

/* `size` is the magnitude of the input, or of its louder channel. */
HOT double gate_gain(Gate *gate, double size) {
    gate->level = fmax(size, gate->level * gate->decay);
    gate->is_open = gate->level >= gate->threshold * (gate->is_open ? GATE_HYSTERESIS : 1);
    gate->gain = gate->is_open ? fmin(1, gate->gain + gate->opening_step) : fmax(0, gate->gain - gate->closing_step);
    return gate->gain;
}
