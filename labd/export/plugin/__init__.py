"""A model as an LV2 or a VST3 plugin: C that is written from its graph, around the files in runtime/."""
