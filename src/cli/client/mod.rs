//! `talkburst client`: a push-to-talk client for a terminal or a script.

mod arguments;
mod audio;
mod command;
mod connect;
mod exit;
mod keys;
mod output;
mod script;
mod signals;
mod station;

pub use arguments::Arguments;
pub use exit::Failure;

use self::audio::{Library, Recorder};
use self::output::Output;
use self::script::Script;
use self::signals::Signals;
use self::station::Station;

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Whatever can be wrong with the input is found before the session hears of us.
    let mut library = Library::new(arguments.audio.as_deref(), arguments.live)?;
    let script = Script::load(arguments, &mut library)?;
    let record = arguments.record.as_deref();
    let inputs = library.paths().chain(arguments.script.as_deref());
    let recorder = record.map(|path| Recorder::create(path, inputs)).transpose()?;
    let output = Output::new(arguments.json, recorder.as_ref().is_some_and(Recorder::is_stdout));

    let signals = Signals::catch()?;
    let connection = connect::connect(arguments).map_err(Failure::other)?;
    let mut station = Station::open(connection, library, recorder, output, signals)?;
    let outcome = if let Some(script) = script {
        script.run(&mut station)
    } else if let Some(terminal) = keys::terminal() {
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
