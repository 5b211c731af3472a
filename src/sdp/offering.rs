//! We offer: our lines, and what the participant's answer makes of them.

use super::description::Section;
use super::floor_line::{FloorLine, is_floor_line};
use super::local::{self, Content, Line};
use super::media_line::MediaLine;
use super::{Agreement, Description, Dialog, Terms, refusal};
use crate::model::Refusal;

/// Each former line keeps its place (RFC 3264 section 8), and a new one takes a declined line's
/// before it makes the offer longer.
pub fn offer(terms: &Terms, dialog: &Dialog) -> Vec<Line> {
    let (former, protocol) = (&dialog.lines, dialog.preferred_protocol(terms));
    let mut wanted = Vec::new();
    for (index, stream) in terms.open_streams() {
        let place =
            former.iter().position(|it| it.media().is_some_and(|it| it.stream == stream.name));
        wanted.push((place, Content::Media(Box::new(MediaLine::offer(index, terms, dialog)))));
    }
    let ids = || former.iter().filter_map(|line| line.floor()?.id.as_deref());
    let mut unused_ids = (0u32..).map(|id| id.to_string()).filter(|id| ids().all(|it| it != id));
    for (index, floor) in terms.floors.iter().enumerate() {
        if terms.open_streams().all(|(_, stream)| stream.floor != index) {
            continue;
        }
        let place = former.iter().position(|it| it.floor().is_some_and(|it| it.floor == *floor));
        let was = place.and_then(|place| former[place].floor());
        let id = was.and_then(|line| line.id.clone());
        let id = id.unwrap_or_else(|| unused_ids.next().unwrap_or_default().into());
        wanted.push((
            place,
            Content::Floor(FloorLine::offer(floor.clone(), id, protocol, was, terms)),
        ));
    }

    let declined = |line: &Line| Line { content: line.content.declined(), mid: line.mid.clone() };
    let mut lines: Vec<_> = former.iter().map(declined).collect();
    wanted.sort_by_key(|(place, _)| place.is_none());
    for (place, content) in wanted {
        let is_spare = |line: &Line| {
            matches!(line.content, Content::Declined(_))
                && line.content.media_type() == content.media_type()
        };
        match place.or_else(|| lines.iter().position(is_spare)) {
            Some(place) => lines[place].content = content,
            None => lines.push(Line { content, mid: None }),
        }
    }
    local::bind_floors(&mut lines, terms);
    lines
}

/// What the offer in `dialog` and `answer` agree on.
pub fn conclude(
    answer: &Description,
    terms: &Terms,
    dialog: &Dialog,
) -> Result<Agreement, Refusal> {
    let mut agreement = Agreement::empty(terms);
    let pairs = dialog.lines.iter().zip(counterparts(&dialog.lines, &answer.sections));
    let pairs = pairs.filter_map(|(line, it)| Some((line, it.filter(|it| !it.is_declined())?)));
    let pairs: Vec<_> = pairs.collect();
    for (index, stream) in terms.open_streams() {
        let mut media = pairs.iter().filter_map(|&(line, section)| Some((line.media()?, section)));
        let pair = media.find(|(line, _)| line.stream == stream.name);
        let agreed = pair.map(|(line, section)| line.conclude(section, stream, terms));
        agreement.streams[index] = match index {
            0 => Some(agreed.unwrap_or_else(|| dialog.suspended(&answer.sections, terms))?),
            _ => agreed.and_then(Result::ok),
        };
    }
    for (line, section) in pairs {
        let Some(line) = line.floor().filter(|it| is_floor_line(section, it.protocol())) else {
            continue;
        };
        if terms.protocol.is_some_and(|wanted| wanted != line.protocol()) {
            return Err(refusal("answers an offer of another `protocol`: ask for a new offer"));
        }
        let floor = terms.floors.iter().position(|floor| *floor == line.floor);
        if let Some(floor) = floor.filter(|&floor| agreement.lacks_floor(floor, terms)) {
            agreement.floors[floor] = line.conclude(section, terms)?;
        }
    }
    Ok(agreement)
}

/// The answer's line for each of ours. An answer should mirror the offer, but devices leave lines
/// out and reorder them. So an echoed label or floor id counts first, then the order within a type.
fn counterparts<'a>(lines: &[Line], answer: &'a [Section]) -> Vec<Option<&'a Section>> {
    let echoes = |line: &Line, section: &Section| {
        let (ours, theirs) = match &line.content {
            Content::Media(line) => (line.label.as_deref(), section.token("label")),
            Content::Floor(line) => (line.id.as_deref(), section.token("floorid")),
            Content::Declined(_) => return false,
        };
        ours.is_some() && ours == theirs
    };
    let mut left: Vec<_> = answer.iter().collect();
    let mut found = vec![None; lines.len()];
    for by_order in [false, true] {
        for (line, found) in lines.iter().zip(&mut found).filter(|(_, found)| found.is_none()) {
            let is_declined = matches!(line.content, Content::Declined(_));
            let place = left.iter().position(|section| {
                section.media_type() == line.content.media_type()
                    && (section.is_declined() || !is_declined)
                    && (by_order || echoes(line, section))
            });
            *found = place.map(|place| left.remove(place));
        }
    }
    found
}
