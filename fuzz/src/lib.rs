//! What several fuzz targets share.

/// Cuts `data` into a series of inputs: each is a byte of choices, a length and that many bytes.
pub fn pieces(mut data: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&choice, &length) = (data.split_off_first()?, data.split_off_first()?);
        Some((choice, data.split_off(..data.len().min(length.into()))?))
    })
}

/// The option that `choice` picks.
pub fn pick<T: Copy>(choice: u8, options: &[T]) -> T {
    options[usize::from(choice) % options.len()]
}
