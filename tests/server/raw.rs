//! A client that sends the protocol's messages one by one, and gives each reply as a line of text.

use bytes::{Buf, BufMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_postgres::{CancelToken, NoTls};

use crate::harness::{TestServer, password};

pub struct Raw {
    stream: BufReader<TcpStream>,
    output: Vec<u8>,
    /// Set once it has logged in.
    pub canceller: Option<CancelToken>,
}

fn string(text: &str) -> Vec<u8> {
    [text.as_bytes(), &[0]].concat()
}

fn counted<T>(items: &[T], write: impl Fn(&T) -> Vec<u8>) -> Vec<u8> {
    (items.len() as u16).to_be_bytes().into_iter().chain(items.iter().flat_map(write)).collect()
}

impl Raw {
    /// A socket that has said nothing yet.
    pub async fn open(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream: BufReader::new(stream), output: Vec::new(), canceller: None }
    }

    pub async fn connect(server: &TestServer, user: &str) -> Self {
        Self::connect_to(server.port(), user).await
    }

    pub async fn connect_to(port: u16, user: &str) -> Self {
        let (mut raw, mut config) = (Self::open(port).await, tokio_postgres::Config::new());
        config.user(user).password(password(user));
        // The driver logs in. Its connection is never polled, so it sends nothing more.
        let canceller =
            config.connect_raw(raw.stream.get_mut(), NoTls).await.unwrap().0.cancel_token();
        raw.canceller = Some(canceller);
        raw
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.output.put_slice(bytes);
        self
    }

    pub fn start_up(&mut self, user: &str) -> &mut Self {
        let body = format!("\0\x03\0\0user\0{user}\0\0");
        self.bytes(&(body.len() as u32 + 4).to_be_bytes()).bytes(body.as_bytes())
    }

    pub fn message(&mut self, tag: u8, body: &[u8]) -> &mut Self {
        self.output.put_u8(tag);
        self.output.put_u32(body.len() as u32 + 4);
        self.output.put_slice(body);
        self
    }

    pub fn query(&mut self, sql: &str) -> &mut Self {
        self.message(b'Q', &string(sql))
    }

    pub fn parse(&mut self, name: &str, sql: &str, types: &[u32]) -> &mut Self {
        let types = counted(types, |oid| oid.to_be_bytes().into());
        self.message(b'P', &[string(name), string(sql), types].concat())
    }

    /// Binds parameters in text, for results in text.
    pub fn bind(&mut self, portal: &str, statement: &str, values: &[&str]) -> &mut Self {
        let values: Vec<_> = values.iter().map(|value| (0, value.as_bytes())).collect();
        self.bind_formats(portal, statement, &values, &[])
    }

    pub fn bind_formats(
        &mut self,
        portal: &str,
        statement: &str,
        values: &[(i16, &[u8])],
        results: &[i16],
    ) -> &mut Self {
        let parts = [
            string(portal),
            string(statement),
            counted(values, |(format, _)| format.to_be_bytes().into()),
            counted(values, |(_, it)| [&(it.len() as u32).to_be_bytes(), *it].concat()),
            counted(results, |format| format.to_be_bytes().into()),
        ];
        self.message(b'B', &parts.concat())
    }

    /// `target` is `S` for a statement or `P` for a portal, followed by its name.
    pub fn describe(&mut self, target: &str) -> &mut Self {
        self.message(b'D', &string(target))
    }

    pub fn close(&mut self, target: &str) -> &mut Self {
        self.message(b'C', &string(target))
    }

    pub fn execute(&mut self, portal: &str, rows: u32) -> &mut Self {
        self.message(b'E', &[string(portal), rows.to_be_bytes().into()].concat())
    }

    /// Parse, Bind and Execute, all unnamed.
    pub fn run(&mut self, sql: &str, values: &[&str]) -> &mut Self {
        self.parse("", sql, &[]).bind("", "", values).execute("", 0)
    }

    pub async fn sync(&mut self) -> String {
        self.message(b'S', &[]).until("ready").await
    }

    pub async fn ask(&mut self, sql: &str) -> String {
        self.query(sql).until("ready").await
    }

    /// The replies up to the first that starts with `last`, with `; ` between them.
    pub async fn until(&mut self, last: &str) -> String {
        let mut replies = vec![self.next().await];
        while replies.last().is_some_and(|it| !it.starts_with(last) && it != "hung up") {
            replies.push(self.next().await);
        }
        replies.join("; ")
    }

    /// Sends what is waiting, and reads one reply.
    pub async fn next(&mut self) -> String {
        self.stream.write_all(&std::mem::take(&mut self.output)).await.unwrap();
        let Ok(tag) = self.stream.read_u8().await else { return "hung up".into() };
        let mut body = vec![0; self.stream.read_u32().await.unwrap() as usize - 4];
        self.stream.read_exact(&mut body).await.unwrap();
        line(tag, &body)
    }
}

fn take_string(body: &mut &[u8]) -> String {
    let (text, rest) = body.split_at(body.iter().position(|&byte| byte == 0).unwrap());
    *body = &rest[1..];
    String::from_utf8(text.into()).unwrap()
}

/// Text as it is, and anything else in hexadecimal.
fn shown(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(|c| c < '\t') => text.into(),
        _ => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
    }
}

fn line(tag: u8, mut body: &[u8]) -> String {
    let body = &mut body;
    let mut list = |item: fn(&mut &[u8]) -> String| {
        (0..body.get_u16()).map(|_| item(body)).collect::<Vec<_>>().join(",")
    };
    match tag {
        b'1' => "parsed".into(),
        b'2' => "bound".into(),
        b'3' => "closed".into(),
        b'n' => "no data".into(),
        b's' => "suspended".into(),
        b'I' => "empty".into(),
        b'c' => "copy done".into(),
        b'G' => format!("copy in {}", body[0]),
        b'H' => format!("copy out {}", body[0]),
        b'd' => format!("data {}", shown(body)),
        b'R' => format!("authentication {}", String::from_utf8_lossy(&body[4..]).replace('\0', "")),
        b'C' => take_string(body),
        b'Z' => format!("ready {}", char::from(body[0])),
        b'S' => format!("{}={}", take_string(body), take_string(body)),
        b't' => format!("takes {}", list(|body| body.get_u32().to_string())),
        b'T' => {
            let column = |body: &mut &[u8]| {
                let (name, mut rest) = (take_string(body), body.copy_to_bytes(18).slice(6..));
                format!("{name}:{}{}", rest.get_u32(), if rest[7] == 1 { "b" } else { "" })
            };
            format!("columns {}", list(column))
        }
        b'D' => {
            let value = |body: &mut &[u8]| match usize::try_from(body.get_i32()) {
                Ok(length) => shown(&body.copy_to_bytes(length)),
                Err(_) => "NULL".into(),
            };
            format!("row {}", list(value))
        }
        b'E' | b'N' => {
            let mut line = String::new();
            while let field @ 1.. = body.get_u8() {
                match (field, take_string(body)) {
                    (b'S', severity) => line += &severity.to_lowercase(),
                    (b'C' | b'R', text) => line += &format!(" {text}"),
                    (b'P', position) => line += &format!(" at {position}"),
                    _ => {}
                }
            }
            line
        }
        _ => panic!("an unknown reply, {tag}"),
    }
}
