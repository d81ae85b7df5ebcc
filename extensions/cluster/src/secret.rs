//! The secret that a server and its workers share, and the headers by which a request proves it.

use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use ring::hmac;
use tonic::Status;
use tonic::metadata::MetadataMap;

/// Tasks are in no stable format, so a worker takes them only from its own version.
pub(crate) const VERSION: &str = env!("CARGO_PKG_VERSION");

const PROOF_HEADER: &str = "dendro-proof";
const VERSION_HEADER: &str = "dendro-version";
const SIGNED: &[u8] = b"a Dendro server";

/// The secret itself is never sent or shown.
#[derive(Clone)]
pub struct Secret(hmac::Key);

impl Secret {
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    pub(crate) fn headers(&self) -> MetadataMap {
        let proof = BASE64.encode(hmac::sign(&self.0, SIGNED));
        let mut headers = MetadataMap::new();
        for (name, value) in [(PROOF_HEADER, &*proof), (VERSION_HEADER, VERSION)] {
            headers.insert(name, value.parse().expect("both are ASCII"));
        }
        headers
    }

    /// The proof is compared in constant time.
    pub(crate) fn check(&self, headers: &MetadataMap) -> Result<(), Status> {
        let proof = headers.get(PROOF_HEADER).and_then(|it| BASE64.decode(it.as_bytes()).ok());
        if hmac::verify(&self.0, SIGNED, &proof.unwrap_or_default()).is_err() {
            return Err(Status::unauthenticated("wrong secret"));
        }
        match headers.get(VERSION_HEADER) {
            Some(version) if version == VERSION => Ok(()),
            _ => Err(Status::failed_precondition(VERSION)),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    #[test]
    fn a_request_needs_the_secret_and_the_version() {
        let secret = Secret::new(b"right");
        let refusal = |headers: &MetadataMap| secret.check(headers).err().map(|it| it.code());
        assert_eq!(refusal(&secret.headers()), None);
        assert_eq!(refusal(&Secret::new(b"wrong").headers()), Some(Code::Unauthenticated));
        assert_eq!(refusal(&MetadataMap::new()), Some(Code::Unauthenticated));

        let mut older = secret.headers();
        older.insert(VERSION_HEADER, "0.0.1".parse().unwrap());
        assert_eq!(refusal(&older), Some(Code::FailedPrecondition));
    }
}
