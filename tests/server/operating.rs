//! The config file, the log, the HTTP port, the help, and what the container set-up asks of the server.

use std::process::Stdio;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{TestServer, ask, connect, project_path, rows, run};
use crate::process::{Process, dendro, refusal};

#[test]
fn the_config_file_has_every_flag_and_yields_to_flags_and_variables() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("dendro.toml");
    let with = |text: &str, arguments: &[&str]| {
        std::fs::write(&file, text).unwrap();
        let mut command = dendro(directory.path(), arguments);
        command.arg("--config").arg(&file).env("DENDRO_PASSWORD", "secret");
        command
    };
    let text = "listen = 'nowhere'\ntime_precision = 'us'\nmemory-limit = 1\ndemo = false";
    let server = Process::start(&mut with(text, &["serve", "--memory-limit", "1GiB"]));
    let client = run(connect(server.port, "root", "secret")).unwrap();
    assert_eq!(run(rows(&client, "SHOW time_precision")), ["us"]);
    assert!(server.signal(libc::SIGTERM));
    assert!(with(text, &["check"]).output().unwrap().status.success());

    for (text, words) in [
        ("lisen = 'x'", "lisen is no setting"),
        ("demo = 'yes'", "demo is true or false"),
        ("store = 1.5", "store takes text"),
        ("flush-interval = 'soon'", "a time is written as"),
        ("tls-cert = 'cert.pem'", "--tls-key"),
        ("demo", "line 1"),
    ] {
        let said = refusal(&mut with(text, &["serve"]));
        assert!(said.contains(words) && said.contains("dendro.toml"), "{said}");
    }
}

#[test]
fn the_log_has_slow_statements_as_json_and_no_password() {
    let directory = TempDir::new().unwrap();
    let log = directory.path().join("log");
    let mut command =
        dendro(directory.path(), &["serve", "--log-format", "json", "--slow-query", "0"]);
    command.env("DENDRO_PASSWORD", "secret");
    let server = Process::start_logging(&mut command, std::fs::File::create(&log).unwrap().into());
    let insert = "INSERT INTO root.a.d(time, note)\nVALUES (1, 'say \"hi\"')";
    run(async {
        let client = connect(server.port, "root", "secret").await.unwrap();
        client.batch_execute(&format!("{insert}; CREATE USER ana 'hush-hush'")).await.unwrap();
        client.execute("ALTER USER ana SET PASSWORD 'hush-again'", &[]).await.unwrap();
        assert!(ask(&client, "SELECT 1 / 0").await.is_err());
    });
    assert!(server.signal(libc::SIGTERM));
    let text = std::fs::read_to_string(log).unwrap();
    let events: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let slow = |statement: &str| {
        let event = events.iter().find(|it| it["statement"] == statement);
        let event = event.unwrap_or_else(|| panic!("{statement} is not in {text}"));
        assert!(event["user"] == "root" && event["millis"].is_u64() && event["time"].is_string());
        event["failed"].as_bool().unwrap()
    };
    assert_eq!([insert, "ALTER USER ..", "SELECT 1 / 0"].map(slow), [false, false, true]);
    assert!(!text.contains("hush"), "{text}");
}

#[test]
fn the_http_port_tells_of_health_and_counts() {
    let directory = TempDir::new().unwrap();
    let mut command = dendro(directory.path(), &["serve", "--http-listen", "127.0.0.1:0"]);
    let server = Process::start(command.env("DENDRO_PASSWORD", "secret"));
    let client = run(connect(server.port, "root", "secret")).unwrap();
    run(async {
        let sql = "INSERT INTO root.a.d(time, m, n) VALUES (1, 1, 1), (2, 2, NULL); FLUSH";
        client.batch_execute(sql).await.unwrap();
        client.query("SELECT m FROM root.a.d", &[]).await.unwrap();
        assert!(ask(&client, "SELEC").await.is_err());
    });
    let (health, metrics) = (server.http("/health"), server.http("/metrics"));
    assert!(health.starts_with("HTTP/1.1 200") && health.ends_with("\r\nok\n"), "{health}");
    assert!(server.http("/").starts_with("HTTP/1.1 404"));
    for sample in [
        "healthy 1",
        "connections 1",
        "written_points_total 3",
        "chunk_points 3",
        "flushes_total 1",
        "errors_total{sqlstate=\"42601\"} 1",
        "statement_duration_seconds_bucket{le=\"+Inf\"} 3",
        "statement_duration_seconds_count 3",
    ] {
        assert!(metrics.contains(&format!("\ndendro_{sample}\n")), "{sample} is not in {metrics}");
    }
    let manual = std::fs::read_to_string(project_path("docs/running.md")).unwrap();
    for name in
        metrics.lines().filter_map(|line| line.strip_prefix("# TYPE dendro_")?.split(' ').next())
    {
        assert!(manual.contains(&format!("`{name}")), "docs/running.md lacks {name}");
    }
}

#[test]
fn every_flag_has_help_and_a_completion_and_the_servers_are_in_the_docs() {
    let directory = TempDir::new().unwrap();
    let output = |arguments: &[&str]| {
        let output = dendro(directory.path(), arguments).stderr(Stdio::inherit()).output().unwrap();
        assert!(output.status.success());
        String::from_utf8(output.stdout).unwrap()
    };
    let pages = std::fs::read_dir(project_path("docs")).unwrap().map(|page| page.unwrap().path());
    let docs: String = pages.filter_map(|page| std::fs::read_to_string(page).ok()).collect();
    let (completions, overview) = (output(&["completions", "bash"]), output(&["-h"]));
    let commands = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = commands.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"serve"));
    for command in commands.into_iter().filter(|command| *command != "help") {
        let help = output(&[command, "--help"]);
        let lines = help.lines().map(str::trim);
        let pairs = lines.clone().zip(lines.skip(1).chain([""]));
        for (line, after) in pairs.filter(|(line, _)| line.starts_with('-')) {
            let Some(flag) = line.split([' ', ',']).find(|word| word.starts_with("--")) else {
                continue;
            };
            assert!(completions.contains(flag), "no completion for {flag}");
            assert!(command != "serve" || docs.contains(flag), "no doc has {flag}");
            let is_explained = line.contains("  ") || after.starts_with(char::is_alphabetic);
            assert!(is_explained, "{command} {flag} has no help");
        }
    }
}

/// With the macros expanded as Grafana's PostgreSQL source does.
#[test]
fn the_dashboards_queries_find_the_demo_plant() {
    let text =
        std::fs::read_to_string(project_path("deploy/grafana/dashboards/plant.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let day = |days: i64| (chrono::Utc::now() + chrono::Duration::days(days)).format("%FT%TZ");
    run(async {
        let server = TestServer::start_with(|config| config.demo = true).await;
        let client = server.connect("root").await;
        let panels = dashboard["panels"].as_array().unwrap();
        assert!(!panels.is_empty());
        for panel in panels {
            let sql = (panel["targets"][0]["rawSql"].as_str().unwrap())
                .replace(
                    "$__timeFilter(time)",
                    &format!("time BETWEEN '{}' AND '{}'", day(-30), day(0)),
                )
                .replace("$__interval_ms", "21600000");
            assert!(!rows(&client, &sql).await.is_empty(), "{sql}");
        }
        server.stop().await;
    });
}
