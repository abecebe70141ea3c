/* How a host finds the VST3 plugin in its library. The factory is static, so its references need no counting. */

#define CATEGORY "Audio Module Class"
#define SUBCATEGORIES "Fx"
#define INTERFACE_VERSION "VST 3.7.0"

static uint32_t one(void) { return 1; }

static Result query_factory(void *factory, const uint8_t *uid, void **found) {
    const bool is_factory = is_uid(uid, FACTORY_UID) || is_uid(uid, FACTORY_2_UID) || is_uid(uid, FACTORY_3_UID);
    *found = is_factory || is_uid(uid, UNKNOWN_UID) ? factory : NULL;
    return *found ? OK : NO_INTERFACE;
}

static Result describe_factory(void *factory, FactoryInfo *info) {
    *info = (FactoryInfo){.flags = USES_UNICODE};
    memcpy(info->vendor, vendor, sizeof vendor);
    return OK;
}

static Result describe_class(void *factory, int32_t index, ClassInfo *info) {
    if (index) return BAD_ARGUMENT;
    *info = (ClassInfo){.most_instances = INT32_MAX, .category = CATEGORY};
    memcpy(info->uid, CLASS_UID, sizeof(Uid));
    memcpy(info->name, plugin_name, sizeof plugin_name);
    return OK;
}

static Result describe_class_at_length(void *factory, int32_t index, LongClassInfo *info) {
    *info = (LongClassInfo){.subcategories = SUBCATEGORIES, .version = LABD_VERSION, .interface_version = INTERFACE_VERSION};
    memcpy(info->vendor, vendor, sizeof vendor);
    return describe_class(factory, index, &info->brief);
}

static Result describe_class_widely(void *factory, int32_t index, WideClassInfo *info) {
    if (index) return BAD_ARGUMENT;
    *info = (WideClassInfo){.most_instances = INT32_MAX, .category = CATEGORY, .subcategories = SUBCATEGORIES};
    memcpy(info->uid, CLASS_UID, sizeof(Uid));
    copy_text(info->name, wide_plugin_name);
    copy_text(info->vendor, wide_vendor);
    copy_text(info->version, u"" LABD_VERSION);
    copy_text(info->interface_version, u"" INTERFACE_VERSION);
    return OK;
}

EXPORTED void *GetPluginFactory(void) {
    static const void *const table[] = {
        query_factory,
        one, /* addRef */
        one, /* release */
        describe_factory,
        one, /* countClasses */
        describe_class, create_plugin, describe_class_at_length, describe_class_widely,
        accept, /* setHostContext */
    };
    static const void *factory = table;
    return &factory;
}

#if defined(_WIN32)
EXPORTED bool InitDll(void) { return true; }
EXPORTED bool ExitDll(void) { return true; }
#elif defined(__APPLE__)
EXPORTED bool bundleEntry(void *bundle) { return true; }
EXPORTED bool bundleExit(void) { return true; }
#else
EXPORTED bool ModuleEntry(void *library) { return true; }
EXPORTED bool ModuleExit(void) { return true; }
#endif
