//! The Ed25519 keys that identify voters and hosts, on links and in signatures.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Digest;

const PUBLIC_PREFIX: &str = "ed25519:";
const SECRET_PREFIX: &str = "privocracy-secret-key-1:";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PublicKey(pub [u8; 32]);

#[derive(Clone)]
pub struct SecretKey(SigningKey);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature([u8; 32], [u8; 32]);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("a key is `{PUBLIC_PREFIX}` and 64 hex digits, as `privo init` prints it")]
    NotPublic,
    #[error("this is not a usable Ed25519 key")]
    Weak,
    #[error("this is not a Privocracy key file, or it is damaged")]
    NotSecret,
}

impl PublicKey {
    #[must_use]
    pub fn verify(&self, digest: &Digest, signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_components(signature.0, signature.1);
        VerifyingKey::from_bytes(&self.0).is_ok_and(|key| key.verify_strict(&digest.0, &signature).is_ok())
    }
}

impl Signature {
    pub fn to_bytes(&self) -> [u8; 64] {
        ed25519_dalek::Signature::from_components(self.0, self.1).to_bytes()
    }

    pub fn from_bytes(bytes: [u8; 64]) -> Self {
        let signature = ed25519_dalek::Signature::from_bytes(&bytes);
        Self(*signature.r_bytes(), *signature.s_bytes())
    }
}

impl SecretKey {
    /// `seed` must be uniformly random.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// The secret itself, for handing to TLS.
    pub fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Only labelled digests are signed, so one kind of signature cannot pass for another. TLS
    /// signs with the same key, but never a message as short as a digest.
    pub fn sign(&self, digest: &Digest) -> Signature {
        let signature = self.0.sign(&digest.0);
        Signature(*signature.r_bytes(), *signature.s_bytes())
    }

    /// The contents of a key file.
    pub fn to_text(&self) -> Zeroizing<String> {
        let digits = Zeroizing::new(hex::encode(self.seed()));
        Zeroizing::new([SECRET_PREFIX, &digits, "\n"].concat())
    }

    pub fn from_text(text: &str) -> Result<Self, KeyError> {
        let digits = text.trim().strip_prefix(SECRET_PREFIX).ok_or(KeyError::NotSecret)?;
        let mut seed = Zeroizing::new([0; 32]);
        hex::decode_to_slice(digits, &mut *seed).map_err(|_| KeyError::NotSecret)?;
        Ok(Self::from_seed(&seed))
    }
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let digits = text.strip_prefix(PUBLIC_PREFIX).ok_or(KeyError::NotPublic)?;
        let mut bytes = [0; 32];
        hex::decode_to_slice(digits, &mut bytes).map_err(|_| KeyError::NotPublic)?;
        match VerifyingKey::from_bytes(&bytes) {
            Ok(key) if !key.is_weak() => Ok(Self(bytes)),
            _ => Err(KeyError::Weak),
        }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PUBLIC_PREFIX}{}", hex::encode(self.0))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_for_one_key_and_one_label() {
        let key = SecretKey::from_seed(&[1; 32]);
        let signature = key.sign(&Digest::of("a", &1));
        assert!(key.public().verify(&Digest::of("a", &1), &signature));
        assert!(!key.public().verify(&Digest::of("b", &1), &signature));
        assert!(!SecretKey::from_seed(&[2; 32]).public().verify(&Digest::of("a", &1), &signature));
    }

    #[test]
    fn the_key_file_of_version_1_opens() {
        let text = format!("privocracy-secret-key-1:{}\n", "07".repeat(32));
        let key = SecretKey::from_text(&text).unwrap();
        assert_eq!(key.seed(), &[7; 32]);
        assert_eq!(*key.to_text(), text);
        assert_eq!(format!("{key:?}"), "SecretKey(..)");
        assert_eq!(key.public().to_string().parse(), Ok(key.public()));
    }

    #[test]
    fn a_key_that_anyone_could_sign_for_is_refused() {
        let identity = format!("ed25519:01{}", "00".repeat(31));
        assert_eq!(identity.parse::<PublicKey>(), Err(KeyError::Weak));
    }
}
