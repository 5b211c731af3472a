//! SRTP suites and master keys, written as SDES writes them (RFC 4568 section 6.1).

use std::fmt;
use std::str::FromStr;

use arrayvec::ArrayVec;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde::{Deserialize, Serialize, Serializer};
use strum::{Display, EnumString};
use utoipa::ToSchema;

const LONGEST_KEY: usize = 30;
pub const LONGEST_MKI: usize = 16;
const MAX_KEYS: usize = 8;

/// SRTP and SRTCP for one participant. With `sdp` the keys are in the SDP, and this only insists on
/// the suite. In an `end_to_end` session it has the keys of the floor messages, with or without `sdp`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Srtp {
    pub suite: Suite,
    /// What the participant encrypts with: the master key and salt in base64, then `|MKI:length` if
    /// it has one. Several keys are joined by `;`. Absent in an update: unchanged.
    #[serde(default, skip_serializing_if = "always", serialize_with = "as_null")]
    #[schema(write_only, value_type = Option<String>)]
    pub key: Option<Keys>,
    /// What the server encrypts with. Absent: it makes one, which the reply to a PUT has in `local`.
    #[serde(default, skip_serializing_if = "always", serialize_with = "as_null")]
    #[schema(write_only, value_type = Option<String>)]
    pub local_key: Option<Keys>,
}

// These two stand in for `skip_serializing`, which would also take the keys out of the schema.
fn always(_: &Option<Keys>) -> bool {
    true
}

fn as_null<S: Serializer>(_: &Option<Keys>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_none()
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Display, EnumString, Serialize, Deserialize, ToSchema,
)]
#[strum(ascii_case_insensitive)]
pub enum Suite {
    #[serde(rename = "AES_CM_128_HMAC_SHA1_80")]
    #[strum(serialize = "AES_CM_128_HMAC_SHA1_80")]
    AesCm128HmacSha1_80,
    #[serde(rename = "AEAD_AES_128_GCM")]
    #[strum(serialize = "AEAD_AES_128_GCM")]
    AeadAes128Gcm,
}

impl Suite {
    /// The master key and the master salt together.
    pub fn key_len(self) -> usize {
        match self {
            Self::AesCm128HmacSha1_80 => 30,
            Self::AeadAes128Gcm => 28,
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct MasterKey {
    /// Sixteen bytes of key, then the salt.
    pub material: ArrayVec<u8, LONGEST_KEY>,
    /// As it stands in each packet. Empty if there is none.
    pub mki: ArrayVec<u8, LONGEST_MKI>,
}

/// One master key, or several that differ in their MKIs, which are all of one length. A sender uses
/// the first.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Keys(Vec<MasterKey>);

impl Keys {
    pub fn random(suite: Suite) -> Self {
        let mut material = ArrayVec::from([0; LONGEST_KEY]);
        material.truncate(suite.key_len());
        getrandom::fill(&mut material).expect("Linux gives random bytes once it has booted");
        Self(vec![MasterKey { material, mki: ArrayVec::new() }])
    }

    pub fn first(&self) -> &MasterKey {
        &self.0[0]
    }

    pub fn all(&self) -> &[MasterKey] {
        &self.0
    }

    pub fn fit(&self, suite: Suite) -> bool {
        self.0.iter().all(|key| key.material.len() == suite.key_len())
    }

    /// The secret text. It has no `Display`, so that it gets into no message by accident.
    pub fn reveal(&self) -> String {
        let text = |MasterKey { material, mki }: &MasterKey| {
            let number = mki.iter().fold(0u128, |number, &byte| number << 8 | u128::from(byte));
            let mki = (!mki.is_empty()).then(|| format!("|{number}:{}", mki.len()));
            STANDARD.encode(material) + &mki.unwrap_or_default()
        };
        self.0.iter().map(text).collect::<Vec<_>>().join(";")
    }
}

/// For the store. The documents of the API leave their keys out.
impl Serialize for Keys {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.reveal())
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Keys(..)")
    }
}

/// No cause repeats any of the text.
impl FromStr for Keys {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let keys = text.split(';').map(str::trim).filter(|key| !key.is_empty()).map(master_key);
        let keys: Vec<_> = keys.collect::<Result<_, _>>()?;
        let stands_apart = |(index, key): (usize, &MasterKey)| {
            keys[..index]
                .iter()
                .all(|other| other.mki != key.mki && other.mki.len() == key.mki.len())
        };
        if !(1..=MAX_KEYS).contains(&keys.len()) {
            Err("must hold from 1 to 8 keys")
        } else if !keys.iter().enumerate().all(stands_apart) {
            Err("must give each of several keys its own MKI, all of one length")
        } else {
            Ok(Self(keys))
        }
    }
}

impl TryFrom<String> for Keys {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// A lifetime is accepted and not enforced.
fn master_key(text: &str) -> Result<MasterKey, &'static str> {
    let method = text.get(..7).filter(|method| method.eq_ignore_ascii_case("inline:"));
    let mut parts = text[method.map_or(0, str::len)..].split('|');
    let encoded = parts.next().unwrap_or("").trim_end_matches('=');
    let material = STANDARD_NO_PAD.decode(encoded).ok().and_then(|key| key[..].try_into().ok());
    let material =
        material.ok_or("must be a master key and salt of at most 30 bytes, in base64")?;
    let mki = parts.find_map(|part| part.split_once(':')).map_or(Some(ArrayVec::new()), mki);
    Ok(MasterKey {
        material,
        mki: mki.ok_or("must give an MKI as number:length, of 1 to 16 bytes")?,
    })
}

fn mki((number, len): (&str, &str)) -> Option<ArrayVec<u8, LONGEST_MKI>> {
    let len = len.parse().ok().filter(|len| (1..=LONGEST_MKI).contains(len))?;
    let bytes = number.parse::<u128>().ok()?.to_be_bytes();
    let (excess, mki) = bytes.split_at(LONGEST_MKI - len);
    mki.try_into().ok().filter(|_| excess.iter().all(|&byte| byte == 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGw==";

    #[test]
    fn keys_are_read_as_sdes_writes_them() {
        let keys: Keys = format!("inline:{KEY}|2^20|258:4;{KEY}|3:4").parse().unwrap();
        assert_eq!(keys.first().material[..], (0..28).collect::<Vec<u8>>());
        assert_eq!(keys.first().mki[..], [0, 0, 1, 2]);
        assert_eq!(keys.reveal(), format!("{KEY}|258:4;{KEY}|3:4"));
        assert!(keys.fit(Suite::AeadAes128Gcm) && !keys.fit(Suite::AesCm128HmacSha1_80));
        assert_eq!(format!("{keys:?}"), "Keys(..)");
    }

    #[test]
    fn keys_that_packets_could_not_tell_apart_are_refused() {
        for tail in [";K", "|1:4;K|1:4", "|1:4;K|2:2", "|256:1", "|1:0", "|1:17", "!"] {
            let text = KEY.to_owned() + &tail.replace('K', KEY);
            assert!(text.parse::<Keys>().is_err(), "{tail}");
        }
        assert!("".parse::<Keys>().is_err());
    }
}
