//! The participant offers: which of its lines is which stream and floor, and our answer.

use super::description::Section;
use super::floor_line::{FloorLine, format_of, governed_labels, is_floor_line};
use super::local::{self, Content, Line};
use super::media_line::MediaLine;
use super::{Agreement, Description, Dialog, Terms, refusal};
use crate::model::{Protocol, Refusal};

/// Why a media line is taken for a stream. Every stream tries one before any tries the next.
#[derive(Clone, Copy)]
enum Clue {
    Label,
    SamePlaceAsBefore,
    MediaType,
    /// Nothing is known of the stream's type.
    Order,
}

struct Answer<'a> {
    offer: &'a [Section],
    terms: &'a Terms,
    dialog: &'a Dialog,
    lines: Vec<Line>,
    agreement: Agreement,
}

pub fn answer(
    offer: &Description,
    terms: &Terms,
    dialog: &Dialog,
) -> Result<(Vec<Line>, Agreement), Refusal> {
    let offer = &offer.sections[..];
    let lines = offer.iter().map(Line::declining).collect();
    let mut answer = Answer { offer, terms, dialog, lines, agreement: Agreement::empty(terms) };
    answer.take_streams()?;
    answer.take_floors()?;
    local::bind_floors(&mut answer.lines, terms);
    Ok((answer.lines, answer.agreement))
}

impl Answer<'_> {
    fn is_free(&self, place: usize) -> bool {
        !self.offer[place].is_declined()
            && matches!(self.lines[place].content, Content::Declined(_))
    }

    fn points_to(&self, clue: Clue, place: usize, stream: usize) -> bool {
        let (section, name) = (&self.offer[place], &self.terms.streams[stream].name);
        let fits = |stream| {
            let known = self.terms.media_type(stream);
            known.map_or(section.media_type() != "application", |it| it == section.media_type())
        };
        let mut names = self.terms.streams.iter().map(|stream| &*stream.name);
        let labelled = names.position(|name| section.token("label") == Some(name));
        if let Some(labelled) = labelled.filter(|&labelled| fits(labelled)) {
            return labelled == stream;
        }
        let former = self.dialog.lines.get(place).and_then(Line::media);
        fits(stream)
            && match clue {
                Clue::Label => false,
                Clue::SamePlaceAsBefore => former.is_some_and(|line| line.stream == *name),
                Clue::MediaType => self.terms.media_type(stream).is_some(),
                Clue::Order => true,
            }
    }

    /// A line that cannot be used gives way to the next: phones offer RTP/SAVP and RTP/AVP so.
    fn take_streams(&mut self) -> Result<(), Refusal> {
        let mut objection = None;
        for clue in [Clue::Label, Clue::SamePlaceAsBefore, Clue::MediaType, Clue::Order] {
            for (stream, _) in self.terms.open_streams() {
                for (place, section) in self.offer.iter().enumerate() {
                    let wanted = self.agreement.streams[stream].is_none() && self.is_free(place);
                    if !wanted || !self.points_to(clue, place, stream) {
                        continue;
                    }
                    match MediaLine::answer(section, stream, self.terms, self.dialog) {
                        Ok((line, agreed)) => {
                            self.lines[place].content = Content::Media(Box::new(line));
                            self.agreement.streams[stream] = Some(agreed);
                        }
                        Err(refusal) if stream == 0 => objection = objection.or(Some(refusal)),
                        Err(_) => {}
                    }
                }
            }
        }
        if self.agreement.streams[0].is_none() {
            let audio =
                objection.map_or_else(|| self.dialog.suspended(self.offer, self.terms), Err);
            self.agreement.streams[0] = Some(audio?);
        }
        Ok(())
    }

    /// The floors of the streams that a floor line names. `None` if it names no line of the offer.
    fn named_floors(&self, section: &Section) -> Option<Vec<usize>> {
        let is_named = |other: &Section| {
            governed_labels(section).any(|label| other.token("label") == Some(label))
        };
        let named = self.offer.iter().zip(&self.lines).filter(|(other, _)| is_named(other));
        let floors = named.filter_map(|(_, line)| {
            let name = &line.media()?.stream;
            Some(self.terms.streams.iter().find(|stream| stream.name == *name)?.floor)
        });
        let mut live = self.offer.iter().filter(|other| !other.is_declined());
        live.any(is_named).then(|| floors.collect())
    }

    /// A participant speaks one protocol on all its floors.
    fn protocol(&self) -> Result<Protocol, Refusal> {
        let preferred = self.dialog.preferred_protocol(self.terms);
        let is_offered = |&protocol: &Protocol| {
            self.offer.iter().any(|it| !it.is_declined() && is_floor_line(it, protocol))
        };
        let offered = [preferred, Protocol::Poc, Protocol::Mcptt].into_iter().find(is_offered);
        match offered {
            Some(other) if other != preferred && self.terms.protocol.is_some() => {
                Err(refusal(format_args!(
                    "has a floor line for {}, but the participant's `protocol` needs one for {}",
                    format_of(other),
                    format_of(preferred)
                )))
            }
            offered => Ok(offered.unwrap_or(preferred)),
        }
    }

    fn has_line_for(&self, floor: usize) -> bool {
        self.lines.iter().filter_map(Line::floor).any(|it| it.floor == self.terms.floors[floor])
    }

    /// Lines that name their streams choose first, and the rest go by order.
    fn take_floors(&mut self) -> Result<(), Refusal> {
        let protocol = self.protocol()?;
        let ssrc = self.terms.ssrc.or(self.agreement.streams[0].as_ref().and_then(|it| it.ssrc));
        let sections = self.offer.iter().enumerate().filter(|(_, it)| is_floor_line(it, protocol));
        let mut sections: Vec<_> =
            sections.map(|(place, it)| (place, it, self.named_floors(it))).collect();
        sections.sort_by_key(|(.., named)| named.is_none());
        for (place, section, named) in sections {
            let former = self.dialog.lines.get(place).and_then(Line::floor);
            let former =
                former.and_then(|line| self.terms.floors.iter().position(|it| *it == line.floor));
            let floor = former.into_iter().chain(0..self.terms.floors.len()).find(|floor| {
                self.agreement.lacks_floor(*floor, self.terms)
                    && !self.has_line_for(*floor)
                    && named.as_ref().is_none_or(|named| named.contains(floor))
            });
            let Some(floor) = floor.filter(|_| self.is_free(place)) else { continue };
            let (line, agreed) = FloorLine::answer(section, floor, protocol, ssrc, self.terms)?;
            self.lines[place].content = Content::Floor(line);
            self.agreement.floors[floor] = agreed;
        }
        Ok(())
    }
}
