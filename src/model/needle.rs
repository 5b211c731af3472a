//! A text to search for.

/// It matches in either case, and anywhere in a text.
#[derive(Debug, Clone)]
pub struct Needle(Box<str>);

impl Needle {
    pub fn new(text: &str) -> Self {
        Self(text.to_lowercase().into())
    }

    pub fn is_in(&self, text: &str) -> bool {
        if !text.is_ascii() {
            return text.to_lowercase().contains(&*self.0);
        }
        let needle = self.0.as_bytes();
        needle.is_empty()
            || text.as_bytes().windows(needle.len()).any(|part| part.eq_ignore_ascii_case(needle))
    }
}
