//! `COPY .. FROM STDIN`: takes the client's bytes as they come, and gives each device's rows when asked.

mod binary;
mod blocks;

use std::collections::BTreeMap;
use std::sync::Arc;

use dendro_dialect::{CopyFrom, CopyTarget};
use dendro_storage::{DataType, DeviceRows, Path, Pattern, Schema, Step, Timestamp};

pub use self::binary::BINARY_HEADER;
use self::binary::Binary;
use super::records::{Record, Records};
use super::{Destination, Devices, Format, RowsBuilder, Syntax};
use crate::access::Scope;
use crate::calendar::Calendar;
use crate::constant::Constant;
use crate::error::{Error, Result, SqlState, fail};

/// The longest record, so that a quote which is never closed cannot take all memory.
const MAX_RECORD_BYTES: usize = 64 << 20;

pub struct Loader {
    decoder: Decoder,
    /// The input that has not been read: less than a record.
    rest: Vec<u8>,
    /// The length of `rest` at which it is worth another try.
    retry_at: usize,
    /// The bytes of input since rows were last taken, and the count of rows before them.
    held: (usize, usize),
    rows: RowReader,
}

enum Decoder {
    Lines(Syntax),
    Binary(Binary),
    /// With the blocks that have come.
    Blocks(Vec<DeviceRows>),
}

struct RowReader {
    target: Path,
    is_table: bool,
    schema: Arc<Schema>,
    scope: Scope,
    calendar: Calendar,
    number_type: DataType,
    /// Unknown until the header has come, if the statement lists no columns.
    columns: Option<Columns>,
    expects_header: bool,
    has_ended: bool,
    line: usize,
    count: usize,
    devices: Devices,
    /// Rows usually come in order of time, so the last time's text is often the next one's.
    last_time: (String, Timestamp),
    /// Room for a row's values.
    decimals: Vec<f64>,
}

struct Columns {
    names: Vec<String>,
    time: usize,
    device: Option<usize>,
    /// The field of each measurement.
    values: Vec<usize>,
    destination: Destination,
}

impl Columns {
    #[cold]
    fn missing(&self, field: usize) -> Error {
        SqlState::NotNullViolation.error(format!("{} cannot be NULL", self.names[field]))
    }
}

impl Loader {
    /// `shows_integer_times` is the session's setting, which binary data for a device follows.
    pub fn new(
        copy: &CopyFrom,
        schema: Arc<Schema>,
        scope: Scope,
        calendar: Calendar,
        number_type: DataType,
        shows_integer_times: bool,
    ) -> Result<Self> {
        let format = Format::new(&copy.options)?;
        let (CopyTarget::Device(target) | CopyTarget::Table(target)) = &copy.target;
        let mut rows = RowReader {
            target: Path::new(&target.nodes),
            is_table: matches!(copy.target, CopyTarget::Table(_)),
            schema,
            scope,
            calendar,
            number_type,
            columns: None,
            expects_header: copy.options.header,
            has_ended: false,
            line: 1,
            count: 0,
            devices: Devices::default(),
            last_time: ("0".into(), 0),
            decimals: Vec::new(),
        };
        if rows.is_table
            && rows.schema.group_of(&rows.target).is_some_and(|it| it.path != rows.target)
        {
            fail!(UndefinedTable, "{} is not a storage group, so it has no table", rows.target);
        }
        if matches!(format, Format::Blocks) {
            if rows.is_table || !copy.columns.is_empty() {
                fail!(SyntaxError, "COPY of blocks takes a path under root, and no columns");
            }
        } else if !copy.columns.is_empty() {
            rows.set_columns(copy.columns.clone())?;
        } else if !copy.options.header {
            rows.set_columns(rows.existing_columns())?;
        }
        let decoder = match format {
            Format::Lines { syntax, .. } => Decoder::Lines(syntax),
            Format::Binary => {
                Decoder::Binary(Binary::new(&rows, shows_integer_times && !rows.is_table)?)
            }
            Format::Blocks => Decoder::Blocks(Vec::new()),
            Format::Arrow => fail!(FeatureNotSupported, "FORMAT arrow is for COPY TO"),
        };
        Ok(Self { decoder, rest: Vec::new(), retry_at: 0, held: (0, 0), rows })
    }

    pub fn is_binary(&self) -> bool {
        !matches!(self.decoder, Decoder::Lines(_))
    }

    /// The number of columns, where it is known before the data.
    pub fn width(&self) -> usize {
        self.rows.width()
    }

    /// The storage group that the rows must go to, for a `COPY` into a table.
    pub fn table(&self) -> Option<&Path> {
        self.rows.is_table.then_some(&self.rows.target)
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        self.rest.extend_from_slice(bytes);
        self.held.0 += bytes.len();
        if self.rest.len() >= self.retry_at {
            self.read(false)?;
            self.retry_at = self.rest.len() * 2;
        }
        Ok(())
    }

    /// The rows that have not been taken, and how many there were in all.
    pub fn finish(mut self) -> Result<(Vec<DeviceRows>, usize)> {
        self.read(true)?;
        Ok((self.take(), self.rows.count))
    }

    /// An upper estimate of the memory that [`take`](Self::take) would free.
    pub fn bytes(&self) -> usize {
        let (input, rows) = (self.held.0, self.rows.count - self.held.1);
        let (width, devices) = (self.width(), self.rows.devices.rows.len());
        let device = size_of::<RowsBuilder>() + width * size_of::<Option<dendro_storage::Column>>();
        input + rows * width.max(1) * size_of::<f64>() + devices * device
    }

    /// Each device's rows, of those that have been read. [`resume`](Self::resume) comes before more input.
    pub fn take(&mut self) -> Vec<DeviceRows> {
        self.held = (0, self.rows.count);
        match (&mut self.decoder, &self.rows.columns) {
            (Decoder::Blocks(taken), _) => std::mem::take(taken),
            (_, Some(columns)) => self.rows.devices.take(&columns.destination),
            (_, None) => Vec::new(),
        }
    }

    /// `schema` has the series of the rows that were taken, whose types further rows must keep to.
    pub fn resume(&mut self, schema: Arc<Schema>) -> Result<()> {
        self.rows.schema = schema;
        self.rows.columns.take().map_or(Ok(()), |columns| self.rows.set_columns(columns.names))
    }

    fn read(&mut self, is_last: bool) -> Result<()> {
        let used = match &mut self.decoder {
            Decoder::Lines(syntax) => self.rows.read_lines(syntax, &self.rest, is_last)?,
            Decoder::Binary(binary) => binary.read(&self.rest, is_last, &mut self.rows)?,
            Decoder::Blocks(taken) => blocks::read(&self.rest, is_last, &mut self.rows, taken)?,
        };
        self.rest.drain(..used);
        if self.rest.len() > MAX_RECORD_BYTES {
            let message = format!("a row is longer than {} MiB", MAX_RECORD_BYTES >> 20);
            return Err(self.rows.locate(SqlState::LimitExceeded.error(message), None));
        }
        Ok(())
    }
}

impl RowReader {
    fn width(&self) -> usize {
        self.columns.as_ref().map_or(0, |columns| columns.names.len())
    }

    /// Takes the whole records at the start of the input. Returns how many bytes those are.
    fn read_lines(&mut self, syntax: &Syntax, input: &[u8], is_last: bool) -> Result<usize> {
        const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
        let rest = input.strip_prefix(BYTE_ORDER_MARK).filter(|_| self.line == 1).unwrap_or(input);
        // A carriage return at the very end may be half of a line end.
        let settled = rest.strip_suffix(b"\r").unwrap_or(rest);
        let whole_lines = |bytes| memchr::memrchr2(b'\n', b'\r', bytes).map_or(0, |end| end + 1);
        let lines = &rest[..if is_last { rest.len() } else { whole_lines(settled) }];
        let (text, is_valid) = match str::from_utf8(lines) {
            Ok(text) => (text, true),
            Err(error) => {
                let valid = &lines[..whole_lines(&lines[..error.valid_up_to()])];
                (str::from_utf8(valid).expect("the error lies further on"), false)
            }
        };

        let mut records = Records::new(syntax, text, is_last && is_valid);
        while !self.has_ended
            && let Some(record) = records.next().map_err(|error| self.locate(error, None))?
        {
            self.take(&record)?;
            self.line += record.lines;
        }
        if self.has_ended {
            Ok(input.len())
        } else if is_valid && records.offset == 0 {
            // The byte order mark stays until a line goes, or a second one would pass for it.
            Ok(0)
        } else if is_valid {
            Ok(input.len() - rest.len() + records.offset)
        } else {
            Err(self
                .locate(SqlState::CharacterNotInRepertoire.error("the data is not UTF-8"), None))
        }
    }

    /// The measurements of the device or the table, each with the type that holds all its series.
    fn existing_types(&self) -> BTreeMap<String, DataType> {
        let step = if self.is_table { Step::Levels } else { Step::Glob("*".into()) };
        let (pattern, mut types) = (Pattern::from(&self.target).join(&[step]), BTreeMap::new());
        for found in self.scope.visible_series(&self.schema, &pattern) {
            let own = found.series.data_type();
            let common = types.entry(found.series.name().to_owned()).or_insert(own);
            *common = common.common(own).unwrap_or(DataType::Text);
        }
        types
    }

    /// The columns of a `COPY` that names none.
    fn existing_columns(&self) -> Vec<String> {
        let keys = ["time", "device"].into_iter().take(1 + usize::from(self.is_table));
        keys.map(String::from).chain(self.existing_types().into_keys()).collect()
    }

    /// A header may give a measurement as its series' path, as `COPY device TO` does.
    fn column_name(&self, heading: &str) -> String {
        let own = heading.parse::<dendro_dialect::Path>().ok().and_then(|mut path| {
            path.nodes.pop().filter(|_| !self.is_table && Path::new(&path.nodes) == self.target)
        });
        own.unwrap_or_else(|| heading.to_owned())
    }

    fn set_columns(&mut self, names: Vec<String>) -> Result<()> {
        let find = |words: &[&str]| {
            names.iter().position(|name| words.iter().any(|word| word.eq_ignore_ascii_case(name)))
        };
        let Some(time) = find(&["time", "timestamp"]) else {
            fail!(UndefinedColumn, "COPY needs a column named time");
        };
        let device = find(&["device"]).filter(|_| self.is_table);
        if self.is_table && device.is_none() {
            fail!(UndefinedColumn, "COPY into a table needs a column named device");
        }
        let values: Vec<_> =
            (0..names.len()).filter(|&it| it != time && Some(it) != device).collect();
        if values.is_empty() {
            return Err(SqlState::UndefinedColumn
                .error(format!("COPY into {} names no measurement", self.target))
                .with_hint(
                    "List the columns, as in COPY root.plant.pump1 (time, pressure) FROM STDIN.",
                ));
        }
        let measurements = values.iter().map(|&field| names[field].as_str());
        let destination = Destination::new(
            self.schema.clone(),
            self.scope.clone(),
            measurements,
            self.number_type,
        )?;
        if device.is_none() {
            self.devices.rows.push(RowsBuilder::new(self.target.clone(), &destination, 0));
        }
        self.decimals.resize(values.len(), 0.0);
        self.columns = Some(Columns { names, time, device, values, destination });
        Ok(())
    }

    #[cold]
    fn locate(&self, error: Error, field: Option<usize>) -> Error {
        let name = field.zip(self.columns.as_ref()).map(|(field, columns)| &columns.names[field]);
        let place = format!(
            "line {}{}",
            self.line,
            name.map_or(String::new(), |it| format!(", column {it}"))
        );
        error.with_context(format!("COPY {}, {place}", self.target)).at(place)
    }

    fn take(&mut self, record: &Record) -> Result<()> {
        self.has_ended = record.is_end_marker;
        if self.has_ended || record.len() == 0 {
            return Ok(());
        }
        if !std::mem::take(&mut self.expects_header) {
            return self.take_row(record).map_err(|(error, field)| self.locate(error, field));
        }
        if self.columns.is_none() {
            let name = |field| self.column_name(record.get(field).unwrap_or_default().trim());
            let names = (0..record.len()).map(name).collect();
            self.set_columns(names).map_err(|error| self.locate(error, None))?;
        }
        Ok(())
    }

    /// An error comes with the field that is at fault.
    fn take_row(&mut self, record: &Record) -> Result<(), (Error, Option<usize>)> {
        let columns = self.columns.as_ref().expect("the header has been read");
        let (width, given) = (columns.names.len(), record.len());
        if given != width {
            let message = format!("the row has {given} fields, but there are {width} columns");
            return Err((
                SqlState::BadCopyFileFormat.error(message),
                (given < width).then_some(given),
            ));
        }
        let required =
            |field: usize| record.get(field).ok_or_else(|| (columns.missing(field), Some(field)));

        let time = required(columns.time)?;
        if time != self.last_time.0 {
            self.last_time.1 =
                self.calendar.parse(time).map_err(|error| (error, Some(columns.time)))?;
            time.clone_into(&mut self.last_time.0);
        }
        let mut device = 0;
        if let Some(field) = columns.device {
            let found = self.devices.find(required(field)?, &self.target, &columns.destination);
            device = found.map_err(|error| (error, Some(field)))?;
        }
        let rows = &mut self.devices.rows[device];
        if rows.has_only_doubles() && record.decimals(&columns.values, &mut self.decimals) {
            rows.push_doubles(self.last_time.1, &self.decimals);
            self.count += 1;
            return Ok(());
        }
        rows.start_row(self.last_time.1);
        for (column, &field) in columns.values.iter().enumerate() {
            if let Some(text) = record.get(field) {
                rows.push(column, Constant::Untyped(text), &columns.destination)
                    .map_err(|it| (it, Some(field)))?;
            }
        }
        self.count += 1;
        Ok(())
    }
}
