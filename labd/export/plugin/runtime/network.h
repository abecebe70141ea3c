/* An A2 network, vectorised over time. The lines ahead of this file give its sizes and its weights. */

/* A tile of each channel's sum stays in registers. */
enum { TILE = CHANNELS > 4 ? 8 : 16 };
typedef float Tile __attribute__((ext_vector_type(TILE), aligned(4)));

/* Each channel of a layer's input is a row: its past, and room that fills up before the past is moved back.
   A last tile may run over the end of a chunk. What it leaves there is written again before it counts. */
enum { ROW_ROOM = 2 * CHUNK + TILE };
typedef struct {
    int filled[LAYERS + 1];
    float input[CHUNK + TILE], head[CHANNELS][CHUNK + TILE];
    float rows[CHANNELS * (2 * NETWORK_REACH + (LAYERS + 1) * ROW_ROOM)];
} Network;

HOT int reach_of(int layer) { return (layer_taps[layer] - 1) * dilations[layer]; }
HOT int row_size(int layer) { return 2 * reach_of(layer) + ROW_ROOM; }

static void rest_network(Network *net) {
    float *row = net->rows;
    for (int layer = 0; layer <= LAYERS; layer++)
        for (int c = 0; c < CHANNELS; c++)
            for (int n = 0; n < row_size(layer); n++) *row++ = at_rest[layer * CHANNELS + c];
}

/* Returns the place in the first of a layer's rows for its next `count` samples. */
HOT float *claim_room(Network *net, int layer, float *rows, int count) {
    const int reach = reach_of(layer), size = row_size(layer);
    if (reach + net->filled[layer] + count + TILE > size) {
        for (float *row = rows; row < rows + CHANNELS * size; row += size)
            memmove(row, row + net->filled[layer], reach * sizeof *row);
        net->filled[layer] = 0;
    }
    net->filled[layer] += count;
    return rows + reach + net->filled[layer] - count;
}

#define EACH_CHANNEL(c) _Pragma("clang loop unroll(full)") for (int c = 0; c < CHANNELS; c++)

/* Computes one layer from x into `next`, and adds to the head. Returns the weights of the layer after it. */
HOT const float *play_layer(Network *net, int layer, const float *w, const float *x, float *next, int count) {
    const int taps = layer_taps[layer], dilation = dilations[layer], size = row_size(layer);
    const int next_size = row_size(layer + 1);
    const float *from_input = w + CHANNELS * taps * CHANNELS, *mix = from_input + 2 * CHANNELS;
    for (int t = 0; t < count; t += TILE) {
        Tile z[CHANNELS];
        EACH_CHANNEL(c) z[c] = from_input[c] * *(const Tile *)(net->input + t) + from_input[CHANNELS + c];
        const float *weight = w;
        for (const float *row = x + t; weight < from_input; row += size)
#pragma clang loop unroll(disable)
            for (int lag = (taps - 1) * dilation; lag >= 0; lag -= dilation, weight += CHANNELS) {
                const Tile past = *(const Tile *)(row - lag);
                EACH_CHANNEL(c) z[c] += weight[c] * past;
            }
        Tile activated[CHANNELS];
        EACH_CHANNEL(c) {
            activated[c] = z[c] < 0 ? negative_slope * z[c] : z[c];
            *(Tile *)(net->head[c] + t) += activated[c];
        }
        if (layer + 1 == LAYERS) continue;
        EACH_CHANNEL(c) z[c] = *(const Tile *)(x + c * size + t) + mix[CHANNELS * CHANNELS + c];
#pragma clang loop unroll(disable)
        for (int from = 0; from < CHANNELS; from++) EACH_CHANNEL(c) z[c] += mix[from * CHANNELS + c] * activated[from];
        EACH_CHANNEL(c) *(Tile *)(next + c * next_size + t) = z[c];
    }
    return mix + (CHANNELS + 1) * CHANNELS;
}

HOT void play_network(Network *net, const double *input, double *output, int count) {
    for (int n = 0; n < count; n++) net->input[n] = input[n];
    memset(net->head, 0, sizeof net->head);
    const float *w = weights + CHANNELS;
    float *rows = net->rows, *x = claim_room(net, 0, rows, count);
    for (int t = 0; t < count; t += TILE)
        EACH_CHANNEL(c) *(Tile *)(x + c * row_size(0) + t) = weights[c] * *(const Tile *)(net->input + t);
#pragma clang loop unroll(disable)
    for (int layer = 0; layer < LAYERS; layer++) {
        rows += CHANNELS * row_size(layer);
        float *next = claim_room(net, layer + 1, rows, count);
        w = play_layer(net, layer, w, x, next, count);
        x = next;
    }
    const int taps = layer_taps[LAYERS], size = row_size(LAYERS);
    for (int c = 0; c < CHANNELS; c++) memcpy(x + c * size, net->head[c], count * sizeof *x);
    for (int t = 0; t < count; t += TILE) {
        Tile sums[CHANNELS] = {0}, total = w[CHANNELS * taps];
        for (int k = 0; k < taps; k++)
            EACH_CHANNEL(c) sums[c] += w[c * taps + k] * *(const Tile *)(x + c * size + t + k + 1 - taps);
        EACH_CHANNEL(c) total += sums[c];
        *(Tile *)(net->input + t) = total;
    }
    for (int n = 0; n < count; n++) output[n] = head_scale * net->input[n];
    memset(net->input, 0, sizeof net->input);
}
