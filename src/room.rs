//! Growing the vectors that every session has.

/// The capacity for `total` items, with an eighth to spare. A node may have a hundred thousand
/// small sessions, and doubling would leave a third of their memory unused.
pub fn with_spare(total: usize) -> usize {
    total + total / 8
}

pub fn make_room<T>(items: &mut Vec<T>, total: usize) {
    if total > items.capacity() {
        items.reserve_exact(with_spare(total) - items.len());
    }
}

/// Lengthens `items` to at least `len`, with `filler`.
pub fn extend_to<T: Clone>(items: &mut Vec<T>, len: usize, filler: T) {
    make_room(items, len);
    items.resize(items.len().max(len), filler);
}
