import java.time.Instant;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.List;
import java.util.StringJoiner;

/** A database that keeps the fleet as one table and speaks standard SQL. */
abstract class TableTarget<B> extends Target<B> {
  static final String MAX_OF_FIVE = "max(m0), max(m1), max(m2), max(m3), max(m4)";
  static final String AVG_OF_ALL = Workload.COLUMNS.replaceAll("m\\d", "avg($0)");
  private static final String INSERT_ONE = "INSERT INTO fleet VALUES (?" + ",?".repeat(11) + ")";

  /** Writes a query's conditions as literals or as placeholders. Call in the order of the text. */
  final class Conditions {
    private final List<Object> parameters = new ArrayList<>();
    private final Query.Args args;
    private final boolean bind;

    Conditions(Query.Args args, boolean bind) {
      this.args = args;
      this.bind = bind;
    }

    String measurement() {
      return "m" + args.measurement();
    }

    String devices() {
      if (args.devices().length == 1) return "device = " + device(args.devices()[0]);
      StringJoiner list = new StringJoiner(", ", "device IN (", ")");
      for (int d : args.devices()) list.add(device(d));
      return list.toString();
    }

    String range() {
      return "time >= " + time(args.firstStep()) + " AND time < " + time(args.endStep());
    }

    private String device(int device) {
      if (!bind) return "'" + w.device(device) + "'";
      parameters.add(w.device(device));
      return "?";
    }

    private String time(int step) {
      if (!bind) return timeLiteral(step);
      parameters.add(dateTime(step));
      return "?";
    }
  }

  TableTarget(Workload w, String variant) {
    super(w, variant);
  }

  static String valueColumns(String doubleType) {
    StringJoiner columns = new StringJoiner(", ");
    for (int m = 0; m < Workload.MEASUREMENTS; m++) {
      Case.Type type = Case.CHOSEN.type(m);
      columns.add("m" + m + " " + (type == Case.Type.DOUBLE ? doubleType : type));
    }
    return columns.toString();
  }

  private static String timeLiteral(int step) {
    return "'" + Instant.ofEpochMilli(Workload.time(step)) + "'";
  }

  private static LocalDateTime dateTime(int step) {
    return LocalDateTime.ofEpochSecond(Workload.time(step) / 1000, 0, ZoneOffset.UTC);
  }

  @Override
  String ping() {
    return "SELECT 1";
  }

  @Override
  List<Workload.Block> insertBlocks(int firstStep, int endStep) {
    return w.blocks(firstStep, endStep, 100, 1);
  }

  @Override
  String insert(Workload.Block block) {
    StringBuilder sql = new StringBuilder("INSERT INTO fleet VALUES ");
    String time = timeLiteral(block.firstStep());
    for (int d = block.firstDevice(); d < block.endDevice(); d++) {
      sql.append(d == block.firstDevice() ? "(" : ",(").append(time).append(",'").append(w.device(d)).append('\'');
      w.appendValues(sql, block.firstStep(), d).append(')');
    }
    return sql.toString();
  }

  @Override
  Client.Sql insertOne(int step, int device) {
    List<Object> row = new ArrayList<>(List.of(dateTime(step), w.device(device)));
    for (int m = 0; m < Workload.MEASUREMENTS; m++) row.add(w.value(step, device, m));
    return new Client.Sql(INSERT_ONE, row);
  }

  @Override
  List<Query.Form> forms(Query query) {
    return query.small() ? List.of(Query.Form.TEXT, Query.Form.PREPARED) : List.of(Query.Form.TEXT);
  }

  @Override
  final Client.Sql select(Query query, Query.Args args, Query.Form form) {
    Conditions conditions = new Conditions(args, form == Query.Form.PREPARED);
    return new Client.Sql(text(query, conditions), conditions.parameters);
  }

  /** Standard SQL; a database overrides the shapes for which it has a better idiom. */
  String text(Query query, Conditions c) {
    String m = c.measurement();
    return switch (query) {
      case LAST_ONE -> "SELECT time, " + m + " FROM fleet WHERE " + c.devices() + " ORDER BY time DESC LIMIT 1";
      case LAST_ALL -> "SELECT * FROM fleet JOIN (SELECT device, max(time) AS time FROM fleet GROUP BY 1) latest"
          + " USING (device, time)";
      case RAW_1H -> "SELECT time, " + Workload.COLUMNS + " FROM fleet WHERE " + c.devices() + " AND " + c.range()
          + " ORDER BY time";
      case WINDOW_1 -> "SELECT date_trunc('minute', time), max(" + m + ") FROM fleet WHERE " + c.devices()
          + " AND " + c.range() + " GROUP BY 1 ORDER BY 1";
      case WINDOW_8 -> "SELECT date_trunc('minute', time), device, " + MAX_OF_FIVE + " FROM fleet WHERE "
          + c.devices() + " AND " + c.range() + " GROUP BY 1, 2 ORDER BY 1";
      case ROLLUP_ALL -> "SELECT date_trunc('hour', time), device, " + AVG_OF_ALL + " FROM fleet WHERE " + c.range()
          + " GROUP BY 1, 2 ORDER BY 1";
      case TOTAL -> "SELECT device, count(" + m + "), avg(" + m + "), max(" + m + ") FROM fleet GROUP BY device";
      case FILTER_ALL -> "SELECT * FROM fleet WHERE " + c.range() + " AND m0 > 99";
      case EXPORT -> "SELECT * FROM fleet WHERE " + c.devices();
    };
  }
}
