//! What a completion is about, packed into its 64 bits of user data.

use crate::io::backend::Traffic;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Token {
    Receive {
        port: u16,
    },
    /// Only a send that failed completes.
    Send {
        traffic: Traffic,
        len: u32,
    },
    Bell,
    Cancel,
}

impl From<Token> for u64 {
    fn from(token: Token) -> Self {
        let (kind, short, long): (u64, u16, u32) = match token {
            Token::Receive { port } => (0, port, 0),
            Token::Send { traffic, len } => (1, (traffic == Traffic::Floor).into(), len),
            Token::Bell => (2, 0, 0),
            Token::Cancel => (3, 0, 0),
        };
        kind << 48 | u64::from(short) << 32 | u64::from(long)
    }
}

impl From<u64> for Token {
    fn from(bits: u64) -> Self {
        let (short, long) = ((bits >> 32) as u16, bits as u32);
        match bits >> 48 {
            0 => Self::Receive { port: short },
            1 if short == 0 => Self::Send { traffic: Traffic::Media, len: long },
            1 => Self::Send { traffic: Traffic::Floor, len: long },
            2 => Self::Bell,
            _ => Self::Cancel,
        }
    }
}
