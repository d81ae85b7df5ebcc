//! Session settings, and `SET`, `SHOW` and `RESET`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::DataType as ArrowType;
use dendro_dialect::Setting;
use dendro_storage::{DataType, Durability, Precision};

use super::reply::texts;
use super::{Reply, Session, Status};
use crate::access::ROOT;
use crate::calendar::{Calendar, Zone};
use crate::cluster::Distribution;
use crate::error::{Result, SqlState, excerpt, fail};
use crate::limits::Limits;

/// The most that a session's settings may take, each counted with its place in the map.
const MAX_BYTES: usize = 1 << 20;
const ENTRY_BYTES: usize = 64;

/// The version of PostgreSQL whose protocol and text forms Dendro follows.
const SERVER_VERSION: &str = concat!("15.0 (Dendro ", env!("CARGO_PKG_VERSION"), ")");

#[derive(Clone, Debug)]
pub struct Settings {
    pub calendar: Calendar,
    /// The type in which IoTDB's statements show times.
    pub time_type: ArrowType,
    pub pushdown: bool,
    pub distribution: Distribution,
    pub number_type: DataType,
    pub durability: Durability,
    pub statement_timeout: Option<Duration>,
    pub idle_transaction_timeout: Option<Duration>,
    pub extra_float_digits: i8,
    /// Whether warnings are sent to the client.
    pub warns: bool,
    pub read_only: bool,
    pub repeatable: bool,
    /// What `SHOW` gives, by the name that it gives.
    pub(super) shown: BTreeMap<String, String>,
}

/// Takes a value, and returns the form in which it is shown.
type Apply = fn(&mut Settings, &str) -> Option<String>;

struct Definition {
    name: &'static str,
    default: &'static str,
    /// How it is set and what it takes, unless it cannot be.
    change: Option<(Apply, &'static str)>,
}

const fn fixed(name: &'static str, default: &'static str) -> Definition {
    Definition { name, default, change: None }
}

const fn open(
    name: &'static str,
    default: &'static str,
    takes: &'static str,
    apply: Apply,
) -> Definition {
    Definition { name, default, change: Some((apply, takes)) }
}

const SWITCH: &str = "on or off";
const TIMEOUT: &str = "milliseconds or a time such as 30s, and 0 for none";

const DEFINITIONS: &[Definition] = &[
    open(
        "TimeZone",
        "UTC",
        "a name such as Europe/Berlin, or an offset such as +05:30",
        |it, value| {
            it.calendar.zone = Zone::parse(value)?;
            if it.time_type != ArrowType::Int64 {
                it.time_type = it.calendar.arrow();
            }
            Some(it.calendar.zone.to_string())
        },
    ),
    open("time_display_type", "timestamp", "timestamp or long", |it, value| {
        let long = one_of(value, &["long", "number"]).is_some();
        it.time_type = if long { ArrowType::Int64 } else { it.calendar.arrow() };
        if long { Some("long".into()) } else { one_of(value, &["timestamp", "iso8601", "default"]) }
    }),
    open("infer_number_type", "DOUBLE", "DOUBLE, FLOAT, INT64 or INT32", |it, value| {
        it.number_type = DataType::from_name(value).filter(|it| it.is_numeric())?;
        Some(it.number_type.name().into())
    }),
    open("dendro.pushdown", "on", SWITCH, |it, value| switch(&mut it.pushdown, value)),
    open("dendro.distribute", "auto", "auto, always, off or a number of points", |it, value| {
        let shown = value.to_lowercase();
        it.distribution = match &*shown {
            "auto" => Distribution::AUTO,
            "always" => Distribution::Always,
            "off" => Distribution::Off,
            points => Distribution::From(points.parse().ok()?),
        };
        Some(shown)
    }),
    open("synchronous_commit", "on", SWITCH, |it, value| {
        let mut synced = true;
        let shown = one_of(value, &["local", "remote_write", "remote_apply"])
            .or_else(|| switch(&mut synced, value));
        it.durability = if synced { Durability::Synced } else { Durability::Written };
        shown
    }),
    open("statement_timeout", "0", TIMEOUT, |it, value| timeout(&mut it.statement_timeout, value)),
    open("idle_in_transaction_session_timeout", "0", TIMEOUT, |it, value| {
        timeout(&mut it.idle_transaction_timeout, value)
    }),
    // No statement waits for another's lock, so any limit on that wait is kept.
    open("lock_timeout", "0", TIMEOUT, |_, value| timeout(&mut None, value)),
    open("extra_float_digits", "1", "a number from -15 to 3", |it, value| {
        it.extra_float_digits = value.parse().ok().filter(|digits| (-15..=3).contains(digits))?;
        Some(it.extra_float_digits.to_string())
    }),
    open(
        "client_min_messages",
        "notice",
        "a level such as notice, warning or error",
        |it, value| {
            it.warns = !value.eq_ignore_ascii_case("error");
            one_of(
                value,
                &[
                    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info",
                    "notice", "warning", "error",
                ],
            )
        },
    ),
    open("default_transaction_read_only", "off", SWITCH, |it, value| {
        switch(&mut it.read_only, value)
    }),
    open(
        "default_transaction_isolation",
        "read committed",
        "read committed or repeatable read",
        |it, value| {
            it.repeatable = value.eq_ignore_ascii_case("repeatable read");
            one_of(value, &["read uncommitted", "read committed", "repeatable read"])
        },
    ),
    // Nothing is compiled at run time either way. asyncpg turns it off around its catalog queries.
    open("jit", "off", SWITCH, |_, value| switch(&mut false, value)),
    open("application_name", "", "any text", |_, value| Some(excerpt(value))),
    open("search_path", "\"$user\", public", "any text", |_, value| Some(value.into())),
    // SQL_ASCII asks for no conversion, and is what psql sends under the C locale.
    open("client_encoding", "UTF8", "UTF8", |_, value| {
        match &*value.to_uppercase().replace(['-', '\''], "") {
            "UTF8" | "UNICODE" => Some("UTF8".into()),
            other => one_of(other, &["SQL_ASCII"]),
        }
    }),
    // The order of day and month is about dates that Dendro does not read.
    open("DateStyle", "ISO, MDY", "ISO", |_, value| {
        let mut parts =
            value.split(',').map(|part| one_of(part.trim(), &["ISO", "MDY", "DMY", "YMD"]));
        parts.all(|part| part.is_some()).then(|| "ISO, MDY".into())
    }),
    open("IntervalStyle", "postgres", "postgres", |_, value| one_of(value, &["postgres"])),
    open("bytea_output", "hex", "hex", |_, value| one_of(value, &["hex"])),
    open("standard_conforming_strings", "on", "on", |_, value| {
        switch(&mut true, value).filter(|it| it == "on")
    }),
    fixed("server_version", SERVER_VERSION),
    fixed("server_version_num", "150000"),
    fixed("server_encoding", "UTF8"),
    fixed("integer_datetimes", "on"),
    fixed("in_hot_standby", "off"),
    fixed("lc_collate", "C"),
    fixed("lc_ctype", "C"),
    fixed("max_connections", ""),
    fixed("max_identifier_length", "255"),
    fixed("max_index_keys", "32"),
    fixed("is_superuser", "off"),
    fixed("session_authorization", ""),
    fixed("time_precision", ""),
];

/// The settings of which the protocol tells the client each change.
const REPORTED: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

fn one_of(value: &str, choices: &[&str]) -> Option<String> {
    choices.iter().find(|choice| choice.eq_ignore_ascii_case(value)).map(|&choice| choice.into())
}

fn on_or_off(state: bool) -> &'static str {
    if state { "on" } else { "off" }
}

fn switch(state: &mut bool, value: &str) -> Option<String> {
    let off = || one_of(value, &["off", "false", "no", "0"]).map(|_| false);
    *state = one_of(value, &["on", "true", "yes", "1"]).map(|_| true).or_else(off)?;
    Some(on_or_off(*state).into())
}

fn timeout(state: &mut Option<Duration>, value: &str) -> Option<String> {
    const UNITS: [(&str, u32); 5] =
        [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1_000), ("ms", 1)];
    let digits = value.trim_end_matches(char::is_alphabetic);
    let unit = &value[digits.len()..];
    let (_, scale) =
        UNITS.iter().find(|(name, _)| *name == if unit.is_empty() { "ms" } else { unit })?;
    let millis = digits.trim().parse::<u32>().ok()?.checked_mul(*scale)?;
    *state = (millis > 0).then(|| Duration::from_millis(millis.into()));
    let (name, scale) = UNITS.iter().find(|(_, scale)| millis % scale == 0)?;
    Some(if millis == 0 { "0".into() } else { format!("{}{name}", millis / scale) })
}

/// A setting's definition, or nothing for a client's own: one with a dot, as in PostgreSQL.
fn definition(name: &str) -> Result<Option<&'static Definition>> {
    let name = if name.eq_ignore_ascii_case("time_zone") { "timezone" } else { name };
    match DEFINITIONS.iter().find(|it| it.name.eq_ignore_ascii_case(name)) {
        None if !name.contains('.') || name.starts_with("dendro.") => Err(unknown(name)),
        found => Ok(found),
    }
}

fn unknown(name: &str) -> crate::Error {
    SqlState::UndefinedObject.error(format!("unrecognized configuration parameter \"{name}\""))
}

impl Settings {
    pub fn new(user: &str, precision: Precision) -> Self {
        let calendar = Calendar { zone: Zone::UTC, precision };
        let own = [
            ("is_superuser", on_or_off(user == ROOT)),
            ("session_authorization", user),
            ("time_precision", precision.name()),
        ];
        let shown = DEFINITIONS.iter().map(|it| (it.name, it.default)).chain(own);
        Self {
            calendar,
            time_type: calendar.arrow(),
            pushdown: true,
            distribution: Distribution::AUTO,
            number_type: DataType::Double,
            durability: Durability::Synced,
            statement_timeout: None,
            idle_transaction_timeout: None,
            extra_float_digits: 1,
            warns: true,
            read_only: false,
            repeatable: false,
            shown: shown.map(|(name, value)| (name.into(), value.into())).collect(),
        }
    }

    /// Drivers that are given several hosts tell a replica from the writer by these.
    pub(super) fn stand_by(&mut self) {
        self.read_only = true;
        for name in ["in_hot_standby", "default_transaction_read_only"] {
            self.shown.insert(name.into(), on_or_off(true).into());
        }
    }

    /// Takes the server's limits as defaults.
    pub(super) fn adopt(&mut self, limits: &Limits) -> Result<()> {
        let millis = |time: Option<Duration>| {
            time.map_or(0, |it| it.as_millis().clamp(1, u32::MAX.into())).to_string()
        };
        self.shown.insert("max_connections".into(), limits.max_connections.to_string());
        self.apply("statement_timeout", &millis(limits.statement_timeout))?;
        self.apply("idle_in_transaction_session_timeout", &millis(limits.idle_transaction_timeout))
    }

    pub(super) fn bytes(&self) -> usize {
        self.shown.iter().map(|(name, value)| ENTRY_BYTES + name.len() + value.len()).sum()
    }

    /// After an error the settings are to be dropped.
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<()> {
        self.apply(name, value)?;
        if self.bytes() > MAX_BYTES {
            fail!(LimitExceeded, "the settings of a session can take {} MiB", MAX_BYTES >> 20);
        }
        Ok(())
    }

    fn apply(&mut self, name: &str, value: &str) -> Result<()> {
        let Some(Definition { name, change, .. }) = definition(name)? else {
            self.shown.insert(name.to_lowercase(), value.into());
            return Ok(());
        };
        let Some((apply, takes)) = change else {
            fail!(FixedSetting, "parameter \"{name}\" cannot be changed")
        };
        let shown = apply(self, value.trim()).ok_or_else(|| {
            SqlState::InvalidParameterValue
                .error(format!("invalid value for parameter \"{name}\": \"{}\"", excerpt(value)))
                .with_hint(format!("It takes {takes}."))
        })?;
        self.shown.insert((*name).into(), shown);
        Ok(())
    }

    /// A setting's own spelling, and its value.
    pub fn get(&self, name: &str) -> Result<(&str, &str)> {
        let found = self.shown.get_key_value(definition(name)?.map_or(name, |it| it.name));
        found.map(|(name, value)| (&**name, &**value)).ok_or_else(|| unknown(name))
    }

    pub fn reported(&self) -> impl Iterator<Item = (&'static str, &str)> {
        REPORTED.into_iter().map(|name| (name, self.shown[name].as_str()))
    }
}

impl Session {
    pub(super) fn setting(&mut self, statement: &Setting) -> Result<Reply> {
        match statement {
            Setting::Set { name, value } => {
                self.set(name, value.as_deref(), false).and(Reply::done("SET"))
            }
            Setting::SetLocal { name, value } => {
                if self.status() == Status::Implicit {
                    let message = "outside a transaction block, SET LOCAL ends with this query";
                    self.notices.push(SqlState::NoActiveTransaction.error(message));
                }
                self.set(name, value.as_deref(), true).and(Reply::done("SET"))
            }
            Setting::Reset { name } => self.set(name, None, false).and(Reply::done("RESET")),
            Setting::ResetAll => {
                self.reset_all();
                Reply::done("RESET")
            }
            Setting::Show { name } => {
                let (name, value) = match name.as_str() {
                    "transaction_read_only" => (&**name, on_or_off(self.is_read_only())),
                    "transaction_isolation" if self.is_repeatable() => (&**name, "repeatable read"),
                    "transaction_isolation" => (&**name, "read committed"),
                    _ => self.settings.get(name)?,
                };
                Reply::listing([(name, texts([value]))])
            }
            Setting::ShowAll => {
                let shown = &self.settings.shown;
                Reply::listing([("name", texts(shown.keys())), ("setting", texts(shown.values()))])
            }
        }
    }

    pub(super) fn reset_all(&mut self) {
        (self.settings, self.transaction.lasting_settings) = (self.initial_settings.clone(), None);
    }

    /// With no value, the setting goes back to what it was at login. A `local` one ends with the transaction.
    pub(super) fn set(&mut self, name: &str, value: Option<&str>, local: bool) -> Result<()> {
        let initial = || self.initial_settings.get(name).map_or("", |(_, value)| value);
        let value = value.unwrap_or_else(initial);
        let mut changed = Settings::clone(&self.settings);
        changed.set(name, value)?;
        let before = std::mem::replace(&mut self.settings, Arc::new(changed));
        match &mut self.transaction.lasting_settings {
            lasting if local => _ = lasting.get_or_insert(before),
            Some(lasting) => Arc::make_mut(lasting).set(name, value)?,
            None => {}
        }
        Ok(())
    }
}
