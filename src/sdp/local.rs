//! Our side of the exchange, before it has an address and after.

use std::fmt::Display;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::description::Section;
use super::floor_line::FloorLine;
use super::media_line::MediaLine;
use super::{Outcome, Terms};
use crate::model::{AUDIO_STREAM, Protocol};

/// One `m=` line of ours.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Line {
    pub content: Content,
    /// Echoed from the participant's offer (RFC 5888).
    pub mid: Option<Box<str>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Media(Box<MediaLine>),
    Floor(FloorLine),
    /// The value of an `m=` line with port 0.
    Declined(Box<str>),
}

impl Line {
    pub fn declining(offer: &Section) -> Self {
        let format = offer.formats().next().filter(|format| !format.is_empty()).unwrap_or("0");
        let heading = format!("{} 0 {} {format}", offer.media_type(), offer.transport());
        Self { content: Content::Declined(heading.into()), mid: offer.token("mid").map(Box::from) }
    }

    pub fn media(&self) -> Option<&MediaLine> {
        if let Content::Media(line) = &self.content { Some(line) } else { None }
    }

    pub fn floor(&self) -> Option<&FloorLine> {
        if let Content::Floor(line) = &self.content { Some(line) } else { None }
    }
}

impl Content {
    pub fn media_type(&self) -> &str {
        match self {
            Self::Media(line) => &line.media_type,
            Self::Floor(_) => "application",
            Self::Declined(heading) => heading.split(' ').next().unwrap_or(""),
        }
    }

    pub fn declined(&self) -> Self {
        Self::Declined(match self {
            Self::Media(line) => line.heading(0).into(),
            Self::Floor(line) => line.heading(0).into(),
            Self::Declined(heading) => heading.clone(),
        })
    }
}

/// Gives each floor line the labels of its streams.
pub fn bind_floors(lines: &mut [Line], terms: &Terms) {
    for index in 0..lines.len() {
        let Some(floor) = lines[index].floor() else { continue };
        let is_governed = |line: &&MediaLine| {
            let stream = terms.streams.iter().find(|stream| stream.name == line.stream);
            stream.is_some_and(|stream| terms.floors.get(stream.floor) == Some(&floor.floor))
        };
        let governed = lines.iter().filter_map(Line::media).filter(is_governed);
        let labels: Vec<_> = governed.filter_map(|line| line.label.as_deref()).collect();
        let labels = labels.join(" ");
        if let Content::Floor(floor) = &mut lines[index].content {
            floor.labels = labels.into();
        }
    }
}

/// What the text needs beside its lines.
pub struct Setting {
    pub id: u32,
    pub ip: IpAddr,
    pub rtp_port: u16,
    pub floor_port: u16,
    pub outcome: Outcome,
}

pub fn write(lines: &[Line], setting: &Setting, version: u32) -> String {
    let ip = setting.ip.to_canonical();
    let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
    let mut out = Writer(String::new());
    out.line("v=0");
    out.line(format_args!("o=talkburst {} {version} IN {family} {ip}", setting.id));
    out.line("s=-");
    out.line(format_args!("c=IN {family} {ip}"));
    out.line("t=0 0");
    let is_mcptt = lines.iter().filter_map(Line::floor).any(|it| it.protocol() == Protocol::Mcptt);
    for line in lines {
        match &line.content {
            Content::Media(media) => {
                // An MCPTT client finds its audio line by this title.
                let title = (is_mcptt && &*media.stream == AUDIO_STREAM).then_some("speech");
                media.write(&mut out, setting.rtp_port, title);
            }
            Content::Floor(floor) => floor.write(&mut out, setting.floor_port, setting.outcome),
            Content::Declined(heading) => out.line(format_args!("m={heading}")),
        }
        out.attribute("mid", line.mid.as_ref());
    }
    out.0
}

pub struct Writer(String);

impl Writer {
    pub fn line(&mut self, line: impl Display) {
        self.0 += &format!("{line}\r\n");
    }

    pub fn attribute(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.line(format_args!("a={name}:{value}"));
        }
    }
}
