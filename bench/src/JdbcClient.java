import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Types;
import java.util.HashMap;
import java.util.Map;
import org.postgresql.PGConnection;
import org.postgresql.PGStatement;

final class JdbcClient implements Client {
  /** Beside the types of JDBC: a text that {@link Workload#text} made. */
  private static final int STATE = Integer.MAX_VALUE;

  final Connection connection;
  private final Map<String, PreparedStatement> prepared = new HashMap<>();

  JdbcClient(Connection connection) {
    this.connection = connection;
  }

  static JdbcClient pgwire(int port, String database, String user, String password) throws SQLException {
    String url = "jdbc:postgresql://127.0.0.1:" + port + "/" + database + "?sslmode=disable&socketTimeout=300";
    return new JdbcClient(DriverManager.getConnection(url, user, password));
  }

  /** Sends each batch as one COPY statement. Closing the sink closes this client. */
  Target.Sink<byte[]> copySink(String statement) {
    return new Target.Sink<>() {
      @Override
      public void send(byte[] batch) throws SQLException {
        var copy = connection.unwrap(PGConnection.class).getCopyAPI().copyIn(statement);
        int piece = 1 << 16;
        for (int at = 0; at < batch.length; at += piece) copy.writeToCopy(batch, at, Math.min(piece, batch.length - at));
        copy.endCopy();
      }

      @Override
      public void close() throws SQLException {
        connection.close();
      }
    };
  }

  @Override
  public void execute(Sql sql) throws SQLException {
    if (!sql.parameters().isEmpty()) {
      bind(sql).execute();
      return;
    }
    try (Statement statement = connection.createStatement()) {
      statement.execute(sql.text());
    }
  }

  @Override
  public Query.Answer query(Sql sql, boolean large) throws SQLException {
    if (!sql.parameters().isEmpty()) return read(bind(sql).executeQuery());
    if (large && connection instanceof PGConnection) return queryThroughCursor(sql.text());
    try (Statement statement = connection.createStatement()) {
      return read(statement.executeQuery(sql.text()));
    }
  }

  private Query.Answer queryThroughCursor(String text) throws SQLException {
    connection.setAutoCommit(false); // pgjdbc ignores the fetch size outside a transaction
    try (PreparedStatement statement = connection.prepareStatement(text)) {
      statement.unwrap(PGStatement.class).setPrepareThreshold(-1); // binary from the first execution
      statement.setFetchSize(FETCH_SIZE);
      return read(statement.executeQuery());
    } finally {
      connection.setAutoCommit(true);
    }
  }

  private PreparedStatement bind(Sql sql) throws SQLException {
    PreparedStatement statement = prepared.get(sql.text());
    if (statement == null) {
      statement = connection.prepareStatement(sql.text());
      prepared.put(sql.text(), statement);
    }
    for (int i = 0; i < sql.parameters().size(); i++) statement.setObject(i + 1, sql.parameters().get(i));
    return statement;
  }

  private static Query.Answer read(ResultSet rows) throws SQLException {
    try (rows) {
      var columns = rows.getMetaData();
      int[] types = new int[columns.getColumnCount() + 1];
      for (int c = 1; c < types.length; c++) {
        // SELECT LAST may give its values as text.
        String label = columns.getColumnLabel(c);
        types[c] = label.equalsIgnoreCase("value") ? Types.DOUBLE : columns.getColumnType(c);
        if (types[c] == Types.VARCHAR && label.matches("(.*\\.)?m\\d")) types[c] = STATE;
      }
      Query.Answer answer = new Query.Answer();
      while (rows.next()) {
        answer.rows++;
        for (int c = 1; c < types.length; c++) {
          switch (types[c]) {
            case Types.DOUBLE -> answer.add(rows.getDouble(c));
            case Types.BIGINT, Types.INTEGER -> answer.add(rows.getLong(c));
            case Types.BOOLEAN, Types.BIT -> answer.add(rows.getBoolean(c) ? 1 : 0);
            case STATE -> answer.add(rows.getString(c).charAt("state".length()) - '0');
            case Types.TIMESTAMP, Types.TIMESTAMP_WITH_TIMEZONE -> rows.getTimestamp(c);
            default -> rows.getString(c);
          }
        }
      }
      return answer;
    }
  }

  @Override
  public void close() throws SQLException {
    connection.close();
  }
}
