//! However a table is saved or typed, it gives the points of the clean one.

use encoding_rs::{GBK, WINDOWS_1252};

use super::with_desk;

/// The header comes first, and the time is the first column.
type Table = Vec<Vec<String>>;

const SAMPLES: [(&str, [&str; 4]); 3] = [
    (
        "timestamp|Flow rate (m3/h)|count\n2024-01-30 08:00:00|1234.5|12\n2024-01-31 13:30:00|-0.25|\n2024-02-01 00:00:15|7|1500",
        [
            "`Flow rate (m3/h)` DOUBLE, count DOUBLE",
            "2024-01-30 08:00:00+00 1234.5 12",
            "2024-01-31 13:30:00+00 -0.25 NULL",
            "2024-02-01 00:00:15+00 7 1500",
        ],
    ),
    (
        "time|Temp °C|note|ok|serial\n2023-12-24 23:59:59|21.75|Größe, \"süß\"|true|007\n2023-12-25 12:00:00|-3.5||false|120\n2023-12-26 00:10:00||café; crème|true|",
        [
            "`Temp °C` DOUBLE, note TEXT, ok BOOLEAN, serial TEXT",
            "2023-12-24 23:59:59+00 21.75 Größe, \"süß\" t 007",
            "2023-12-25 12:00:00+00 -3.5 NULL f 120",
            "2023-12-26 00:10:00+00 NULL café; crème t NULL",
        ],
    ),
    (
        "时间|压力|状态\n2021-06-13 01:02:03|0.5|运行\n2021-06-14 01:02:04|10.125|停机\n2021-06-15 01:02:05|3|",
        [
            "压力 DOUBLE, 状态 TEXT",
            "2021-06-13 01:02:03+00 0.5 运行",
            "2021-06-14 01:02:04+00 10.125 停机",
            "2021-06-15 01:02:05+00 3 NULL",
        ],
    ),
];

/// As chrono writes them, from UTC.
const TIMES: [&str; 30] = [
    "%FT%TZ",
    "%FT%T.000+00:00",
    "%FT%T+0000",
    "%F %T UTC",
    "%F %T,000",
    "%Y/%m/%d %T",
    "%d/%m/%Y %T",
    "%-m/%-d/%Y %-I:%M:%S %p",
    "%-m/%-d/%y %-H:%M:%S",
    "%d.%m.%Y %T",
    "%d.%m.%y %T",
    "%d/%m/%Y %H.%M.%S",
    "%F_%H-%M-%S",
    "%d-%b-%y %I.%M.%S.000000 %p",
    "%F %T +0000 UTC",
    "%-d %b %Y %T",
    "%d-%b-%y %T",
    "%B %-d, %Y %I:%M:%S%P",
    "%a, %d %b %Y %T GMT",
    "%a %b %e %T %Y",
    "%d/%b/%Y:%T +0000",
    "%Y年%-m月%-d日 %T",
    "%Y%m%dT%H%M%SZ",
    "%Y%m%d%H%M%S",
    "%Y%m%d %T",
    "%s",
    "%s.000",
    "%s000",
    "%s000000",
    "%s000000000",
];

fn quoted(cell: &str) -> String {
    format!("\"{}\"", cell.replace('"', "\"\""))
}

fn lines(table: &Table, delimiter: &str) -> Vec<String> {
    let field =
        |cell: &String| match cell.contains(delimiter.trim_matches(' ')) || cell.contains('"') {
            true => quoted(cell),
            false => cell.clone(),
        };
    table.iter().map(|row| row.iter().map(field).collect::<Vec<_>>().join(delimiter)).collect()
}

fn saved(table: &Table, delimiter: &str) -> String {
    lines(table, delimiter).join("\n") + "\n"
}

/// Replaces each cell for which `change` gives something, given its row and its column.
fn edited(table: &Table, change: impl Fn(usize, usize, &str) -> Option<String>) -> Table {
    let cells = |(row, cells): (usize, &Vec<String>)| {
        cells
            .iter()
            .enumerate()
            .map(|(column, it)| change(row, column, it).unwrap_or(it.clone()))
            .collect()
    };
    table.iter().enumerate().map(cells).collect()
}

fn variants(table: &Table) -> Vec<Vec<u8>> {
    let (plain, rows, width) = (saved(table, ","), lines(table, ","), table[0].len());
    let with_line =
        |at: usize, line: &str| [&rows[..at], &[line.into()], &rows[at..]].concat().join("\n");
    let times = |spell: &dyn Fn(chrono::DateTime<chrono::Utc>) -> String| {
        let parse = |it| chrono::NaiveDateTime::parse_from_str(it, "%F %T").unwrap().and_utc();
        let spelt: Vec<_> = table[1..].iter().map(|row| spell(parse(&row[0]))).collect();
        edited(table, |row, column, _| (row > 0 && column == 0).then(|| spelt[row - 1].clone()))
    };
    let numbers = |spell: &dyn Fn(&str) -> String| {
        edited(table, |row, column, it| {
            (row > 0 && column == 1 && !it.is_empty()).then(|| spell(it))
        })
    };
    let commas = numbers(&|it| it.replace('.', ","));
    let bare = ",".repeat(width - 1);
    let mut texts = vec![
        format!("\u{feff}{plain}"),
        plain.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        plain.replacen('\n', "\r\n", 2).trim_end().into(),
        plain.replace('\n', ",\n"),
        format!("{plain}\n\n{bare}\n\x1a"),
        format!("{plain}{}\n", rows[0]),
        format!("sep=;\n{}", saved(table, ";")),
        format!("Plant report{bare}\n{bare}\n{plain}"),
        format!("# Exported: 2024-03-01\n# Source: 5\" pipe, north\n{plain}"),
        format!("Site,Berlin\nInterval,10\nExported,2024-03-01\n\n{plain}"),
        with_line(0, &format!("Details,Values{}", &bare[1..])),
        with_line(1, &format!(",m3/h{}", &bare[1..])),
        with_line(2, ""),
        with_line(2, "   "),
        with_line(2, "# recalibrated"),
        saved(&commas, ";"),
        saved(&commas, "\t"),
        saved(&commas, ","),
        saved(&numbers(&|it| it.replace("1234", "1,234")), ","),
        saved(&numbers(&|it| it.replace('.', ",").replace("1234", "1.234")), ";"),
        saved(&numbers(&|it| it.replace('.', ",").replace("1234", "1\u{a0}234")), ";"),
        saved(&numbers(&|it| format!("{:E}", it.parse::<f64>().unwrap())), ","),
        saved(&numbers(&|it| it.replace('-', "−")), ","),
        saved(
            &edited(table, |_, _, it| (!it.contains([',', '"'])).then(|| format!(" {it}  "))),
            ",",
        ),
        saved(
            &edited(table, |row, _, it| {
                (row > 0 && ["true", "false"].contains(&it)).then(|| it.to_uppercase())
            }),
            ",",
        ),
        saved(&table.iter().map(|row| row.iter().rev().cloned().collect()).collect(), ","),
        edited(table, |_, _, it| Some(quoted(it))).iter().map(|row| row.join(",") + "\n").collect(),
        // The index that pandas writes.
        rows.iter()
            .zip(["", "0", "1", "2"])
            .map(|(row, index)| format!("{index},{row}\n"))
            .collect(),
        saved(&times(&|it| it.with_timezone(&chrono_tz::Asia::Kolkata).to_rfc3339()), ","),
    ];
    texts.extend([",", ";", "\t", "|", ", "].map(|delimiter| saved(table, delimiter)));
    texts.extend(TIMES.map(|format| saved(&times(&|it| it.format(format).to_string()), ",")));
    let western = times(&|it| (it - chrono::Duration::hours(5)).format("%F %T").to_string());
    texts.push(saved(&western, ",").replacen(&table[0][0], "Date (GMT-05:00)", 1));
    // A date and a time of day apart.
    for format in ["%F@%T", "%Y%m%d@%T", "%d/%m/%Y@%H.%M.%S"] {
        let text = saved(&times(&|it| it.format(format).to_string()), ",");
        texts.push(text.replacen(&table[0][0], "Date,Time", 1).replace('@', ","));
    }
    for name in ["TIME", "Date/Time", "Zeitstempel", "recorded", ""] {
        texts.push(plain.replacen(&table[0][0], name, 1));
    }
    for missing in ["NA", "n/a", "null", "NULL", "#N/A"] {
        texts.push(saved(&edited(table, |_, _, it| it.is_empty().then(|| missing.into())), ","));
    }
    let wide =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let mut files: Vec<Vec<u8>> = texts.into_iter().map(String::into_bytes).collect();
    files.push(wide(
        &format!("\u{feff}{}", saved(table, "\t").replace('\n', "\r\n")),
        u16::to_le_bytes,
    ));
    files.push(wide(&format!("\u{feff}{plain}"), u16::to_be_bytes));
    files.push(wide(&plain, u16::to_le_bytes));
    files.push(if plain.contains('压') { GBK } else { WINDOWS_1252 }.encode(&plain).0.into());
    files
}

#[test]
fn an_ordinary_file_gives_the_points_of_a_clean_one() {
    with_desk(async |desk| {
        for (sample, (text, expected)) in SAMPLES.into_iter().enumerate() {
            let files =
                variants(&text.lines().map(|it| it.split('|').map(Into::into).collect()).collect());
            for (index, bytes) in files.iter().enumerate() {
                desk.write(&format!("s{sample}/v{index}.csv"), bytes);
            }
            desk.import(&format!("s{sample} --device root.s{sample}.{{}}")).await.unwrap();
            for (index, bytes) in files.iter().enumerate() {
                let contents = desk.contents(&format!("root.s{sample}.v{index}")).await;
                assert_eq!(contents, expected, "{}", String::from_utf8_lossy(bytes));
            }
        }
    });
}
