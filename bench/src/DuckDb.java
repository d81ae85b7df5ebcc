import java.nio.file.Path;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.Properties;
import org.duckdb.DuckDBAppender;
import org.duckdb.DuckDBConnection;

/** DuckDB in this process. */
final class DuckDb extends TableTarget<Workload.Block> {
  private volatile DuckDBConnection database;
  private long usedBytes;

  DuckDb(Workload w, String variant) {
    super(w, variant);
  }

  @Override
  void start(Path dir) throws SQLException {
    Properties settings = new Properties();
    settings.setProperty("jdbc_stream_results", "true");
    settings.setProperty("autoinstall_known_extensions", "false");
    database = (DuckDBConnection) DriverManager.getConnection("jdbc:duckdb:" + dir.resolve("bench.duckdb"), settings);
  }

  @Override
  void stop() throws SQLException {
    if (database != null) database.close();
    database = null;
  }

  @Override
  ProcessHandle handle() {
    return ProcessHandle.current();
  }

  @Override
  Client connect() throws SQLException {
    return new JdbcClient(database.duplicate());
  }

  @Override
  void createSchema(Client client) throws Exception {
    client.execute("CREATE TABLE fleet (time TIMESTAMP, device VARCHAR, " + valueColumns("DOUBLE") + ")");
  }

  @Override
  Workload.Block encode(Workload.Block block) {
    return block;
  }

  /** Each connection loads in one transaction, which lets full row groups bypass the WAL. */
  @Override
  Sink<Workload.Block> openSink() throws SQLException {
    DuckDBConnection connection = database.duplicate();
    connection.setAutoCommit(false);
    DuckDBAppender appender = connection.createAppender("main", "fleet");
    return new Sink<>() {
      @Override
      public void send(Workload.Block block) throws SQLException {
        for (Workload.Row row : w.rows(block)) {
          appender.beginRow().appendEpochMicros(row.time() * 1000).append(w.device(row.device()));
          for (int m = 0; m < Workload.MEASUREMENTS; m++) {
            double value = w.value(row.step(), row.device(), m);
            switch (Case.CHOSEN.type(m)) {
              case DOUBLE -> appender.append(value);
              case BIGINT -> appender.append((long) value);
              case BOOLEAN -> appender.append(value > 0);
              case VARCHAR -> appender.append(Workload.text(value));
            }
          }
          appender.endRow();
        }
      }

      @Override
      public void close() throws SQLException {
        try (connection) {
          appender.close();
          connection.commit();
        }
      }
    };
  }

  @Override
  void flush(Client client) throws Exception {
    client.execute("CHECKPOINT");
  }

  @Override
  void afterLoad(Client client) throws Exception {
    String used = "SELECT used_blocks * block_size FROM pragma_database_size()";
    usedBytes = (long) client.query(new Client.Sql(used), false).sum;
  }

  @Override
  long dataBytes(Path dir) {
    return usedBytes;
  }
}
