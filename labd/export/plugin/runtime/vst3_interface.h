/* As much of VST 3's binary interface as an effect with no window needs.

   An interface is a pointer to a pointer to a table of functions, whose first three are those of COM's IUnknown. */

typedef int32_t Result;
typedef uint8_t Uid[16];
typedef uint16_t Text[128];

#define HIGH_FIRST(word) (uint8_t)((word) >> 24), (uint8_t)((word) >> 16), (uint8_t)((word) >> 8), (uint8_t)(word)
#ifdef _WIN32
enum { OK, REFUSED, NO_INTERFACE = (int)0x80004002, BAD_ARGUMENT = (int)0x80070057, NOT_IMPLEMENTED = (int)0x80004001 };
#define UID(a, b, c, d)                                                                                                \
    {HIGH_FIRST(__builtin_bswap32(a)), (uint8_t)((b) >> 16), (uint8_t)((b) >> 24), (uint8_t)(b), (uint8_t)((b) >> 8),   \
     HIGH_FIRST(c), HIGH_FIRST(d)}
#else
enum { NO_INTERFACE = -1, OK, REFUSED, BAD_ARGUMENT, NOT_IMPLEMENTED };
#define UID(a, b, c, d) {HIGH_FIRST(a), HIGH_FIRST(b), HIGH_FIRST(c), HIGH_FIRST(d)}
#endif
#define UID_OF(words) UID(words)

static const Uid UNKNOWN_UID = UID(0x00000000, 0x00000000, 0xC0000000, 0x00000046);
static const Uid BASE_UID = UID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625);
static const Uid FACTORY_UID = UID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F);
static const Uid FACTORY_2_UID = UID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB);
static const Uid FACTORY_3_UID = UID(0x4555A2AB, 0xC1234E57, 0x9B122910, 0x36878931);
static const Uid COMPONENT_UID = UID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802);
static const Uid PROCESSOR_UID = UID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D);
static const Uid CONTROLLER_UID = UID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E);
static const Uid REQUIREMENTS_UID = UID(0x2A654303, 0xEF764E3D, 0x95B5FE83, 0x730EF6D0);

enum { AUDIO_MEDIA = 0, INPUT_BUS = 0, SINGLE_PRECISION = 0, ACTIVE_BY_DEFAULT = 1, USES_UNICODE = 1 << 4 };
enum { CAN_AUTOMATE = 1, IS_LIST = 1 << 3, IS_BYPASS = 1 << 16 };
enum { LEFT_SPEAKER = 1, STEREO_SPEAKERS = 3, MONO_SPEAKER = 1 << 19 };

typedef struct {
    char vendor[64], url[256], email[128];
    int32_t flags;
} FactoryInfo;

typedef struct {
    Uid uid;
    int32_t most_instances;
    char category[32], name[64];
} ClassInfo;

typedef struct {
    ClassInfo brief;
    uint32_t flags;
    char subcategories[128], vendor[64], version[64], interface_version[64];
} LongClassInfo;

typedef struct {
    Uid uid;
    int32_t most_instances;
    char category[32];
    uint16_t name[64];
    uint32_t flags;
    char subcategories[128];
    uint16_t vendor[64], version[64], interface_version[64];
} WideClassInfo;

typedef struct {
    int32_t media, direction, channels;
    Text name;
    int32_t type;
    uint32_t flags;
} BusInfo;

typedef struct {
    uint32_t id;
    Text title, short_title, unit;
    int32_t steps;
    double usual_share;
    int32_t group, flags;
} ParameterInfo;

typedef struct {
    int32_t mode, precision, most_frames;
    double rate;
} Setup;

typedef struct {
    int32_t channels;
    uint64_t silent_channels;
    float **buffers;
} Bus;

/* The host's objects. */

typedef const struct StreamTable *Stream;
struct StreamTable {
    void *unknown[3];
    Result (*read)(Stream *, void *bytes, int32_t count, int32_t *done);
    Result (*write)(Stream *, void *bytes, int32_t count, int32_t *done);
};

typedef const struct PointsTable *Points;
struct PointsTable {
    void *unknown[3];
    uint32_t (*parameter)(Points *);
    int32_t (*count)(Points *);
    Result (*point)(Points *, int32_t index, int32_t *frame, double *share);
};

typedef const struct ChangesTable *Changes;
struct ChangesTable {
    void *unknown[3];
    int32_t (*count)(Changes *);
    Points *(*points)(Changes *, int32_t index);
};

typedef struct {
    int32_t mode, precision, frames, input_count, output_count;
    Bus *inputs, *outputs;
    Changes *changes;
} Block;
