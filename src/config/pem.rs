//! Certificates and keys from PEM files. `setting` is what an error calls the file.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::ConfigError;
use super::access::{read, unusable};

#[expect(deprecated, reason = "it has no post-quantum key exchange, but SRTP needs ring anyway")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn certificates(
    setting: &str,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    let text = read(setting, path)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(all) if all.is_empty() => {
            Err(unusable(setting, path, "holds no certificate in PEM form"))
        }
        Ok(all) => Ok(all),
        Err(_) => Err(unusable(setting, path, "is cut short or damaged")),
    }
}

pub fn authorities(setting: &str, path: &Path) -> Result<RootCertStore, ConfigError> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(setting, path)? {
        let refusal = |error| unusable(setting, path, format!("holds a bad certificate: {error}"));
        roots.add(certificate).map_err(refusal)?;
    }
    Ok(roots)
}

/// A chain of certificates, and the private key of its first.
pub fn identity(
    (cert_setting, cert_path): (&str, &Path),
    (key_setting, key_path): (&str, &Path),
) -> Result<CertifiedKey, ConfigError> {
    let chain = certificates(cert_setting, cert_path)?;
    let bad_key = |cause: &str| unusable(key_setting, key_path, cause);
    // The parser's own words could quote the key.
    let key = PrivateKeyDer::from_pem_slice(read(key_setting, key_path)?.as_bytes())
        .map_err(|_| bad_key("holds no unencrypted private key in PEM form"))?;
    let key = (provider().key_provider.load_private_key(key)).map_err(|_| {
        bad_key("must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519")
    })?;
    let identity = CertifiedKey::new(chain, key);
    match identity.keys_match() {
        Ok(()) => Ok(identity),
        Err(rustls::Error::InconsistentKeys(_)) => Err(bad_key(&format!(
            "is not the key of the first certificate in {cert_setting} {}",
            cert_path.display()
        ))),
        Err(error) => {
            let cause = format!("does not begin with an X.509 version 3 certificate: {error}");
            Err(unusable(cert_setting, cert_path, cause))
        }
    }
}
