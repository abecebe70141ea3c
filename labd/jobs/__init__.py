"""The kinds of job, and the steps that workers run for them."""
