//! Reads a setting's value from text. An error continues a sentence that starts with its key.

use std::fmt::{self, Display};
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use ipnet::IpNet;
use strum::EnumString;
use subtle::ConstantTimeEq;

use super::RedisUrl;

const MAX_MEDIA_IPS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum Io {
    Auto,
    Uring,
    Mmsg,
    Xdp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum StoreSetting {
    Memory,
    Directory(PathBuf),
    Redis(RedisUrl),
}

pub fn store(text: &str) -> Result<StoreSetting, String> {
    match text {
        "memory" => Ok(StoreSetting::Memory),
        // A URL may hold a password, so it is not repeated.
        _ if text.is_empty() || text.contains("://") => {
            RedisUrl::parse(text).map(StoreSetting::Redis).ok_or_else(|| {
                "must be memory, a directory, or a URL such as redis://10.0.0.9:6379/0".to_owned()
            })
        }
        _ => Ok(StoreSetting::Directory(text.into())),
    }
}

/// A bearer token. It is never printed.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    pub fn parse(text: &str) -> Result<Self, String> {
        let fault = match text.chars().find(|character| !character.is_ascii_graphic()) {
            None if text.is_empty() => "is empty".to_owned(),
            None => return Ok(Self(text.to_owned())),
            Some('\n') => "has several lines".to_owned(),
            Some(' ' | '\t') => "has a space".to_owned(),
            Some(other) => format!("has U+{:04X}", u32::from(other)),
        };
        Err(format!("must hold one word of printable ASCII, but {fault}"))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, offered: &str) -> bool {
        self.0.as_bytes().ct_eq(offered.as_bytes()).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("(hidden)")
    }
}

pub fn must_be(expected: impl Display, text: &str) -> String {
    format!("must be {expected}, not {text:?}")
}

pub fn parsed<T: FromStr>(expected: &'static str) -> impl Fn(&str) -> Result<T, String> {
    move |text| text.parse().map_err(|_| must_be(expected, text))
}

pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String>
where
    T: FromStr + PartialOrd + Display,
{
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        let (least, most) = (range.start(), range.end());
        value.ok_or_else(|| must_be(format_args!("a whole number from {least} to {most}"), text))
    }
}

/// Empty text unsets the setting.
pub fn optional<T>(
    parse: impl Fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<Option<T>, String> {
    move |text| (!text.is_empty()).then(|| parse(text)).transpose()
}

/// Values with commas between. Empty text is an empty list.
pub fn list<T>(
    parse: impl Fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<Vec<T>, String> {
    move |text| text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(&parse).collect()
}

pub fn media_ips(text: &str) -> Result<Vec<IpAddr>, String> {
    let ips = list(parsed("an IP address"))(text)?;
    let is_fit = (1..=MAX_MEDIA_IPS).contains(&ips.len());
    is_fit.then_some(ips).ok_or_else(|| {
        must_be(format_args!("an IP address, or up to {MAX_MEDIA_IPS} with commas between"), text)
    })
}

/// A bare address is a network of one.
pub fn network(text: &str) -> Result<IpNet, String> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| must_be("networks such as 10.0.0.0/8, with commas between", text))
}

/// A name with a scheme or a port would never match a request's.
pub fn host_names(text: &str) -> Result<Vec<String>, String> {
    let is_bare = |name: &str| {
        let is_ipv6 = name.starts_with('[') && name.ends_with(']');
        is_ipv6 || name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let checked = |name: &str| {
        let refusal = || must_be("host names with commas between, and no scheme or port", name);
        is_bare(name).then(|| name.to_owned()).ok_or_else(refusal)
    };
    list(checked)(text)
}

pub fn port_range(text: &str) -> Result<RangeInclusive<u16>, String> {
    let port = |text: &str| text.trim().parse::<u16>().ok().filter(|&port| port > 0);
    let range = text.split_once('-').and_then(|(first, last)| Some(port(first)?..=port(last)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| must_be("a range such as 20000-20999", text))
}
