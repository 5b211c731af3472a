//! RTCP reports: the talker's are passed on, and the listeners' become figures.

use super::backlog::Target;
use super::rights::audience_of;
use super::roster::{Participant, leg};
use super::routes::Route;
use super::session::Session;
use super::{Desk, floor_port};
use crate::media::{Leg, Reports};
use crate::model;
use crate::wire::report::{self, Reception, SenderReport};
use crate::wire::rtcp::Compound;

impl Session {
    /// Notes what the reports say, and returns whom they are to be passed to.
    pub(super) fn read_reports(
        &mut self,
        desk: &mut Desk,
        route: Route,
        packets: Compound,
    ) -> Option<Target> {
        let stream = route.stream.or_else(|| Some(self.floors[usize::from(route.floor?)].lead))?;
        let named = &self.floors[self.streams[usize::from(stream)].floor];
        let participant = &self.roster[route.seat];

        // A listener reports on each talker that it has lately heard.
        let talker = named.floor.talker().and_then(|talker| named.ssrcs[talker.index()]);
        let heard = participant.line(stream).and_then(|line| line.ssrc()).or(talker);
        let of_talker = report::receptions(packets).find(|&(ssrc, _)| Some(ssrc) == heard);
        let reception = of_talker.or_else(|| report::receptions(packets).next());

        // Speech that is being kept for later has no present time to report.
        let talks = named.floor.permits(route.seat)
            && !named.floor.is_delayed()
            && !self.settings.end_to_end;
        let voice = named.floor.voice_of(route.seat);
        let target = Target::Reports {
            stream,
            talker: route.seat,
            burst: voice.burst,
            audience: audience_of(voice),
            private: participant.settings.privacy,
        };
        if let Some((_, reception)) = reception.filter(|_| stream == 0) {
            let figures = self.figures(reception);
            desk.stats.listener_loss.observe_value(figures.loss_percent / 100.0);
            desk.stats.listener_jitter.observe_value(figures.jitter_ms / 1000.0);
            self.roster[route.seat].reception = Some(reception);
        }
        (talks && SenderReport::find(packets).is_some()).then_some(target)
    }

    pub(super) fn figures(&self, reception: Reception) -> model::Report {
        model::Report {
            loss_percent: f64::from(reception.fraction_lost()) * 100.0 / 256.0,
            packets_lost: reception.packets_lost(),
            jitter_ms: f64::from(reception.jitter()) * 1000.0 / f64::from(self.clock_rate(0)),
        }
    }
}

impl Participant {
    /// Where it takes a stream's RTCP. `media` is where it takes the RTP, and `floor` governs that.
    pub fn report_leg(&self, stream: u8, media: Leg, floor: &str) -> Option<Leg> {
        match self.line(stream).map_or(Reports::WithFloor, |line| line.terms.reports) {
            Reports::WithMedia => Some(media),
            Reports::WithFloor => self.floor_leg(floor),
            Reports::At(remote) => leg(floor_port(self.pair), remote),
        }
    }

    /// Writes its version of the talker's report to `out`, and returns the length.
    pub fn write_report(
        &mut self,
        bytes: &[u8],
        (stream, burst, private): (u8, u16, bool),
        out: &mut [u8],
    ) -> Option<usize> {
        let packets = Compound::parse(bytes).ok()?;
        let report = SenderReport::find(packets)?;
        match self.line_mut(stream).filter(|line| line.ssrc().is_some()) {
            Some(line) => {
                let len = line.translate(report, burst)?.encode(out).ok()?;
                line.seal(out, len)
            }
            // A source description names the talker.
            None if private => report.encode(out).ok(),
            None => report::copy_sender_reports(packets, out).ok(),
        }
    }
}
