//! A member's SRTP, through a crate that shares no framing with either relay.

use anyhow::{Context as _, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use rtc_srtp::context::Context;
use rtc_srtp::protection_profile::ProtectionProfile;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Suite {
    CounterMode,
    Gcm,
}

impl Suite {
    /// As in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::CounterMode => "AES_CM_128_HMAC_SHA1_80",
            Self::Gcm => "AEAD_AES_128_GCM",
        }
    }

    /// What it adds to an RTP packet.
    pub fn overhead(self) -> usize {
        self.profile().rtp_auth_tag_len() + self.profile().aead_auth_tag_len()
    }

    /// A master key and salt in base64. It is good for a benchmark only.
    pub fn random_key(self) -> String {
        let len = self.profile().key_len() + self.profile().salt_len();
        STANDARD.encode((0..len).map(|_| fastrand::u8(..)).collect::<Vec<_>>())
    }

    fn profile(self) -> ProtectionProfile {
        match self {
            Self::CounterMode => ProtectionProfile::Aes128CmHmacSha1_80,
            Self::Gcm => ProtectionProfile::AeadAes128Gcm,
        }
    }

    fn context(self, key: &str) -> Result<Context> {
        let material = STANDARD_NO_PAD.decode(unpadded(key))?;
        let parts = material.split_at_checked(self.profile().key_len());
        let (key, salt) = parts.context("an SRTP key is too short")?;
        let provider = rtc_crypto::default_provider()?;
        Ok(Context::new(key, salt, self.profile(), None, None, provider.crypto())?)
    }
}

fn unpadded(key: &str) -> &str {
    key.trim_end_matches('=')
}

/// What a member and the relay encrypt with, in base64.
pub struct Keys {
    pub suite: Suite,
    pub member: String,
    pub relay: String,
}

impl Keys {
    /// A relay that shares a key between two members could forward without encrypting.
    pub fn check_distinct(all: &[Self]) -> Result<()> {
        let keys = all.iter().flat_map(|keys| [unpadded(&keys.member), unpadded(&keys.relay)]);
        let distinct = keys.collect::<std::collections::HashSet<_>>().len();
        ensure!(distinct == 2 * all.len(), "the relay uses an SRTP key twice in one group");
        Ok(())
    }
}

pub struct Protection {
    outgoing: Context,
    incoming: Context,
}

impl Protection {
    pub fn new(Keys { suite, member, relay }: &Keys) -> Result<Self> {
        Ok(Self { outgoing: suite.context(member)?, incoming: suite.context(relay)? })
    }

    pub fn seal(&mut self, plain: &[u8]) -> Option<impl AsRef<[u8]> + use<>> {
        let seal = if is_rtcp(plain) { Context::encrypt_rtcp } else { Context::encrypt_rtp };
        seal(&mut self.outgoing, plain).ok()
    }

    /// `None` unless the datagram is authentic.
    pub fn open(&mut self, sealed: &[u8]) -> Option<impl AsRef<[u8]> + use<>> {
        let open = if is_rtcp(sealed) { Context::decrypt_rtcp } else { Context::decrypt_rtp };
        open(&mut self.incoming, sealed).ok()
    }
}

/// RFC 5761 section 4.
fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [_, 192..=223, ..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_relays_key_protects_is_opened() {
        for suite in [Suite::CounterMode, Suite::Gcm] {
            let [one, other] = [suite.random_key(), suite.random_key()];
            let keys = |member: &str, relay: &str| Keys {
                suite,
                member: member.into(),
                relay: relay.into(),
            };
            let both = [keys(&one, &other), keys(&other, &one)];
            assert!(Keys::check_distinct(&both[..1]).is_ok());
            assert!(Keys::check_distinct(&both).is_err());

            let [mut member, mut relay] = both.map(|keys| Protection::new(&keys).unwrap());
            let plain = [&[0x80][..], &[0; 171]].concat();
            let sealed = relay.seal(&plain).unwrap();
            assert_eq!(sealed.as_ref().len(), plain.len() + suite.overhead());
            assert!(member.open(&plain).is_none() && relay.open(sealed.as_ref()).is_none());
            assert_eq!(member.open(sealed.as_ref()).unwrap().as_ref(), plain);
        }
    }
}
