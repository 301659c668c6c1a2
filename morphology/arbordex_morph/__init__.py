"""Trees, file formats, features, alignment, registration and motifs. Internal to arbordex."""
