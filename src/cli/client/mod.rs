//! `talkburst client`: a push-to-talk client for a terminal or a script.

mod arguments;
mod audio;
mod command;
mod connect;
mod keys;
mod output;
mod script;
mod signals;
mod station;

pub use arguments::Arguments;

use self::audio::{Library, Recordings};
use self::output::Output;
use self::script::Script;
use self::signals::Signals;
use self::station::Station;
use super::exit::Failure;

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Whatever can be wrong with the input is found before the session hears of us.
    let mut library = Library::new(arguments.audio.as_deref(), arguments.live)?;
    let script = Script::load(arguments, &mut library)?;
    let inputs = Vec::from_iter(library.paths().chain(arguments.script.as_deref()));
    let (whole, apart) = (arguments.record.as_deref(), arguments.record_talkers.as_deref());
    let recordings = Recordings::create(whole, apart, &inputs)?;
    let stdout_is_audio = recordings.whole.as_ref().is_some_and(|whole| whole.is_stdout());
    let output = Output::new(arguments.json, stdout_is_audio);

    let signals = Signals::catch()?;
    let plan = connect::Plan::new(arguments).map_err(Failure::other)?;
    script.iter().try_for_each(|script| script.check(plan.protocol))?;
    let connection = plan.connect().map_err(Failure::other)?;
    let mut station = Station::open(connection, library, recordings, output, signals)?;
    let outcome = if let Some(script) = script {
        script.run(&mut station)
    } else if let Some(terminal) = super::terminal::controlling() {
        keys::run(&mut station, terminal, arguments.implicit_request && arguments.audio.is_some())
    } else {
        listen(&mut station)
    };
    outcome.and(station.close())
}

fn listen(station: &mut Station) -> Result<(), Failure> {
    while station.signal().is_none() {
        station.step(None)?;
    }
    Ok(())
}
