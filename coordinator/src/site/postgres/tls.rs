//! `sslmode` and its certificates, with the meanings that libpq gives them.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::settings::Settings;
use crate::Error;

pub(super) fn configure(settings: &mut Settings) -> Result<(SslMode, MakeRustlsConnect), Error> {
    let root_file = settings.take("sslrootcert");
    let uses_system = root_file.as_deref() == Some("system");
    let default = if uses_system { "verify-full" } else { "prefer" };
    let mode = settings.take("sslmode").unwrap_or(default.to_owned());
    let (ssl_mode, checks_issuer) = match mode.as_str() {
        "disable" => (SslMode::Disable, false),
        "allow" | "prefer" => (SslMode::Prefer, false),
        "require" => (SslMode::Require, root_file.is_some()),
        "verify-ca" | "verify-full" => (SslMode::Require, true),
        _ => {
            let modes = "disable, allow, prefer, require, verify-ca or verify-full";
            return Err(Error::Invalid(format!("`sslmode` must be {modes}")));
        }
    };
    let root_file = root_file.filter(|_| !uses_system);
    let trusted = match (checks_issuer, &root_file) {
        (false, _) => None,
        (true, Some(path)) => Some(certificates(path)?),
        (true, None) => Some(rustls_native_certs::load_native_certs().certs),
    };
    #[allow(
        deprecated,
        reason = "the other drivers use ring too, and one provider is enough to build"
    )]
    let provider = Arc::new(crypto::ring::default_provider());
    let verifier = Verifier {
        trusted,
        // Anyone can get a certificate from a public authority, so without the name it proves nothing.
        checks_name: mode == "verify-full" || (checks_issuer && root_file.is_none()),
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(Error::database)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let config = match (settings.take("sslcert"), settings.take("sslkey")) {
        (None, None) => builder.with_no_client_auth(),
        (Some(chain), Some(key)) => {
            let private = PrivateKeyDer::from_pem_file(&key).map_err(|e| unreadable(&key, e))?;
            let config = builder.with_client_auth_cert(certificates(&chain)?, private);
            config.map_err(|error| unreadable(&key, error))?
        }
        _ => {
            return Err(Error::Invalid(
                "`sslcert` and `sslkey` go together".to_owned(),
            ));
        }
    };
    Ok((ssl_mode, MakeRustlsConnect::new(config)))
}

fn certificates(path: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    all.map_err(|error| unreadable(path, error))
}

fn unreadable(path: &str, error: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("cannot use {path:?}: {error}"))
}

#[derive(Debug)]
struct Verifier {
    /// With none, the connection is encrypted but the server could be anyone.
    trusted: Option<Vec<CertificateDer<'static>>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(trusted) = &self.trusted {
            let parsed = ParsedCertificate::try_from(certificate)?;
            // A self-signed certificate is often given as its own authority, which is no valid chain.
            if !trusted.contains(certificate) {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(trusted.iter().cloned());
                let algorithms = self.algorithms.all;
                verify_server_cert_signed_by_trust_anchor(
                    &parsed,
                    &roots,
                    intermediates,
                    now,
                    algorithms,
                )?;
            }
            if self.checks_name {
                verify_server_name(&parsed, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
