"""Trees, file formats, features, alignment, registration and motifs. Internal to arbordex."""

__version__ = "0.4.0"
