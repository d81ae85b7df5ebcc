//! The log on the standard error: an event to a line, with named fields, as text or as JSON.

use std::fmt;

use chrono::{SecondsFormat, Utc};
use clap::{Args, ValueEnum};
use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

#[derive(Args, Clone, Copy, Default)]
pub struct Logging {
    /// How the log is written to the standard error
    #[arg(long, env = "DENDRO_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
    /// The least that is logged
    #[arg(long, env = "DENDRO_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: Least,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Least {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl Logging {
    pub fn start(self) {
        let level = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG][self.log_level as usize];
        // Libraries have much to say that is of no use to an operator.
        let filter =
            Targets::new().with_target("dendro", level).with_default(level.min(Level::WARN));
        let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level);
        match self.log_format {
            Format::Text => log.with_target(false).finish().with(filter).init(),
            Format::Json => log.event_format(Json).finish().with(filter).init(),
        }
    }
}

struct Json;

#[derive(Default)]
struct Fields(Map<String, Value>);

impl Fields {
    fn put(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.into(), value.into());
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.put(field.name(), format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.put(field.name(), value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.put(field.name(), value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.put(field.name(), value);
    }
}

impl<S, N> FormatEvent<S, N> for Json
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let mut fields = Fields::default();
        event.record(&mut fields);
        fields.put("time", Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true));
        fields.put("level", event.metadata().level().as_str());
        writeln!(out, "{}", Value::Object(fields.0))
    }
}
