"""What compiled code is built from: decorators, SIMD lanes, vectors and elementary functions."""
