//! The participant's SDP, parsed.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media, Session};

use super::{refusal, text, without_keys};
use crate::model::Refusal;

const LONGEST_BODY: usize = 64 * 1024;
/// Of the lines that matter, which a dialog keeps.
const LONGEST_TEXT: usize = 16 * 1024;
const MAX_LINES: usize = 512;
const MAX_SECTIONS: usize = 64;
/// In all its media lines together.
const MAX_FORMATS: usize = 256;

/// What a media line takes from the session level, unless it has its own.
const INHERITED: [&str; 9] = [
    "crypto",
    "fingerprint",
    "inactive",
    "maxptime",
    "ptime",
    "recvonly",
    "rtcp-mux",
    "sendonly",
    "sendrecv",
];

#[derive(Clone)]
pub struct Description {
    /// Tidied, with its keys.
    pub(super) text: Box<str>,
    /// The fingerprint that `text` would have if the keys had been hidden.
    pub(super) keyless: u64,
    pub(super) sections: Vec<Section>,
}

/// A media line with all that applies to it.
#[derive(Clone)]
pub struct Section(Media);

impl Description {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        if text.len() > LONGEST_BODY {
            return Err(refusal(format_args!("must be at most {LONGEST_BODY} bytes")));
        }
        let keyless = text::fingerprint(&text::tidy(&without_keys(text)));
        let text = text::tidy(text);
        if text.len() > LONGEST_TEXT || text.lines().count() > MAX_LINES {
            return Err(refusal("is too long: leave out some codecs or media lines"));
        }
        let lines = text.split_inclusive('\n').filter(|line| !line.starts_with("o="));
        let strict: String = ["v=0\n"].into_iter().chain(lines).collect();
        // Tidying leaves no other line that can be at fault.
        let session = Session::parse(strict.as_bytes())
            .map_err(|_| refusal("has a media line that is not like \"m=audio 5004 RTP/AVP 0\""))?;
        if !(1..=MAX_SECTIONS).contains(&session.medias.len()) {
            return Err(refusal(format_args!("must have from 1 to {MAX_SECTIONS} m= lines")));
        }
        if session.medias.iter().flat_map(|media| media.fmt.split(' ')).count() > MAX_FORMATS {
            return Err(refusal(format_args!("must have at most {MAX_FORMATS} formats")));
        }
        let sections = session.medias.iter().map(|media| Section::new(media, &session)).collect();
        Ok(Self { text: text.into(), keyless, sections })
    }
}

impl fmt::Debug for Description {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Description").field(&without_keys(&self.text)).finish()
    }
}

/// Whether this is the `a=rtpmap` or `a=fmtp` of one of the line's formats.
fn describes(attribute: &Attribute, media: &Media) -> bool {
    let format = attribute.value.as_deref().and_then(|value| value.split(' ').next());
    matches!(&*attribute.attribute, "rtpmap" | "fmtp")
        && format.is_some_and(|it| media.fmt.split(' ').any(|own| own.eq_ignore_ascii_case(it)))
}

impl Section {
    /// Lines that stand in the wrong section count too, after the section's own.
    fn new(own: &Media, session: &Session) -> Self {
        let mut media = own.clone();
        let anywhere = session.medias.iter().flat_map(|other| &other.connections);
        media.connections.extend(session.connection.iter().chain(anywhere).next().cloned());

        let inherited = session.attributes.iter().filter(|attribute| {
            INHERITED.contains(&&*attribute.attribute) || describes(attribute, own)
        });
        let strays = session.medias.iter().flat_map(|other| {
            other.attributes.iter().filter(move |it| describes(it, own) && !describes(it, other))
        });
        media.attributes.extend(inherited.chain(strays).cloned());
        Self(media)
    }

    pub fn media_type(&self) -> &str {
        &self.0.media
    }

    pub fn transport(&self) -> &str {
        &self.0.proto
    }

    pub fn formats(&self) -> impl Iterator<Item = &str> {
        self.0.fmt.split(' ')
    }

    pub fn is_declined(&self) -> bool {
        self.0.port == 0
    }

    pub fn values(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.get_attribute_values(name).map(Option::unwrap_or_default)
    }

    pub fn value(&self, name: &'static str) -> Option<&str> {
        self.values(name).next()
    }

    /// The rest of each `a=rtpmap` or `a=fmtp` for one format.
    pub fn about(&self, name: &'static str, format: &str) -> impl Iterator<Item = &str> {
        let pairs = self.values(name).filter_map(|value| value.split_once(' '));
        pairs.filter(move |pair| pair.0.eq_ignore_ascii_case(format)).map(|pair| pair.1)
    }

    /// The first word of an attribute that we echo.
    pub fn token(&self, name: &'static str) -> Option<&str> {
        self.value(name)?.split(' ').next().filter(|token| !token.is_empty())
    }

    pub fn address(&self) -> Result<SocketAddr, Refusal> {
        let connection = self.0.connections.first();
        let connection = connection.ok_or_else(|| refusal("needs a c= line with an IP address"))?;
        let address = connection.try_address().map_err(|_| {
            refusal("needs an IP address in its c= line: host names are not looked up")
        })?;
        let ip = address.ip.to_canonical();
        if ip.is_multicast() {
            return Err(refusal("needs a unicast address in its c= line"));
        }
        Ok(SocketAddr::new(ip, self.0.port))
    }

    /// Where RTCP goes when it is not multiplexed (RFC 3605).
    pub fn rtcp_address(&self, rtp: SocketAddr) -> SocketAddr {
        let stated = self.0.get_first_attribute_typed::<sdp_types::Rtcp>().and_then(Result::ok);
        let Some(stated) = stated.filter(|stated| stated.port != 0) else {
            return SocketAddr::new(rtp.ip(), rtp.port().saturating_add(1));
        };
        let ip = stated.connection_address.and_then(|ip| ip.trim_matches(['[', ']']).parse().ok());
        let ip = ip.map(|ip: IpAddr| ip.to_canonical());
        let ip = ip.filter(|ip| !ip.is_unspecified() && !ip.is_multicast());
        SocketAddr::new(ip.unwrap_or(rtp.ip()), stated.port)
    }

    /// Whether its writer sends, and whether it receives.
    pub fn direction(&self) -> (bool, bool) {
        let stated = self.0.attributes.iter().find_map(|it| match &*it.attribute {
            "sendrecv" => Some((true, true)),
            "sendonly" => Some((true, false)),
            "recvonly" => Some((false, true)),
            "inactive" => Some((false, false)),
            _ => None,
        });
        stated.unwrap_or((true, true))
    }
}
