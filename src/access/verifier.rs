//! What is kept of a password: enough to check a SCRAM-SHA-256 login, and not enough to make one.

use dendro_storage::binary::{Decoded, Input, Put};
use pgwire::api::auth::sasl::scram::{SCRAM_ITERATIONS, ScramSecret, gen_salted_password};
use rand::distr::{Alphanumeric, SampleString};
use ring::hmac;

use crate::error::{Result, fail};

const SALT_BYTES: usize = 16;

#[derive(Clone)]
pub struct Verifier {
    salt: Vec<u8>,
    iterations: usize,
    stored_key: Vec<u8>,
    server_key: Vec<u8>,
}

pub fn random_password() -> String {
    Alphanumeric.sample_string(&mut rand::rng(), 20)
}

impl Verifier {
    pub fn new(password: &str) -> Result<Self> {
        if password.is_empty() {
            fail!(InvalidParameterValue, "a password cannot be empty");
        }
        let salt = rand::random::<[u8; SALT_BYTES]>().to_vec();
        let salted = gen_salted_password(password, &salt, SCRAM_ITERATIONS);
        match ScramSecret::verifier_from_salted_password(salt, salted, SCRAM_ITERATIONS) {
            ScramSecret::Verifier { salt, iterations, stored_key, server_key } => {
                Ok(Self { salt, iterations, stored_key, server_key })
            }
            ScramSecret::SaltedPassword { .. } => unreachable!("a verifier was asked for"),
        }
    }

    /// A verifier for a user who does not exist. No password passes it, and its salt is the same
    /// at each attempt, as a real one's is.
    pub fn decoy(&self, user: &str) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.server_key);
        let salt = hmac::sign(&key, user.as_bytes()).as_ref()[..SALT_BYTES].to_vec();
        let [stored_key, server_key] = rand::random::<[[u8; 32]; 2]>().map(Vec::from);
        Self { salt, iterations: self.iterations, stored_key, server_key }
    }

    pub fn into_secret(self) -> ScramSecret {
        let Self { salt, iterations, stored_key, server_key } = self;
        ScramSecret::Verifier { salt, iterations, stored_key, server_key }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.iterations);
        [&self.salt, &self.stored_key, &self.server_key]
            .into_iter()
            .for_each(|it| out.put_bytes(it));
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self {
            iterations: input.varint32()? as usize,
            salt: input.bytes()?.into(),
            stored_key: input.bytes()?.into(),
            server_key: input.bytes()?.into(),
        })
    }
}
