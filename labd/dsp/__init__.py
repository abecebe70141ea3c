"""General signal processing: stimuli, spectra, deconvolution, alignment and error metrics, on NumPy arrays.

Here and in `classify` and `models`, `rate` is the sample rate in Hz, `dry` is a device's input and `wet` its output.
Audio is mono and in volts, and positions and lengths are in samples, unless a name or a docstring gives another
unit. `arrays` says what each kind of array holds.
"""
