import java.io.IOException;
import java.net.HttpURLConnection;
import java.net.Proxy;
import java.net.URI;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;

/** QuestDB, loaded by line protocol over HTTP. Variant: sync. */
final class QuestDb extends TableTarget<byte[]> {
  private static final byte BINARY_DOUBLE = 16;

  private final int httpPort = port + 1;

  QuestDb(Workload w, String variant) {
    super(w, variant);
  }

  @Override
  void prepare(Path dir) throws IOException {
    Files.write(Files.createDirectories(dir.resolve("conf")).resolve("server.conf"), List.of(
        "pg.net.bind.to=127.0.0.1:" + port,
        "http.net.bind.to=127.0.0.1:" + httpPort,
        "http.min.enabled=false",
        "line.tcp.enabled=false",
        "line.udp.enabled=false",
        "telemetry.enabled=false",
        "cairo.commit.mode=" + (variant.equals("sync") ? "sync" : "nosync")));
  }

  @Override
  void start(Path dir) throws Exception {
    String java = Path.of(System.getProperty("java.home"), "bin", "java").toString();
    ProcessBuilder command = new ProcessBuilder(java, "-XX:+UseParallelGC", "-p", System.getenv("QUESTDB_JAR"),
        "-m", "io.questdb/io.questdb.ServerMain", "-d", dir.toString());
    command.environment().put("QDB_LOG_W_STDOUT_LEVEL", "ERROR"); // by default it logs every statement
    launch(dir, command);
  }

  @Override
  Client connect() throws Exception {
    return JdbcClient.pgwire(port, "qdb", "admin", "quest");
  }

  @Override
  void createSchema(Client client) throws Exception {
    client.execute("CREATE TABLE fleet (time TIMESTAMP, device SYMBOL CAPACITY " + 2 * w.devices
        + " INDEX, " + valueColumns("DOUBLE").replace("VARCHAR", "SYMBOL") + ") TIMESTAMP(time) PARTITION BY DAY WAL");
  }

  /** Version 2 of the protocol, which carries doubles in binary. */
  @Override
  byte[] encode(Workload.Block block) {
    List<Workload.Row> rows = w.rows(block);
    ByteBuffer out = ByteBuffer.allocate(rows.size() * 200).order(ByteOrder.LITTLE_ENDIAN);
    for (Workload.Row row : rows) {
      out.put(("fleet,device=" + w.device(row.device())).getBytes());
      for (int m = 0; m < Workload.MEASUREMENTS; m++) {
        double value = w.value(row.step(), row.device(), m);
        out.put(new byte[] {(byte) (m == 0 ? ' ' : ','), 'm', (byte) ('0' + m), '='});
        switch (Case.CHOSEN.type(m)) {
          case DOUBLE -> out.put((byte) '=').put(BINARY_DOUBLE).putDouble(value);
          case BIGINT -> out.put(((long) value + "i").getBytes());
          case BOOLEAN -> out.put((byte) (value > 0 ? 't' : 'f'));
          case VARCHAR -> out.put(('"' + Workload.text(value) + '"').getBytes());
        }
      }
      out.put((" " + row.time() + "\n").getBytes());
    }
    return Arrays.copyOf(out.array(), out.position());
  }

  @Override
  Sink<byte[]> openSink() {
    URI uri = URI.create("http://127.0.0.1:" + httpPort + "/write?precision=ms");
    return new Sink<>() {
      @Override
      public void send(byte[] batch) throws IOException {
        HttpURLConnection http = (HttpURLConnection) uri.toURL().openConnection(Proxy.NO_PROXY);
        http.setDoOutput(true);
        http.setReadTimeout(300_000);
        http.setFixedLengthStreamingMode(batch.length);
        try (var body = http.getOutputStream()) {
          body.write(batch);
        }
        if (http.getResponseCode() != 204) throw new IOException(new String(http.getErrorStream().readAllBytes()));
        http.getInputStream().close(); // keeps the connection for the next batch
      }

      @Override
      public void close() {}
    };
  }

  /** Writes are acknowledged from the WAL and applied to the table later. */
  @Override
  void awaitRows(Client client, long rows) throws Exception {
    for (int attempt = 0; attempt < 20_000; attempt++) {
      if (client.query(new Client.Sql("SELECT count() FROM fleet"), false).sum >= rows) return;
      Thread.sleep(10);
    }
    throw new IOException("the WAL was not applied in time");
  }

  @Override
  void flush(Client client) {}

  /** A clean stop trims the preallocated tails of the column files. */
  @Override
  long dataBytes(Path dir) throws IOException {
    return bytesUnder(dir.resolve("db"), f -> f.startsWith("fleet") && !f.contains("/wal") && !f.contains("/txn_seq"));
  }

  @Override
  String text(Query query, Conditions c) {
    String latest = " LATEST ON time PARTITION BY device";
    return switch (query) {
      case LAST_ONE -> "SELECT time, " + c.measurement() + " FROM fleet WHERE " + c.devices() + latest;
      case LAST_ALL -> "SELECT * FROM fleet" + latest;
      case WINDOW_1 -> "SELECT time, max(" + c.measurement() + ") FROM fleet WHERE " + c.devices() + " AND "
          + c.range() + " SAMPLE BY 1m";
      case WINDOW_8 -> "SELECT time, device, " + MAX_OF_FIVE + " FROM fleet WHERE " + c.devices() + " AND "
          + c.range() + " SAMPLE BY 1m";
      case ROLLUP_ALL -> "SELECT time, device, " + AVG_OF_ALL + " FROM fleet WHERE " + c.range() + " SAMPLE BY 1h";
      default -> super.text(query, c);
    };
  }
}
