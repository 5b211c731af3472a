//! Session keys, and what each suite does to one packet with them.

use aes::Aes128Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use arrayvec::ArrayVec;
use ctr::{Ctr32BE, CtrCore};
use hmac::{Hmac, Mac};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use sha1::Sha1;

use super::layout::{Protocol, WORD_LEN};
use crate::model::{MasterKey, Suite};

pub const HMAC_TAG_LEN: usize = 10;
pub const GCM_TAG_LEN: usize = 16;
/// No longer packet is opened. The receive buffers hold less.
pub const LONGEST_PACKET: usize = 4096;
const KEY_LEN: usize = 16;

/// What the suites need to know about a packet besides its bytes.
#[derive(Clone, Copy)]
pub struct Frame {
    pub ssrc: u32,
    pub index: u64,
    /// How many bytes at the start are authenticated only.
    pub clear_len: usize,
    /// The E flag and the index, if this is SRTCP.
    pub rtcp_word: Option<[u8; WORD_LEN]>,
}

impl Frame {
    /// Both suites add the SSRC and the index to the last ten bytes of the salt.
    fn salted(&self, salt: u128) -> u128 {
        salt ^ (u128::from(self.ssrc) << 48 | u128::from(self.index))
    }
}

/// What one master key gives for either RTP or RTCP.
pub struct SessionKey {
    pub cipher: [u8; KEY_LEN],
    pub authentication: [u8; 20],
    pub salt: u128,
}

impl SessionKey {
    /// RFC 3711 section 4.3, with a key derivation rate of zero.
    pub fn derive(master: &MasterKey, protocol: Protocol) -> Self {
        let (key, salt) = master.material.split_first_chunk().expect("the key fits its suite");
        let aes = Aes128Enc::new(&(*key).into());
        let first_label = if protocol == Protocol::Rtp { 0 } else { 3 };
        let fill = |label: u8, out: &mut [u8]| {
            let mut counter = [0; 16];
            counter[..salt.len()].copy_from_slice(salt);
            counter[7] ^= first_label + label;
            apply_keystream(&aes, counter, out);
        };
        let (mut cipher, mut authentication, mut session_salt) = ([0; KEY_LEN], [0; 20], [0; 16]);
        fill(0, &mut cipher);
        fill(1, &mut authentication);
        fill(2, &mut session_salt[16 - salt.len()..]);
        Self { cipher, authentication, salt: u128::from_be_bytes(session_salt) }
    }
}

fn apply_keystream(aes: &Aes128Enc, counter: [u8; 16], bytes: &mut [u8]) {
    Ctr32BE::from_core(CtrCore::inner_iv_init(aes, &counter.into())).apply_keystream(bytes);
}

/// Boxed, so that the smaller suite does not take the room of the larger.
pub enum Cipher {
    CounterMode(Box<CounterMode>),
    Gcm(Box<Gcm>),
}

impl Cipher {
    pub fn derive(suite: Suite, master: &MasterKey, protocol: Protocol) -> Self {
        Self::new(suite, &SessionKey::derive(master, protocol))
    }

    pub fn new(suite: Suite, key: &SessionKey) -> Self {
        match suite {
            Suite::AesCm128HmacSha1_80 => Self::CounterMode(Box::new(CounterMode {
                aes: Aes128Enc::new(&key.cipher.into()),
                hmac: Hmac::new_from_slice(&key.authentication).expect("HMAC takes any key"),
                salt: key.salt,
            })),
            Suite::AeadAes128Gcm => {
                let unbound = UnboundKey::new(&AES_128_GCM, &key.cipher).expect("it has 16 bytes");
                Self::Gcm(Box::new(Gcm { key: LessSafeKey::new(unbound), salt: key.salt }))
            }
        }
    }

    /// Encrypts `packet` and fills `tag`, which has the suite's length.
    pub fn seal(&self, frame: Frame, packet: &mut [u8], tag: &mut [u8]) -> Option<()> {
        match self {
            Self::CounterMode(cipher) => {
                cipher.apply(frame, packet);
                let digest = cipher.digest(frame, packet).finalize().into_bytes();
                tag.copy_from_slice(&digest[..HMAC_TAG_LEN]);
            }
            Self::Gcm(cipher) => tag.copy_from_slice(cipher.seal(frame, packet)?.as_ref()),
        }
        Some(())
    }

    /// Decrypts `packet` if it is authentic, and otherwise leaves it as it is.
    pub fn open(&self, frame: Frame, packet: &mut [u8], tag: &[u8]) -> Option<()> {
        match self {
            Self::CounterMode(cipher) => {
                cipher.digest(frame, packet).verify_truncated_left(tag).ok()?;
                cipher.apply(frame, packet);
                Some(())
            }
            Self::Gcm(cipher) => cipher.open(frame, packet, tag),
        }
    }
}

/// RFC 3711 sections 4.1.1 and 4.2.
pub struct CounterMode {
    aes: Aes128Enc,
    hmac: Hmac<Sha1>,
    salt: u128,
}

impl CounterMode {
    fn apply(&self, frame: Frame, packet: &mut [u8]) {
        let counter = frame.salted(self.salt) << 16;
        apply_keystream(&self.aes, counter.to_be_bytes(), &mut packet[frame.clear_len..]);
    }

    fn digest(&self, frame: Frame, packet: &[u8]) -> Hmac<Sha1> {
        let rollovers = ((frame.index >> 16) as u32).to_be_bytes();
        self.hmac.clone().chain_update(packet).chain_update(frame.rtcp_word.unwrap_or(rollovers))
    }
}

/// RFC 7714 sections 8 and 9.
pub struct Gcm {
    key: LessSafeKey,
    salt: u128,
}

impl Gcm {
    fn nonce(&self, frame: Frame) -> Nonce {
        let [_, _, _, _, nonce @ ..] = frame.salted(self.salt).to_be_bytes();
        Nonce::assume_unique_for_key(nonce)
    }

    fn seal(&self, frame: Frame, packet: &mut [u8]) -> Option<ring::aead::Tag> {
        let (clear, secret) = packet.split_at_mut(frame.clear_len);
        let mut joined = ArrayVec::<u8, 12>::new();
        let associated = associated_data(frame, clear, &mut joined)?;
        self.key.seal_in_place_separate_tag(self.nonce(frame), associated, secret).ok()
    }

    fn open(&self, frame: Frame, packet: &mut [u8], tag: &[u8]) -> Option<()> {
        let (clear, secret) = packet.split_at_mut(frame.clear_len);
        let mut joined = ArrayVec::<u8, LONGEST_PACKET>::new();
        let associated = associated_data(frame, clear, &mut joined)?;
        // `ring` wipes what fails to open, and the packet may yet be tried with another index.
        let mut copy = ArrayVec::<u8, LONGEST_PACKET>::new();
        copy.try_extend_from_slice(secret).ok()?;
        copy.try_extend_from_slice(tag).ok()?;
        let plain = self.key.open_in_place(self.nonce(frame), associated, &mut copy).ok()?;
        secret.copy_from_slice(plain);
        Some(())
    }
}

/// SRTCP's is in two places in the packet, so it is put together in `joined`.
fn associated_data<'a, const ROOM: usize>(
    frame: Frame,
    clear: &'a [u8],
    joined: &'a mut ArrayVec<u8, ROOM>,
) -> Option<Aad<&'a [u8]>> {
    let Some(word) = frame.rtcp_word else { return Some(Aad::from(clear)) };
    joined.try_extend_from_slice(clear).ok()?;
    joined.try_extend_from_slice(&word).ok()?;
    Some(Aad::from(&joined[..]))
}
