import java.io.IOException;

/** Queries whose pattern matches more and more series, with a result column for each. */
final class Patterns {
  private Patterns() {}

  /** The time that each value of a result takes, which is level if the cost is linear in the result. */
  static Samples microsPerValue(Client client, Workload w, int devices, boolean windows) throws Exception {
    String first = w.device(0);
    String from = " FROM " + first.substring(0, first.length() - (int) Math.log10(devices)) + "*";
    long start = Workload.time(0);
    Client.Sql sql = new Client.Sql(windows
        ? "SELECT avg(*)" + from + " GROUP BY ([" + start + ", " + Workload.time(12 * Workload.STEPS_PER_HOUR) + "), 1h)"
        : "SELECT *" + from + " WHERE time >= " + start + " AND time < " + Workload.time(12));
    long values = 12L * devices * Workload.MEASUREMENTS;
    Samples micros = new Samples();
    for (int spell = 0; spell < 3; spell++) {
      Samples.Watch watch = new Samples.Watch();
      int runs = 0;
      for (; watch.seconds() < 0.3; runs++) {
        if (client.query(sql, false).values != values) throw new IOException("wrong answer to " + sql.text());
      }
      micros.add(watch.seconds() * 1e6 / runs / values, watch.quiet());
    }
    return micros;
  }
}
