//! The server's certificate and key.

use std::path::Path;
use std::sync::Arc;

use pgwire::tokio::TlsAcceptor;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::error::{Error, Result, SqlState, fail};

fn unusable(what: &str, path: &Path, reason: impl std::fmt::Display) -> Error {
    SqlState::IoError.error(format!("cannot use the TLS {what} in {}: {reason}", path.display()))
}

/// Both files are PEM. The first holds the server's certificate, and then the rest of its chain.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it is the provider that is built"
)]
pub fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .map_err(|error| unusable("certificate", certificate, error))?;
    if chain.is_empty() {
        fail!(IoError, "{} holds no certificate in PEM format", certificate.display());
    }
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable("key", key, error))?;
    let config =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|error| unusable("key", key, error))?;
    Ok(Arc::new(config).into())
}
