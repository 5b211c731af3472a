//! A text to search for.

/// It matches in either case, and anywhere in a text.
#[derive(Debug, Clone)]
pub struct Needle(Box<str>);

impl Needle {
    pub fn new(text: &str) -> Self {
        Self(folded(text).into())
    }

    pub fn is_in(&self, text: &str) -> bool {
        if !text.is_ascii() {
            return folded(text).contains(&*self.0);
        }
        let needle = self.0.as_bytes();
        needle.is_empty()
            || text.as_bytes().windows(needle.len()).any(|part| part.eq_ignore_ascii_case(needle))
    }
}

/// Greek has a second small sigma for the end of a word, and a needle may end anywhere.
fn folded(text: &str) -> String {
    text.to_lowercase().replace('ς', "σ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_any_part_in_either_case() {
        for (needle, text, is_in) in [
            ("IT-1", "sip:Unit-12@example.org", true),
            ("unit-12", "unit-1", false),
            ("MÜL", "Müller", true),
            ("ü", "Muller", false),
            ("ΚΩΣ", "ΚΩΣΤΑΣ", true),
            ("ΤΑΣ", "Κώστας", true),
        ] {
            assert_eq!(Needle::new(needle).is_in(text), is_in, "{needle} in {text}");
        }
    }
}
