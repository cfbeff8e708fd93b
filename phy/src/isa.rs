//! The instruction set that the hot kernels use, chosen at run time.
