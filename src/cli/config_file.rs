//! `--config`: a TOML file whose keys are the flags of `dendro serve`.
//!
//! Each key becomes a flag, unless the command line or a variable gives that. So the file has every
//! setting, with the same checks.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, Command, Parser};
use toml::{Table, Value};

/// Parses the command line and the file that it names. It ends the process if either is wrong.
pub fn parse<Cli: Parser>() -> Cli {
    let (mut words, command) = (Vec::from_iter(std::env::args_os()), Cli::command());
    let first = command.clone().ignore_errors(true).try_get_matches_from(&words);
    let Some((name, given)) = first.as_ref().ok().and_then(|it| it.subcommand()) else {
        return Cli::parse();
    };
    let Ok(Some(path)) = given.try_get_one::<PathBuf>("config") else { return Cli::parse() };
    let is_wanted = |flag: &Arg| {
        let own = command.find_subcommand(name).into_iter().flat_map(Command::get_arguments);
        own.into_iter().any(|it| it.get_id() == flag.get_id())
            && given
                .value_source(flag.get_id().as_str())
                .is_none_or(|it| it == ValueSource::DefaultValue)
    };
    let serve = command.find_subcommand("serve").expect("there is such a command");
    let flags = flags_in(path, serve, is_wanted).unwrap_or_else(|reason| {
        eprintln!("dendro: {}: {reason}", path.display());
        std::process::exit(2)
    });
    words.extend(flags.iter().map(OsString::from));
    Cli::try_parse_from(words).unwrap_or_else(|error| {
        if error.use_stderr() && !flags.is_empty() {
            eprintln!("dendro: {} gives {}", path.display(), flags.join(" "));
        }
        error.exit()
    })
}

fn flags_in(
    path: &Path,
    serve: &Command,
    is_wanted: impl Fn(&Arg) -> bool,
) -> Result<Vec<String>, String> {
    let text = std::fs::read_to_string(path).map_err(|error| error.to_string())?;
    let table: Table = text.parse().map_err(|error: toml::de::Error| error.to_string())?;
    let mut flags = Vec::new();
    for (key, value) in table {
        let long = key.replace('_', "-");
        let flag =
            serve.get_arguments().find(|it| it.get_long() == Some(&long) && long != "config");
        let flag = flag.ok_or(format!("{key} is no setting; `dendro serve --help` lists them"))?;
        let values = if let Value::Array(values) = value { values } else { vec![value] };
        for value in values.into_iter().filter(|_| is_wanted(flag)) {
            match (value, flag.get_action().takes_values()) {
                (Value::Boolean(is_on), false) => flags.extend(is_on.then(|| format!("--{long}"))),
                (_, false) => return Err(format!("{key} is true or false")),
                (Value::String(text), true) => flags.push(format!("--{long}={text}")),
                (Value::Integer(number), true) => flags.push(format!("--{long}={number}")),
                _ => return Err(format!("{key} takes text in quotes, or a whole number")),
            }
        }
    }
    Ok(flags)
}
