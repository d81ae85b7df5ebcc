package dendro;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Timestamp;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.StringJoiner;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests pgjdbc against the server that the PG* variables name. */
class JdbcTest {
  /** From the sixth execution of a statement on, the driver asks for results in binary. */
  private static final int PAST_THRESHOLD = 7;

  private static Connection connect(String options) throws SQLException {
    var env = System.getenv();
    var url = "jdbc:postgresql://%s:%s/dendro?".formatted(env.get("PGHOST"), env.get("PGPORT"));
    return DriverManager.getConnection(url + options, env.get("PGUSER"), env.get("PGPASSWORD"));
  }

  private static List<List<Object>> rows(ResultSet results) throws SQLException {
    var rows = new ArrayList<List<Object>>();
    while (results.next()) {
      var row = new ArrayList<Object>();
      for (int column = 1; column <= results.getMetaData().getColumnCount(); column++) {
        row.add(results.getObject(column));
      }
      rows.add(row);
    }
    return rows;
  }

  private static String shown(ResultSet results) throws SQLException {
    var text = new StringJoiner(";");
    for (var row : rows(results)) {
      text.add(String.join(",", row.stream().map(it -> Objects.toString(it, "NULL")).toList()));
    }
    return text.toString();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void preparedWritesAndBatches(boolean rewrites) throws SQLException {
    var device = "root.sink.jdbc_" + rewrites;
    var readings = new ArrayList<List<Object>>();
    try (var connection = connect("reWriteBatchedInserts=" + rewrites)) {
      var insert = connection.prepareStatement(
          "INSERT INTO " + device + "(time, b, i, l, f, d, t) VALUES (?, ?, ?, ?, ?, ?, ?)");
      for (int n = 0; n < 300; n++) {
        var time = new Timestamp(1706688000123L + n);
        readings.add(List.of(time, n % 2 == 0, -n, (1L << 60) + n, n / 4f, n / 3d, "it's é" + n));
        for (int column = 0; column < 7; column++) {
          insert.setObject(column + 1, readings.get(n).get(column));
        }
        if (n < PAST_THRESHOLD) {
          assertEquals(1, insert.executeUpdate());
        } else {
          insert.addBatch();
        }
      }
      insert.executeBatch();
      var select = connection.prepareStatement(
          "SELECT b, i, l, f, d, t FROM " + device + " WHERE time >= ? LIMIT ?");
      select.setTimestamp(1, new Timestamp(0));
      select.setInt(2, 1000);
      for (int n = 0; n < PAST_THRESHOLD; n++) {
        assertEquals(readings, rows(select.executeQuery()));
      }
    }
  }

  @Test
  void queryShapes() throws Exception {
    try (var connection = connect("")) {
      connection.createStatement().execute("SET time_display_type = long");
      for (var line : Files.readAllLines(Path.of(System.getenv("TEST_SHAPES")))) {
        var shape = line.split(" => ");
        var query = connection.prepareStatement(shape[0]);
        for (int n = 0; n < PAST_THRESHOLD; n++) {
          assertEquals(shape[1], shown(query.executeQuery()), shape[0]);
        }
      }
    }
  }

  @Test
  void errorAndRecovery() throws SQLException {
    try (var connection = connect("")) {
      connection.setAutoCommit(false);
      var statement = connection.createStatement();
      statement.execute("INSERT INTO root.sink.jdbc_error(time, i) VALUES (1, 1)");
      var savepoint = connection.setSavepoint();
      var bad = "INSERT INTO root.sink.jdbc_error(time, i) VALUES (2, 'high')";
      var refusal = assertThrows(SQLException.class, () -> statement.execute(bad));
      assertEquals("22P02", refusal.getSQLState());
      connection.rollback(savepoint);
      connection.commit();
      assertTrue(connection.isValid(0));
      assertEquals("1", shown(statement.executeQuery("SELECT count(i) FROM root.sink.jdbc_error")));
    }
  }

  @Test
  void preparedStatementFollowsNewSeries() throws SQLException {
    try (var connection = connect("")) {
      var select = connection.prepareStatement("SELECT * FROM root.jdbc.d");
      for (int n = 1; n <= PAST_THRESHOLD; n++) {
        connection.createStatement().execute("INSERT INTO root.jdbc.d(s" + n + ") VALUES (1)");
        assertEquals(n + 1, select.executeQuery().getMetaData().getColumnCount());
      }
    }
  }

  private static List<String> column(ResultSet results, String name) throws SQLException {
    var values = new ArrayList<String>();
    while (results.next()) {
      values.add(results.getString(name));
    }
    return values;
  }

  @Test
  void databaseMetaData() throws SQLException {
    try (var connection = connect("")) {
      var meta = connection.getMetaData();
      assertEquals(15, meta.getDatabaseMajorVersion());
      assertEquals(List.of("dendro"), column(meta.getCatalogs(), "TABLE_CAT"));
      assertTrue(column(meta.getSchemas(), "TABLE_SCHEM").contains("public"));
      var tables = meta.getTables(null, "public", "mi%", new String[] {"TABLE"});
      assertEquals(List.of("mill"), column(tables, "TABLE_NAME"));
      var types = column(meta.getColumns(null, "public", "mill", "%"), "TYPE_NAME");
      assertEquals(List.of("timestamptz", "text", "int4", "text"), types);
      var results = connection.createStatement().executeQuery("SELECT rpm FROM root.mill.p1");
      assertEquals("int4", results.getMetaData().getColumnTypeName(2));
    }
  }

  /** What DBeaver and Metabase ask of the driver, beside their own statements. */
  @Test
  void metaDataForTools() throws SQLException {
    try (var connection = connect("")) {
      var meta = connection.getMetaData();
      assertTrue(meta.getSQLKeywords().contains("ilike"));
      assertTrue(column(meta.getTypeInfo(), "TYPE_NAME").contains("timestamptz"));
      assertEquals("public", connection.getSchema());
      assertEquals(Connection.TRANSACTION_READ_COMMITTED, connection.getTransactionIsolation());
      assertTrue(meta.getMaxColumnNameLength() >= 63);
      assertFalse(meta.getPrimaryKeys(null, "public", "mill").next());
      assertFalse(meta.getImportedKeys(null, "public", "mill").next());
      assertFalse(meta.getExportedKeys(null, "public", "mill").next());
      assertFalse(meta.getIndexInfo(null, "public", "mill", false, true).next());
      assertFalse(meta.getBestRowIdentifier(null, "public", "mill", 0, true).next());
      assertFalse(meta.getFunctions(null, "public", "%").next());
      assertFalse(meta.getProcedures(null, "public", "%").next());
      assertFalse(meta.getUDTs(null, "public", "%", null).next());
      var privileges = column(meta.getTablePrivileges(null, "public", "mill"), "PRIVILEGE");
      assertTrue(privileges.contains("SELECT"));
      var select = connection.prepareStatement(
          "SELECT ? + 1, levels FROM dendro.devices WHERE device = ANY(?)");
      for (int n = 1; n <= PAST_THRESHOLD; n++) {
        select.setInt(1, n);
        select.setArray(2, connection.createArrayOf("text", new String[] {"root.mill.p2"}));
        var results = select.executeQuery();
        assertTrue(results.next());
        assertEquals(n + 1, results.getInt(1));
        assertEquals(List.of("mill", "p2"), List.of((Object[]) results.getArray(2).getArray()));
      }
    }
  }

  @Test
  void largeFetchInSteps() throws SQLException {
    try (var connection = connect("sslmode=require")) {
      connection.setAutoCommit(false);
      connection.setReadOnly(true);
      connection.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
      var statement = connection.createStatement();
      statement.setFetchSize(7000);
      var results = statement.executeQuery("SELECT n FROM root.big.d");
      for (long n = 1; n <= 50000; n++) {
        assertTrue(results.next());
        assertEquals(n, results.getLong(2));
      }
      assertFalse(results.next());
    }
  }
}
