//! Finds the name that someone meant.

/// By Jaro-Winkler. Below this, a suggestion would mislead more often than help.
const LEAST_SIMILARITY: f64 = 0.8;
/// No name of ours is nearly this long, and comparing takes time by the length.
const LONGEST_NAME: usize = 64;

/// The end of a sentence that has refused `given`.
pub fn suggestion(given: &str, names: impl IntoIterator<Item = impl AsRef<str>>) -> Option<String> {
    nearest(given, names).map(|name| format!("; did you mean {}?", name.as_ref()))
}

/// If any is near. Case and separators do not count.
pub fn nearest<Name: AsRef<str>>(
    given: &str,
    names: impl IntoIterator<Item = Name>,
) -> Option<Name> {
    let bare = |name: &str| -> String {
        let letters = name.chars().filter(char::is_ascii_alphanumeric).take(LONGEST_NAME);
        letters.map(|letter| letter.to_ascii_lowercase()).collect()
    };
    let given = bare(given);
    let scored =
        names.into_iter().map(|name| (strsim::jaro_winkler(&given, &bare(name.as_ref())), name));
    let near = scored.filter(|(similarity, _)| *similarity > LEAST_SIMILARITY);
    near.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, name)| name)
}
