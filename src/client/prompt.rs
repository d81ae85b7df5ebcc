//! The prompt: lines are collected until a `;` ends them, and kept in `~/.dendro_history`.

use std::borrow::Cow;

use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::DefaultHistory;
use rustyline::{ColorMode, Config, DefaultEditor, Editor};

use super::{Result, Shell};

const HELP: &str = "End a statement with ;  Ctrl-C cancels it, and \\q or Ctrl-D leaves.
To look around: SHOW STORAGE GROUP;  SHOW DEVICES;  SHOW TIMESERIES;  SELECT LAST ** FROM root;";

pub async fn converse(shell: &Shell) -> Result<(), String> {
    let mut editor = DefaultEditor::new().map_err(|error| error.to_string())?;
    // A history that cannot be read or written is no reason to stop.
    let history = std::env::home_dir().map(|home| home.join(".dendro_history"));
    history.iter().for_each(|file| _ = editor.load_history(file));
    println!("{HELP}");
    let mut text = String::new();
    while !shell.client.is_closed() {
        let line = match editor.readline(if text.is_empty() { "dendro> " } else { "     -> " }) {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => {
                text.clear();
                continue;
            }
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.to_string()),
        };
        match line.trim().trim_end_matches(';') {
            "\\q" | "quit" | "exit" if text.is_empty() => return Ok(()),
            word if text.is_empty() && (word == "help" || word.starts_with('\\')) => {
                println!("{HELP}")
            }
            _ => text += &format!("{line}\n"),
        }
        if dendro_dialect::split(&text).1 {
            continue;
        }
        let text = std::mem::take(&mut text);
        if !may_hold_password(&text) {
            _ = editor.add_history_entry(text.trim());
            history.iter().for_each(|file| _ = editor.append_history(file));
        }
        if let Err(error) = shell.script(&text).await {
            eprintln!("error: {error}");
        }
    }
    Err("the server has closed the connection".into())
}

/// By its words and not its syntax tree, since a mistyped statement has a password all the same.
fn may_hold_password(text: &str) -> bool {
    let text = text.to_uppercase();
    text.contains("PASSWORD") || (text.contains("CREATE") && text.contains("USER"))
}

/// Shows stars for what is typed.
struct Mask;

impl Highlighter for Mask {
    fn highlight<'a>(&self, line: &'a str, _: usize) -> Cow<'a, str> {
        "*".repeat(unicode_width::UnicodeWidthStr::width(line)).into()
    }

    fn highlight_char(&self, _: &str, _: usize, _: CmdKind) -> bool {
        true
    }
}

impl rustyline::Helper for Mask {}

impl rustyline::validate::Validator for Mask {}

impl rustyline::hint::Hinter for Mask {
    type Hint = String;
}

impl rustyline::completion::Completer for Mask {
    type Candidate = String;
}

pub fn read_secret(prompt: &str) -> Result<String> {
    let config =
        Config::builder().color_mode(ColorMode::Forced).behavior(rustyline::Behavior::PreferTerm);
    let mut editor = Editor::<Mask, DefaultHistory>::with_config(config.build())?;
    editor.set_helper(Some(Mask));
    Ok(editor.readline(prompt)?)
}
