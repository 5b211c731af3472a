//! Finds `TALKBURST_` variables that nothing reads, which are most likely misspelt.

use super::api_access;
use crate::config::{SETTINGS, Setting};
use crate::spelling;

const PREFIX: &str = "TALKBURST_";

/// One sentence for each. They stop nothing, since the environment is not ours alone.
pub fn warnings() -> Vec<String> {
    let others = api_access::VARIABLES.into_iter().chain(["TALKBURST_CONFIG"]).map(str::to_owned);
    let known = Vec::from_iter(SETTINGS.iter().map(Setting::variable).chain(others));
    let names = std::env::vars_os().map(|(name, _)| name.to_string_lossy().into_owned());
    let names = Vec::from_iter(names.filter(|name| name.to_ascii_uppercase().starts_with(PREFIX)));

    let unknown =
        names.iter().filter(|name| !known.contains(name) && !is_service_link(name, &names));
    let warning = |name: &String| {
        // With the prefix, every name would be near to every other.
        let endings = known.iter().map(|name| &name[PREFIX.len()..]);
        let nearest = spelling::nearest(&name[PREFIX.len()..], endings);
        let hint = nearest.map(|ending| format!("; did you mean {PREFIX}{ending}?"));
        format!("the variable {name} is unknown and has no effect{}", hint.unwrap_or_default())
    };
    unknown.map(warning).collect()
}

/// Kubernetes sets such variables for each Service, and ours are named `talkburst`.
fn is_service_link(name: &str, all: &[String]) -> bool {
    let services = all.iter().filter_map(|other| other.strip_suffix("_SERVICE_HOST"));
    let mut endings = services.filter_map(|service| name.strip_prefix(service));
    endings.any(|ending| ending.starts_with("_SERVICE_") || ending.starts_with("_PORT"))
}
