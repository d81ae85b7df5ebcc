import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;

/** Dendro: IoTDB's SQL through pgjdbc, loaded by COPY in CSV. */
final class Dendro extends TreeTarget<byte[]> {
  private final String password = UUID.randomUUID().toString();

  Dendro(Workload w, String variant) {
    super(w, variant);
  }

  @Override
  void start(Path dir) throws Exception {
    ProcessBuilder command = new ProcessBuilder(System.getenv("DENDRO_BIN"), "serve",
        "--data-dir", dir.toString(), "--listen", "127.0.0.1:" + port);
    command.environment().put("DENDRO_PASSWORD", password);
    launch(dir, command);
  }

  @Override
  JdbcClient connect() throws Exception {
    return JdbcClient.pgwire(port, "dendro", "root", password);
  }

  @Override
  byte[] encode(Workload.Block block) {
    return Csv.rows(w, block);
  }

  @Override
  Sink<byte[]> openSink() throws Exception {
    JdbcClient client = connect();
    if (Case.CHOSEN == Case.INTEGERS) client.execute("SET infer_number_type = INT64");
    return client.copySink("COPY fleet (time, device, " + Workload.COLUMNS + ") FROM STDIN (FORMAT csv)");
  }

  @Override
  Client.Sql insertOne(int step, int device) {
    List<Object> row = new ArrayList<>(List.of(Workload.time(step)));
    for (int m = 0; m < Workload.MEASUREMENTS; m++) row.add(w.value(step, device, m));
    String values = " VALUES (?" + ",?".repeat(Workload.MEASUREMENTS) + ")";
    return new Client.Sql("INSERT INTO " + w.device(device) + "(time, " + Workload.COLUMNS + ")" + values, row);
  }

  /** Everything but the WAL, taken to be any path that has a part starting with "wal". */
  @Override
  long dataBytes(Path dir) throws IOException {
    return bytesUnder(dir, f -> !("/" + f).contains("/wal"));
  }
}
