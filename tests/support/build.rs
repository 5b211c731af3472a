//! Literals of the library's `#[non_exhaustive]` structs, which only the library itself may write.

/// `build!(Type { field: value, other, ..base })` is `base`, or else the type's default, with those
/// fields set.
#[macro_export]
macro_rules! build {
    (@first $chosen:expr $(, $fallback:expr)?) => { $chosen };
    ($($type:ident)::+ { $($field:ident $(: $value:expr)?),+ $(, ..$base:expr)? $(,)? }) => {{
        let mut built = $crate::build!(@first $($base,)? $($type)::+::default());
        $(built.$field = $crate::build!(@first $($value,)? $field);)+
        built
    }};
}
