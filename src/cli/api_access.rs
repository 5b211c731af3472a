//! The flags and variables that say where the API is, and how to be let in.

use std::path::PathBuf;

use ureq::http::Uri;

use super::ApiTls;
use super::api::Api;
use crate::text_file;

const DEFAULT_URL: &str = "http://127.0.0.1:8780";

const SERVER: &str = "TALKBURST_SERVER";
const TOKEN: &str = "TALKBURST_ADMIN_TOKEN";
const TOKEN_FILE: &str = "TALKBURST_ADMIN_TOKEN_FILE";
const TLS_FILES: [&str; 3] = ["TALKBURST_TLS_CA", "TALKBURST_TLS_CERT", "TALKBURST_TLS_KEY"];
/// Those that are not settings of the server as well.
pub const VARIABLES: [&str; 4] = [SERVER, TLS_FILES[0], TLS_FILES[1], TLS_FILES[2]];

// The variables are not left to clap, which would hold them against `client --direct`.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reaching the API")]
pub struct ApiAccess {
    /// The server's API [default: TALKBURST_SERVER, or http://127.0.0.1:8780]
    #[allow(rustdoc::bare_urls)]
    #[arg(long, value_name = "URL", value_parser = url)]
    server: Option<String>,
    /// A file that holds the API's bearer token [default: TALKBURST_ADMIN_TOKEN, or the file in TALKBURST_ADMIN_TOKEN_FILE]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    tls: ApiTls,
}

impl ApiAccess {
    /// The ids of the flags, for clap.
    pub const FLAGS: [&str; 5] = ["server", "token_file", "tls_ca", "tls_cert", "tls_key"];

    /// Reads the files. It calls nothing yet.
    pub fn open(&self) -> Result<Api, String> {
        let url = match (&self.server, variable(SERVER)) {
            (Some(url), _) => url.clone(),
            (None, Some(text)) => url(&text).map_err(|cause| format!("{SERVER} {cause}"))?,
            (None, None) => DEFAULT_URL.to_owned(),
        };
        let tls = self.tls_files(&url)?.load(&url).map_err(|error| error.to_string())?;
        Ok(Api::new(url, self.token()?, tls))
    }

    /// The variables are for https, and do not stand in the way of a call to a plain server.
    fn tls_files(&self, url: &str) -> Result<ApiTls, String> {
        let is_https = url.starts_with("https:");
        let [ca, cert, key] =
            TLS_FILES.map(|name| variable(name).filter(|_| is_https).map(PathBuf::from));
        let (tls_cert, tls_key) = match &self.tls.tls_cert {
            Some(cert) => (Some(cert.clone()), self.tls.tls_key.clone()),
            None => (cert, key),
        };
        if tls_cert.is_some() != tls_key.is_some() {
            return Err(format!("set both {} and {}, or neither", TLS_FILES[1], TLS_FILES[2]));
        }
        Ok(ApiTls { tls_ca: self.tls.tls_ca.clone().or(ca), tls_cert, tls_key })
    }

    fn token(&self) -> Result<Option<String>, String> {
        let (source, text) = match (&self.token_file, variable(TOKEN), variable(TOKEN_FILE)) {
            (Some(path), ..) => (path.display().to_string(), text_file::read(path)?),
            (None, Some(token), _) => (TOKEN.to_owned(), token),
            (None, None, Some(path)) => (path.clone(), text_file::read(path.as_ref())?),
            (None, None, None) => return Ok(None),
        };
        let token = crate::config::Secret::parse(text.trim());
        Ok(Some(token.map_err(|cause| format!("{source} {cause}"))?.reveal().to_owned()))
    }
}

/// An empty one counts as unset.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}

fn url(text: &str) -> Result<String, &'static str> {
    let url = match text.split_once("://") {
        Some((scheme, rest)) => format!("{}://{rest}", scheme.to_ascii_lowercase()),
        None => format!("http://{text}"),
    };
    match url.parse::<Uri>().as_ref().map(|uri| (uri.scheme_str(), uri.query())) {
        Ok((Some("http" | "https"), None)) => Ok(url.trim_end_matches('/').to_owned()),
        _ => Err("must be like http://127.0.0.1:8780"),
    }
}
