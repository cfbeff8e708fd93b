//! Cells and terminals joined by simulated air, under virtual time.
