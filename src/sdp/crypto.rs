//! SRTP keys in `a=crypto` (RFC 4568).

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::secrets::HIDDEN;
use super::{SrtpAgreement, refusal};
use crate::model::{Keys, Refusal, Suite};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Crypto {
    pub tag: u32,
    pub suite: Suite,
    pub keys: Keys,
}

impl Crypto {
    /// `None` for a line that we cannot honour.
    fn parse(value: &str) -> Option<Self> {
        let value = value.replace("; ", ";");
        let mut words = value.split(' ');
        let (tag, suite) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        let keys = words.next()?.parse().ok().filter(|keys: &Keys| keys.fit(suite))?;
        words.all(is_harmless).then_some(Self { tag, suite, keys })
    }

    /// The first usable line, which must be of `suite` if that is given. `None` is plain RTP.
    pub fn choose(section: &Section, suite: Option<Suite>) -> Result<Option<Self>, Refusal> {
        let mut lines = section.values("crypto").filter_map(Self::parse);
        if let Some(line) = lines.find(|line| suite.is_none_or(|suite| suite == line.suite)) {
            return Ok(Some(line));
        }
        if section.values("crypto").any(|value| value.contains(HIDDEN)) {
            return Err(refusal("has changed but its keys are hidden: send it with its keys"));
        }
        if suite.is_none() && !is_secure(section.transport()) {
            return Ok(None);
        }
        if section.value("crypto").is_none() && section.value("fingerprint").is_some() {
            return Err(no_dtls());
        }
        let either = || format!("{} or {}", Suite::AesCm128HmacSha1_80, Suite::AeadAes128Gcm);
        Err(refusal(format_args!(
            "needs an a=crypto line for {}, with a key of that suite's length and no session \
             parameter that changes the protection",
            suite.map_or_else(either, |suite| suite.to_string())
        )))
    }

    pub fn agree(&self, theirs: Self) -> Result<SrtpAgreement, Refusal> {
        // With one key in both directions, the participant could repeat our key stream.
        if theirs.keys.all().iter().any(|key| key.material == self.keys.first().material) {
            return Err(refusal("has the server's own key in a=crypto: each side needs its own"));
        }
        Ok(SrtpAgreement { suite: self.suite, remote: theirs.keys, local: self.keys.clone() })
    }

    /// The line, with its secret.
    pub fn reveal(&self) -> String {
        format!("a=crypto:{} {} inline:{}", self.tag, self.suite, self.keys.reveal())
    }
}

/// In an end-to-end session a line must not expect a key of ours.
pub fn check_keyless(section: &Section) -> Result<(), Refusal> {
    match (is_secure(section.transport()), section.value("crypto"), section.value("fingerprint")) {
        (true, Some(_), _) => Err(refusal(
            "has a=crypto, but the session is `end_to_end` and the server takes no media keys",
        )),
        (true, None, Some(_)) => Err(no_dtls()),
        _ => Ok(()),
    }
}

pub fn is_secure(transport: &str) -> bool {
    transport.contains("SAVP")
}

pub fn no_dtls() -> Refusal {
    refusal("asks for DTLS-SRTP, which is not supported: use RTP/SAVP with a=crypto, or RTP/AVP")
}

/// A session parameter may be ignored if it is a hint, a default, or marked as optional by a dash
/// (RFC 4568 section 6.3).
fn is_harmless(parameter: &str) -> bool {
    let parameter = parameter.to_ascii_uppercase();
    parameter.starts_with('-')
        || parameter.starts_with("WSH=")
        || matches!(&*parameter, "KDR=0" | "FEC_ORDER=FEC_SRTP")
}
