"""The figures of a datasheet, measured from recorded test signals: response, distortion, dynamics and noise."""
