//! What each column of a CSV or Parquet file is for: the time, the device, or a measurement.

use dendro::shared::Zone;
use dendro_dialect::{MAX_NAME_BYTES, MAX_PATH_DEPTH};
use dendro_storage::{DataType, Path};

use super::dates::offset_in;
use super::fault::quoted;
use super::options::Options;
use super::times::Look;
use crate::client::Result;

const TIME_NAMES: [&str; 6] = ["time", "timestamp", "datetime", "时间", "时间戳", "日期时间"];
const TIME_WORDS: &str = "timestamp datetime date stamp epoch unix unixtime ts t dt at utc day \
    zeitstempel datum fecha dato tarih дата";
/// These may name a time of day too.
const CLOCK_WORDS: &str = "time hour clock zeit uhrzeit heure hora horario horário ora tijd tid czas \
    godzina saat время";
/// Of scripts that put no space between words.
const TIME_PARTS: [&str; 8] = ["时间", "日期", "時間", "時刻", "日付", "日時", "시간", "날짜"];
const DEVICE_NAMES: [&str; 4] = ["device", "deviceid", "devicename", "设备"];

pub struct Measurement {
    pub field: usize,
    /// None if the device column names it.
    pub device: Option<Path>,
    pub name: String,
    /// The type that the header or a flag gives.
    pub declared: Option<DataType>,
}

pub struct Columns {
    pub names: Vec<String>,
    pub time: usize,
    /// The time of day, where it has a column of its own.
    pub clock: Option<usize>,
    /// The zone that the time's heading gives, unless a flag does.
    pub zone: Option<Zone>,
    pub device: Option<usize>,
    /// What `--device` gives.
    pub parent: Option<Path>,
    pub measurements: Vec<Measurement>,
    /// Whether the header has types, as only an export's does.
    pub is_typed: bool,
    /// Whether it is laid out as IoTDB's export is.
    pub is_export: bool,
    pub warnings: Vec<String>,
}

/// The words of a name, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for next in name.chars() {
        spaced.extend((last.is_lowercase() && next.is_uppercase()).then_some(' '));
        spaced.extend(next.to_lowercase());
        last = next;
    }
    spaced
        .split(|it: char| !it.is_alphanumeric())
        .filter(|it| !it.is_empty())
        .map(Into::into)
        .collect()
}

fn has_any(words: &[String], list: &str) -> bool {
    list.split(' ').any(|listed| words.iter().any(|word| word == listed))
}

pub fn may_name_clock(name: &str) -> bool {
    has_any(&words(name), CLOCK_WORDS)
}

/// 2 for a name that can only be the time column's, and 1 for one that may be.
pub fn time_rank(name: &str) -> u8 {
    let words = words(name);
    let has_hint = has_any(&words, TIME_WORDS)
        || has_any(&words, CLOCK_WORDS)
        || TIME_PARTS.iter().any(|part| name.contains(part));
    if TIME_NAMES.contains(&&*words.concat()) { 2 } else { has_hint.into() }
}

/// Takes the type off a heading such as `rpm(INT32)`.
fn split_type(heading: &str) -> (&str, Option<DataType>) {
    let typed =
        heading.strip_suffix(')').and_then(|it| it.rsplit_once('(')).and_then(|(name, word)| {
            let data_type =
                DataType::from_name(word).or((word == "STRING").then_some(DataType::Text));
            Some((name.trim_end(), data_type?))
        });
    typed.map_or((heading, None), |(name, data_type)| (name, Some(data_type)))
}

fn is_reserved(name: &str) -> bool {
    name.eq_ignore_ascii_case("time") || name.eq_ignore_ascii_case("timestamp")
}

/// Refuses what the server would, but sooner and with a place.
pub fn check_names<'a>(names: impl IntoIterator<Item = &'a String>) -> Result<(), String> {
    for (depth, name) in names.into_iter().enumerate() {
        let problem = match &**name {
            "" => "it is empty",
            _ if is_reserved(name) => "it is reserved",
            _ if name.contains('\0') => "it has a zero byte, or is not in the file's --encoding",
            _ if name.len() > MAX_NAME_BYTES => "it is too long",
            _ if depth >= MAX_PATH_DEPTH => "its path is too deep",
            _ => continue,
        };
        return Err(format!("{} cannot be a name, since {problem}", quoted(name)));
    }
    Ok(())
}

/// The names in a path that starts with `root`, quoted as Dendro or IoTDB does or not at all.
pub fn rooted(text: &str) -> Option<Vec<String>> {
    let exact = text.parse::<dendro_dialect::Path>().ok().map(|path| path.nodes);
    let loose = || text.strip_prefix("root.").map(dendro_tsfile::split_path);
    exact.or_else(loose).filter(|nodes| !nodes.is_empty())
}

/// The device that `--device` gives a file.
pub fn given_device(options: &Options, stem: &str) -> Result<Option<Path>> {
    let Some(text) = &options.device else { return Ok(None) };
    let Some(nodes) = rooted(text).filter(|_| !text.contains('*') || text.contains('`')) else {
        return Err(format!(
            "--device takes a path such as root.plant.pump1, not {}",
            quoted(text)
        )
        .into());
    };
    let nodes: Vec<_> = nodes.iter().map(|node| node.replace("{}", stem)).collect();
    check_names(&nodes)?;
    Ok(Some(Path::new(nodes)))
}

/// The field that a flag names, in any letter case if need be.
fn find(names: &[String], wanted: &str) -> Option<usize> {
    let exact = names.iter().position(|name| name == wanted || split_type(name).0 == wanted);
    exact.or_else(|| names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase()))
}

fn require(names: &[String], wanted: &str, flag: &str) -> Result<usize, String> {
    find(names, wanted).ok_or_else(|| {
        let known: Vec<_> = names.iter().take(20).map(|it| quoted(it)).collect();
        format!("{flag} names {}, but the columns are {}", quoted(wanted), known.join(", "))
    })
}

/// The field of the time, and that of the time of day if it is apart.
fn find_time(
    names: &[String],
    looks: &[Look],
    free: &[usize],
) -> Result<(usize, Option<usize>), String> {
    let score = |field: usize| match (looks[field], time_rank(&names[field])) {
        _ if split_type(&names[field]).1.is_some() => 0,
        (Look::Moment | Look::Day, 2) => 9,
        (Look::Epoch, 2) => 8,
        (Look::Moment, 1) => 7,
        (Look::Day | Look::Epoch, 1) => 6,
        (Look::Moment | Look::Day, _) => 5,
        (_, 2) => 4,
        (Look::Epoch, _) => 3,
        (Look::Number, 1) => 2,
        (_, rank) => rank,
    };
    let Some(best) = free.iter().map(|&it| score(it)).max().filter(|&best| best > 0) else {
        return Err(
            "no column holds times: name one with --time-column, and give its --time-format".into(),
        );
    };
    let tied: Vec<_> = free.iter().copied().filter(|&it| score(it) == best).collect();
    let [time] = tied[..] else {
        let (first, second) = (quoted(&names[tied[0]]), quoted(&names[tied[1]]));
        return Err(format!(
            "both {first} and {second} could be the time: choose with --time-column"
        ));
    };
    let clocks =
        free.iter().copied().filter(|&it| looks[it] == Look::Clock && looks[time] == Look::Day);
    let rank = |field: &usize| time_rank(&names[*field]);
    let best = clocks.clone().map(|it| rank(&it)).max();
    match clocks.filter(|it| Some(rank(it)) == best).collect::<Vec<_>>()[..] {
        [] => Ok((time, None)),
        [clock] if rank(&clock) > 0 => Ok((time, Some(clock))),
        [clock, ..] => {
            let (date, clock) = (quoted(&names[time]), quoted(&names[clock]));
            Err(format!(
                "{clock} could be the time of day: give --time-column {date}, and if it is, \
                 --time-column {clock} too"
            ))
        }
    }
}

impl Columns {
    /// `looks` tells what each column's first values look like. A column with no name is no measurement.
    pub fn new(names: Vec<String>, looks: &[Look], stem: &str, options: &Options) -> Result<Self> {
        let mut free: Vec<usize> = (0..names.len()).collect();
        for skipped in &options.skip_column {
            let field = require(&names, skipped, "--skip-column")?;
            free.retain(|&it| it != field);
        }
        let given = |name: &String| require(&names, name, "--time-column");
        let (time, clock) = match &options.time_column[..] {
            [] => find_time(&names, looks, &free)?,
            [time] => (given(time)?, None),
            [date, clock] => (given(date)?, Some(given(clock)?)),
            _ => return Err("--time-column can be given twice at most".into()),
        };
        let mut warnings = Vec::new();
        if options.time_column.is_empty()
            && looks[time] == Look::Epoch
            && time_rank(&names[time]) == 0
        {
            let name = quoted(&names[time]);
            warnings
                .push(format!("{name} was taken for the time; --time-column names another column"));
        }
        let offset = clock.into_iter().chain([time]).find_map(|field| offset_in(&names[field]));
        let zone = offset.filter(|_| options.time_zone.is_none()).map(Zone::Fixed);
        if let Some(zone) = zone.filter(|_| offset != Some(0)) {
            warnings.push(format!(
                "the header puts local times at {zone}; --time-zone names another zone"
            ));
        }
        free.retain(|&it| it != time && Some(it) != clock && !names[it].is_empty());
        let named = |field: &usize| DEVICE_NAMES.contains(&&*words(&names[*field]).concat());
        let device = match &options.device_column {
            Some(name) => Some(require(&names, name, "--device-column")?),
            None => free.iter().copied().find(named),
        };
        free.retain(|&it| Some(it) != device);
        let flagged =
            options.types.iter().map(|(name, it)| Ok((require(&names, name, "--type")?, *it)));
        let flagged = flagged.collect::<Result<Vec<_>>>()?;

        let parent = given_device(options, stem)?;
        let (mut measurements, mut is_typed, mut has_paths) = (Vec::new(), false, false);
        for field in free {
            let (heading, declared) = split_type(&names[field]);
            let path = rooted(heading).filter(|nodes| nodes.len() > 1);
            (is_typed, has_paths) = (is_typed || declared.is_some(), has_paths || path.is_some());
            let backquoted = || {
                rooted(&format!("root.{heading}"))
                    .filter(|it| it.len() == 1 && heading.starts_with('`'))
            };
            let mut nodes = path.or_else(backquoted).unwrap_or_else(|| vec![heading.into()]);
            // The same moment often comes both as a date and as a number.
            if is_reserved(heading) && looks[field] >= Look::Epoch {
                nodes = vec![format!("{heading}_")];
                warnings.push(format!("{heading} cannot be a name, so its series is {heading}_"));
            }
            check_names(&nodes)
                .map_err(|it| format!("column {}: {it}; see --skip-column", field + 1))?;
            let name = nodes.pop().unwrap_or_default();
            let device = match (&parent, device) {
                _ if !nodes.is_empty() => Some(Path::new(nodes)),
                (_, Some(_)) => None,
                (Some(parent), _) => Some(parent.clone()),
                _ => {
                    return Err(
                        "the file names no device: give one, as in --device root.plant.pump1"
                            .into(),
                    );
                }
            };
            let declared = flagged.iter().rfind(|it| it.0 == field).map(|it| it.1).or(declared);
            measurements.push(Measurement { field, device, name, declared });
        }
        let mut seen = foldhash::HashSet::default();
        if let Some(twin) =
            measurements.iter().find(|it| !seen.insert((it.device.clone(), it.name.clone())))
        {
            let name = quoted(&twin.name);
            return Err(
                format!("two columns are named {name}: rename one, or see --skip-column").into()
            );
        }
        if measurements.is_empty() {
            return Err("no column holds values; see --delimiter and --header-line".into());
        }
        let is_export = names[0] == "Time" && (has_paths || names[1] == "Device");
        Ok(Self {
            names,
            time,
            clock,
            zone,
            device,
            parent,
            measurements,
            is_typed,
            is_export,
            warnings,
        })
    }

    /// The device that a cell of the device column names.
    pub fn device_of(&self, text: &str) -> Result<Path, String> {
        let nodes = match (rooted(text), &self.parent) {
            _ if text.is_empty() => return Err("the device is missing".into()),
            (Some(nodes), _) => nodes,
            (None, Some(parent)) => {
                parent.names().map(Into::into).chain(dendro_tsfile::split_path(text)).collect()
            }
            (None, None) => {
                let text = quoted(text);
                return Err(format!(
                    "{text} is no path under root: give its parent, as in --device root.plant"
                ));
            }
        };
        check_names(&nodes).map(|()| Path::new(nodes))
    }
}
