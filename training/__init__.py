"""The trainers of the models that ship. They read the sets of `benchmarks.datasets`."""
