"""Times what a unit's test must compare beyond its responses: an LFO, a tail, and a compressor's gain.

Each figure comes from a stimulus that the golden unit's recording and the test's have alike, and is read from both in
the same way. So it need only repeat, which takes far less audio than the classifier's own figures do.
"""
