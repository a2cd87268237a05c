//! The secret that clients must send.

use axum::http::{HeaderMap, header};
use subtle::ConstantTimeEq;

use crate::failure::Failure;

const VARIABLE: &str = "TENET_TOKEN";

/// It has no `Debug` and no `Display`, so it cannot reach a log.
pub struct Token(Vec<u8>);

impl Token {
    pub fn from_environment() -> Result<Token, Failure> {
        let token = std::env::var_os(VARIABLE)
            .unwrap_or_default()
            .into_encoded_bytes();
        if token.trim_ascii().is_empty() {
            return Err(Failure::new(format_args!(
                "the environment variable {VARIABLE} must hold the token that clients will send, \
                 such as the output of `openssl rand -hex 32`"
            )));
        }
        if token.trim_ascii() != token || token.iter().any(u8::is_ascii_control) {
            return Err(Failure::new(format_args!(
                "{VARIABLE} has a control character, or a space at one end, which no HTTP header can carry"
            )));
        }
        Ok(Token(token))
    }

    /// Whether a request has it. The time taken does not depend on how much of a guess is right.
    pub fn admits(&self, headers: &HeaderMap) -> bool {
        let value = headers.get(header::AUTHORIZATION);
        let parts = value.and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
        parts.is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case(b"Bearer ") && given.trim_ascii().ct_eq(&self.0).into()
        })
    }
}
