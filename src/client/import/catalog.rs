//! What the server already has: its precision and zone, and the types of its series.
//!
//! It has a connection of its own, so a question need not wait for the rows that are on their way.

use dendro::shared::Zone;
use dendro_storage::{DataType, Path, Precision};
use foldhash::HashMap;
use tokio::runtime::Handle;
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use crate::client::Result;

/// After so many devices below one node of the first level, the rest are asked for at once.
const SINGLE_QUESTIONS: usize = 64;

/// Names or aliases, with their types.
type Types = Vec<(String, DataType)>;

pub struct Catalog {
    /// A dry run can do without.
    client: Option<Client>,
    pub precision: Precision,
    pub zone: Zone,
    /// Each node that has a template, with a series of it: its names from a device on, and its type.
    templated: Vec<(Path, Vec<String>, DataType)>,
    questions: HashMap<Path, usize>,
    listed: HashMap<Path, Types>,
}

impl Default for Catalog {
    fn default() -> Self {
        let (templated, questions, listed) = Default::default();
        let zone = std::env::var("PGTZ").ok().and_then(|it| Zone::parse(&it)).unwrap_or(Zone::UTC);
        Self { client: None, precision: Precision::Millis, zone, templated, questions, listed }
    }
}

fn cell(row: &SimpleQueryRow, index: usize) -> &str {
    row.try_get(index).ok().flatten().unwrap_or_default()
}

fn nodes(path: &str) -> Result<Vec<String>> {
    Ok(path.parse::<dendro_dialect::Path>()?.nodes)
}

fn data_type(name: &str) -> Result<DataType> {
    Ok(DataType::from_name(name).ok_or("the server has a type that this client does not know")?)
}

impl Catalog {
    pub fn new(client: Client) -> Result<Self> {
        let mut catalog = Self { client: Some(client), ..Self::default() };
        let setting = |name: &str| -> Result<String> {
            Ok(catalog.ask(&format!("SHOW {name}"))?.iter().map(|row| cell(row, 0)).collect())
        };
        let (precision, zone) = (setting("time_precision")?, setting("TimeZone")?);
        catalog.precision =
            Precision::from_name(&precision).ok_or("the server's precision is unknown")?;
        catalog.zone = Zone::parse(&zone).ok_or("the server's time zone is unknown")?;
        for template in catalog.ask("SHOW SCHEMA TEMPLATES")? {
            let name = format!("`{}`", cell(&template, 0).replace('`', "``"));
            let series = catalog.ask(&format!("SHOW NODES IN SCHEMA TEMPLATE {name}"))?;
            for place in catalog.ask(&format!("SHOW PATHS SET SCHEMA TEMPLATE {name}"))? {
                let place = Path::new(nodes(cell(&place, 0))?);
                for row in &series {
                    let names = nodes(&format!("root.{}", cell(row, 0)))?;
                    catalog.templated.push((place.clone(), names, data_type(cell(row, 1))?));
                }
            }
        }
        Ok(catalog)
    }

    fn ask(&self, sql: &str) -> Result<Vec<SimpleQueryRow>> {
        let Some(client) = &self.client else { return Ok(Vec::new()) };
        let messages = Handle::current().block_on(client.simple_query(sql))?;
        let row =
            |message| if let SimpleQueryMessage::Row(row) = message { Some(row) } else { None };
        Ok(messages.into_iter().filter_map(row).collect())
    }

    /// The series that a device has or that a template would give it. Of two with one name, the first counts.
    pub fn series_of(&mut self, device: &Path) -> Result<Types> {
        let top = device.prefix(1);
        let asked = self.questions.entry(top.clone()).and_modify(|it| *it += 1).or_default();
        match (*asked).cmp(&SINGLE_QUESTIONS) {
            std::cmp::Ordering::Less => self.list(&format!("{device}.*"))?,
            std::cmp::Ordering::Equal => self.list(&format!("{top}.**"))?,
            std::cmp::Ordering::Greater => {}
        }
        let mut types = self.listed.remove(device).unwrap_or_default();
        let mut templated: Vec<_> =
            self.templated.iter().filter(|it| it.0.contains(device)).collect();
        templated.sort_by_key(|(_, names, _)| std::cmp::Reverse(names.len()));
        for (place, names, data_type) in templated {
            let below: Vec<String> = device.names().skip(place.depth()).map(Into::into).collect();
            if let Some((name, part)) = names.split_last()
                && below.ends_with(part)
            {
                types.push((name.clone(), *data_type));
            }
        }
        Ok(types)
    }

    fn list(&mut self, pattern: &str) -> Result<()> {
        for row in self.ask(&format!("SHOW TIMESERIES {pattern}"))? {
            let (mut nodes, data_type) = (nodes(cell(&row, 0))?, data_type(cell(&row, 3))?);
            let alias = Some(cell(&row, 1).to_owned()).filter(|alias| !alias.is_empty());
            let names = nodes.pop().into_iter().chain(alias);
            self.listed
                .entry(Path::new(nodes))
                .or_default()
                .extend(names.map(|it| (it, data_type)));
        }
        Ok(())
    }
}
