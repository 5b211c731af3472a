//! Literals of the library's `#[non_exhaustive]` structs, which only the library itself may write.

/// `build!(Type { field: value, other })` is the type's default with those fields set.
#[macro_export]
macro_rules! build {
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
    ($($type:ident)::+ { $($field:ident $(: $value:expr)?),+ $(,)? }) => {{
        let mut built = $($type)::+::default();
        $(built.$field = $crate::build!(@value $field $($value)?);)+
        built
    }};
}
