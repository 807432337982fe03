"""Code that runs inside kernels, on `WIDTH` replications side by side. `core` says what such code may contain."""
