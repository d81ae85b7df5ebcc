//! Finds the server: from a URL, then from libpq's variables, then from Dendro's defaults.

use std::io::IsTerminal;

use futures::StreamExt;
use tokio_postgres::config::SslMode;
use tokio_postgres::{AsyncMessage, Client, Config};

use super::Result;
use super::tls::Tls;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn configure(url: Option<&str>) -> Result<(Config, Tls)> {
    let (mut mode, mut roots) = (variable("PGSSLMODE"), variable("PGSSLROOTCERT"));
    let (mut config, mut has_port) = (Config::new(), false);
    if let Some(url) = url {
        let url =
            url::Url::parse(url).ok().filter(|it| matches!(it.scheme(), "postgres" | "postgresql"));
        let mut url = url.ok_or("the URL must be like postgres://root@localhost:5433")?;
        // The driver does not know the options that verify a server.
        for (name, value) in url.query_pairs() {
            match &*name {
                "sslmode" => mode = Some(value.into()),
                "sslrootcert" => roots = Some(value.into()),
                _ => {}
            }
        }
        let is_kept =
            |pair: &&str| !pair.starts_with("sslmode=") && !pair.starts_with("sslrootcert=");
        let query = url
            .query()
            .unwrap_or_default()
            .split('&')
            .filter(is_kept)
            .collect::<Vec<_>>()
            .join("&");
        url.set_query(Some(&*query).filter(|query| !query.is_empty()));
        // Nor would it leave out the port of a host, but take PostgreSQL's.
        has_port = url.port().is_some() || url.set_port(Some(default_port()?)).is_ok();
        config = url.as_str().parse()?;
    }
    if config.get_hosts().is_empty() {
        config.host(variable("PGHOST").unwrap_or("127.0.0.1".into()));
    }
    if !has_port && config.get_ports().is_empty() {
        config.port(default_port()?);
    }
    if config.get_user().is_none() {
        config.user(variable("PGUSER").unwrap_or("root".into()));
    }
    if config.get_dbname().is_none() {
        config.dbname(variable("PGDATABASE").unwrap_or("dendro".into()));
    }
    if config.get_options().is_none() {
        let zone = variable("PGTZ").map(|zone| format!("-c TimeZone={zone}"));
        config.options(variable("PGOPTIONS").into_iter().chain(zone).collect::<Vec<_>>().join(" "));
    }
    let (mode, verifies) = match mode.as_deref() {
        Some("disable") => (SslMode::Disable, false),
        None | Some("allow" | "prefer") => (SslMode::Prefer, false),
        Some("require") => (SslMode::Require, roots.is_some()),
        Some("verify-ca" | "verify-full") => (SslMode::Require, true),
        Some(_) => return Err("sslmode is disable, prefer, require or verify-full".into()),
    };
    config.ssl_mode(mode);
    Ok((config, if verifies { Tls::verifying(roots.as_deref()) } else { Tls::trusting() }?))
}

fn default_port() -> Result<u16> {
    Ok(variable("PGPORT").map_or(Ok(5433), |it| it.parse()).map_err(|_| "PGPORT is not a port")?)
}

/// All that it takes to connect.
pub struct Server {
    config: Config,
    pub tls: Tls,
}

impl Server {
    pub fn find(url: Option<&str>) -> Result<Self> {
        let (mut config, tls) = configure(url)?;
        if config.get_password().is_none() {
            config.password(variable("PGPASSWORD").map_or_else(ask_password, Ok)?);
        }
        Ok(Self { config, tls })
    }

    pub async fn connect(&self) -> Result<Client> {
        let (client, mut connection) = self.config.connect(self.tls.clone()).await?;
        tokio::spawn(async move {
            let mut messages = futures::stream::poll_fn(|context| connection.poll_message(context));
            while let Some(Ok(message)) = messages.next().await {
                if let AsyncMessage::Notice(notice) = message {
                    eprintln!("warning: {}", notice.message());
                }
            }
        });
        Ok(client)
    }
}

fn ask_password() -> Result<String> {
    if !std::io::stdin().is_terminal() {
        return Err("no password was given: set PGPASSWORD, or put it in the URL".into());
    }
    super::prompt::read_secret("Password: ")
}
