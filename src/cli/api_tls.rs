//! The flags for calling an API that is behind TLS. `talkburst-bench` has them too.

use std::path::PathBuf;

use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

use crate::config::pem;
use crate::text_file;

/// Whom to trust, and who we are.
#[derive(Debug, Default, clap::Args)]
pub struct ApiTls {
    /// For https: a PEM file of the authorities that the server's certificate may be from
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// For mutual TLS: a PEM file with our certificate and then its chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// A PEM file with the private key of that certificate
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
}

impl ApiTls {
    /// Reads the files, for calls to `url`.
    pub fn load(&self, url: &str) -> Result<TlsConfig, Box<dyn std::error::Error + Send + Sync>> {
        let is_https = url.parse::<ureq::http::Uri>()?.scheme_str() == Some("https");
        let roots = match &self.tls_ca {
            Some(path) if is_https => pem::certificates("--tls-ca", path)?,
            None if is_https => return Err("an https server needs --tls-ca".into()),
            None if self.tls_cert.is_none() => return Ok(TlsConfig::default()),
            _ => return Err("the TLS flags need a --server that begins with https://".into()),
        };
        let owned = |der: &[u8]| Certificate::from_der(der).to_owned();
        let mut tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(pem::provider())
            .root_certs(roots.iter().map(|der| owned(der)).into());
        if let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) {
            // Checked here, since ureq panics on a pair that does not fit.
            let chain = pem::identity(("--tls-cert", cert), ("--tls-key", key))?.cert;
            let chain: Vec<_> = chain.iter().map(|der| owned(der)).collect();
            let key = PrivateKey::from_pem(text_file::read(key)?.as_bytes())?;
            tls = tls.client_cert(Some(ClientCert::new_with_certs(&chain, key)));
        }
        Ok(tls.build())
    }
}
