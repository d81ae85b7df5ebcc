//! The flags that say how to read a file. Each settles something that is otherwise detected.

use dendro::shared::Zone;
use dendro_storage::DataType;
use dendro_tsfile::Reach;
use encoding_rs::Encoding;

use super::csv::Escape;
use super::times::{Repeated, TimeFormat};
use crate::client::moment;

#[derive(clap::Args)]
pub struct Options {
    /// The device of a file that names none, or the parent of those that it names without root. {} stands for the file's name
    #[arg(long, value_name = "PATH")]
    pub device: Option<String>,
    /// The column that names each row's device
    #[arg(long, value_name = "NAME")]
    pub device_column: Option<String>,
    /// The column of times. Give it twice for a date and a time of day
    #[arg(long, value_name = "NAME")]
    pub time_column: Vec<String>,
    /// dmy, mdy or ymd; s, ms, us or ns since 1970; excel; or a pattern such as '%d/%m/%Y %H:%M'
    #[arg(long, value_name = "FORMAT")]
    pub time_format: Option<TimeFormat>,
    /// The zone of times that have no offset [default: PGTZ, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = moment::zone, allow_hyphen_values = true)]
    pub time_zone: Option<Zone>,
    /// Which moment a local time means when clocks go back and show it twice
    #[arg(long, value_enum, value_name = "WHICH")]
    pub repeated_time: Option<Repeated>,
    /// The type of a column's new series, as in serial=TEXT
    #[arg(long = "type", value_name = "NAME=TYPE", value_parser = typed_column)]
    pub types: Vec<(String, DataType)>,
    /// Leave a column out
    #[arg(long, value_name = "NAME")]
    pub skip_column: Vec<String>,
    /// The encoding of text, such as utf-8, windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The character between fields, or tab
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK", value_parser = decimal)]
    pub decimal: Option<char>,
    /// How a quoted field holds a quote
    #[arg(long, value_enum, value_name = "STYLE")]
    pub escape: Option<Escape>,
    /// The line that names the columns, counted from 1
    #[arg(long, value_name = "LINE", conflicts_with = "columns")]
    pub header_line: Option<usize>,
    /// The names of the columns, for a file with no header
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The IoTDB that wrote the TsFiles, such as 0.12 or 0.13, where their deletions depend on it
    #[arg(long = "iotdb-version", value_name = "VERSION", value_parser = reach)]
    pub reach: Option<Reach>,
}

fn reach(version: &str) -> Result<Reach, &'static str> {
    let numbers: Result<Vec<u32>, _> = version.split('.').map(str::parse).collect();
    match numbers.as_deref() {
        Ok([0, 12, ..]) => Ok(Reach::Subtree),
        Ok([0, (13..), ..] | [(1..), ..]) => Ok(Reach::Matches),
        _ => Err("it takes 0.12, 0.13 or a later version"),
    }
}

fn typed_column(text: &str) -> Result<(String, DataType), &'static str> {
    let typed =
        text.rsplit_once('=').and_then(|(name, it)| Some((name.into(), DataType::from_name(it)?)));
    typed.ok_or("it takes a name, = and one of BOOLEAN, INT32, INT64, FLOAT, DOUBLE and TEXT")
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let label = match &*label.to_lowercase() {
        "cp932" => "shift_jis".into(),
        "cp936" => "gbk".into(),
        "cp949" => "euc-kr".into(),
        "cp950" => "big5".into(),
        "latin-1" => "latin1".into(),
        other => other.to_owned(),
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("no encoding has this name")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it takes tab, or one ASCII character other than a quote"),
    }
}

fn decimal(text: &str) -> Result<char, &'static str> {
    match text {
        "point" | "." => Ok('.'),
        "comma" | "," => Ok(','),
        _ => Err("it takes point or comma"),
    }
}
